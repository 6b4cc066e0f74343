"""Failing telemetry: seeded schedules on a virtual clock, then a real daemon on the Yellowknife hour."""

import os
import tempfile
import threading
import time
from collections.abc import Sequence
from pathlib import Path

from bench.harness import print_table, recordings, replay
from streamproc.io.playback.tape import Record
from streamproc.runners.serve import load_tape
from streamproc.times import SECOND, parse_time
from tests.arrivals import sections
from tests.runners.live import rig
from tests.runners.live.scene import refusing, server, uplink_outage
from tests.runners.live.telemetry import Schedule, play
from tests.support import write_config

FAIR, UNFAIR = 1000, 500
BEFORE_THE_P = parse_time("2012-08-14T03:06:00")


def simulate() -> None:
    rows = []
    for title, count, is_fair in (("Within the stated waits", FAIR, True), ("Beyond them", UNFAIR, False)):
        outcomes = [play(Schedule(seed, is_fair)) for seed in range(count)]
        equal = sum(each.equals_replay and not each.late for each in outcomes)
        accounted = sum(each.missing == each.counted == each.logged for each in outcomes)
        rows.append([title, *(f"{n:,}" for n in (count, equal, sum(e.missing.total() for e in outcomes), accounted))])
    print_table(["", "Schedules", "Equal to the replay", "Samples lost", "Every loss counted and logged"], rows)


def configure(folder: Path, data: Path, address: str, **more: object) -> Path:
    source = {"type": "seedlink", "address": address, "max_wait": 10}
    return write_config(
        folder, {**sections(data, "yka"), "source": source, "chain": rig.FULL_CHAIN, **more}, "live.yaml"
    )


def outage(folder: Path, data: Path, hour: Sequence[Record]) -> list[str]:
    replay(folder, {**sections(data, "yka"), "chain": rig.FULL_CHAIN}, only_tables=True)
    with server(hour, session=uplink_outage(15, 0.5, BEFORE_THE_P, BEFORE_THE_P + 260 * SECOND)) as ring:
        config = configure(folder, data, ring.address)
        with rig.daemon(config, *rig.YKA_SPAN, "--output", folder / "live") as process:
            process.finish()
    rig.assert_same_outputs(folder / "live", folder / "out")
    late = rig.dropped(folder / "live", "late")
    return ["15 s of silence, then 260 s station by station", f"{late} samples late; equal to the replay"]


def newcomer(folder: Path, data: Path, hour: Sequence[Record]) -> list[str]:
    is_known, http = threading.Event(), rig.free_port()
    with (
        server(hour, session=refusing("YKB3", is_known), speed=20) as ring,
        rig.daemon(configure(folder, data, ring.address, daemon={"http": http})) as process,
    ):
        process.wait_for_log("it refuses")
        is_known.set()
        began = time.monotonic()
        process.wait_until(lambda: rig.metrics(http).get(("streamproc_channel_samples_total", "CN.YKB3..SHZ")))
        return ["A station that appears just after it was refused", f"in use after {time.monotonic() - began:.0f} s"]


def alert(folder: Path, data: Path, hour: Sequence[Record]) -> list[str]:
    """Rows come a second apart, so the table's file was last changed by the row of the alert that has just come."""
    chain = [{"name": "scan", "type": "fk", "band": [1, 3], "window": 6, "step": 100, "max_slowness": 0.1}]
    alerts = {"to_env": "HOOK", "rules": [{"name": "row", "table": "scan", "every": 0}]}
    with server(hour, speed=100) as ring, rig.running(rig.Webhook()) as hook:
        config, delays = configure(folder, data, ring.address, chain=chain, alerts=alerts), []
        with rig.daemon(config, env=os.environ | {"HOOK": hook.url}) as process:
            while len(delays) < 20:
                process.wait_until(lambda: hook.received)
                delays.append(hook.received.pop()["came"] - next(folder.glob("out/scan/*")).stat().st_mtime)
    return ["From a row to its alert at a webhook, the longest of 20", f"{max(delays):.2f} s"]


def main() -> None:
    simulate()
    if not (data := recordings()):
        return
    hour, rows = load_tape([data / "yka/waveforms.mseed"], 1).records, []
    for measure in (outage, newcomer, alert):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(measure(Path(folder), data, hour))
    print()
    print_table(["With `max_wait: 10`", "Result"], rows)
