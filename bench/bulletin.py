"""What a live network's bulletin costs, and how soon its provisional events come. No waveforms are processed."""

import tempfile
import time
import tracemalloc
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

from bench.harness import print_table
from streamproc.catalog.run import WHOLE
from streamproc.location.network.associator import NetworkSettings, associate
from streamproc.runners.network import bulletin
from streamproc.runners.network.notices import EventNotice
from streamproc.runners.record import Warnings
from streamproc.times import DAY, SECOND
from tests.network_days import GLOBAL, REGIONAL
from tests.site_folders import BEGIN, LATENCIES, Clock, SiteFolder, following, seeded_picks

SEED, HOURS = 11, 0.5
SCENES = {"Regional": REGIONAL}


def main() -> None:
    headers = ["Network", "Picks", "Share of a core", "Final events", "Provisional before", "Withdrawn"]
    print_table([*headers, "Notices of each", "Median delay", "Longest delay"], map(_live, SCENES))
    print()
    print_table(["Sites", "A step with nothing new"], _idle())
    print()
    print_table(["Days replayed", "Picks", "Most memory"], _long())


def _live(name: str) -> list[str]:
    """Step once for each second of the data, with a checkpoint at each site every minute."""
    scene = SCENES[name]
    picks = seeded_picks(replace(scene, hours=HOURS, events=round(scene.events * HOURS / 24)), SEED)
    end, notices, seconds = BEGIN + round(HOURS * 3600) * SECOND, list[EventNotice](), 0.0
    every = sorted((pick for own in picks.values() for pick in own), key=lambda pick: pick.time)
    list(associate(every[:100], NetworkSettings()))  # Loads the compiled code.
    written = {
        site: {(p.time // SECOND + LATENCIES["arrivals"] + 1) * SECOND for p in own} for site, own in picks.items()
    }
    with tempfile.TemporaryDirectory() as scratch:
        (root := Path(scratch)).joinpath("out").mkdir()
        folders, clock = {site: SiteFolder(root / site, own) for site, own in picks.items()}, Clock()
        network = bulletin.NetworkBulletin(
            following(root, list(picks), network={"window": 1400}), WHOLE, Warnings(), clock
        )
        delays = []
        for second, clock.host in enumerate(range(BEGIN + SECOND, end, SECOND)):
            for number, (site, folder) in enumerate(folders.items()):
                if second % 60 == number:
                    folder.reach(clock.host)
                elif clock.host in written[site]:
                    folder.grow(clock.host)
            began = time.process_time()
            notices += (new := network.step().notices)
            seconds += time.process_time() - began
            newest = (max(p.time for p in each.event.picks.values()) for each in new if each.status == "provisional")
            delays += [(clock.host - onset) / SECOND - LATENCIES["arrivals"] for onset in newest]
        for folder in folders.values():
            folder.end(end)
        notices += network.finish().notices
    counts, finals = Counter(each.status for each in notices), [each for each in notices if each.status == "final"]
    return [
        name,
        f"{len(every):,}",
        f"{seconds / HOURS / 3600:.1%}",
        str(len(finals)),
        str(sum(each.revision > 0 for each in finals)),
        str(counts["withdrawn"]),
        f"{median(each.revision + 1 for each in finals):g}",
        f"{median(delays):.1f} s",
        f"{max(delays):.1f} s",
    ]


def _idle() -> Iterator[list[str]]:
    (first, *_), *_ = seeded_picks(replace(GLOBAL, hours=1, events=10), SEED).values()
    for count in (20, 360):
        with tempfile.TemporaryDirectory() as scratch:
            (root := Path(scratch)).joinpath("out").mkdir()
            for name in (names := [f"S{number}" for number in range(count)]):
                SiteFolder(root / name, [replace(first, time=BEGIN - DAY)]).reach(BEGIN + 3600 * SECOND)
            clock = Clock(BEGIN + 3600 * SECOND)
            network = bulletin.NetworkBulletin(following(root, names), (BEGIN, WHOLE[1]), Warnings(), clock)
            network.step()
            began = time.process_time()
            for _ in range(50):
                network.step()
            yield [str(count), f"{(time.process_time() - began) / 50 * 1000:.1f} ms"]


def _long() -> Iterator[list[str]]:
    """Replay two sites, each with one pick a day. The memory is what Python and NumPy allocate meanwhile."""
    sites = list(seeded_picks(replace(GLOBAL, hours=1, events=10), SEED).items())[:2]
    for days in (30, 365):
        with tempfile.TemporaryDirectory() as scratch:
            (root := Path(scratch)).joinpath("out").mkdir()
            for name, (first, *_) in sites:
                daily = [replace(first, time=first.time + day * DAY) for day in range(days)]
                SiteFolder(root / name, daily).end(BEGIN + days * DAY, is_daemon=False)
            bulletin.prepare(config := following(root, [name for name, _ in sites]), overwrite=False)
            tracemalloc.start()
            record = bulletin.replay(config, {}, WHOLE, Warnings())
            most = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            yield [str(days), f"{record['outputs']['arrivals']['rows']:,}", f"{most / 1e6:.1f} MB"]
