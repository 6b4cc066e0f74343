"""Real explosions on networks, with `init --network` and `replay`: as recorded, and with faults added."""

import statistics
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bench.harness import print_table, recordings
from streamproc.catalog.model import Pick
from tests.shots import SHOTS, Verdict, events_of, judge, run_network, sites_of, with_clocks, with_leads, without

TRIALS = 4
"""Of each fault, for each explosion."""
LEADS = {"Ten seconds of lead": [(10,)], "Leads of 10, 3 or -5 s": [(10, 10, 3, -5)]}
_CLOCK_SECONDS = (3, 180)
_LEAST_SITES = 3


def main() -> None:
    if not (data := recordings()):
        return
    faulty: dict[str, list[Verdict]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch:
        rows = _as_recorded(Path(scratch), data, faulty)
        print_table(["Recording", "Sites with picks", "Events", "Miss", "`error_km`", "Inside both"], rows)
        for name, shot in SHOTS.items():
            for label, choices in LEADS.items() if shot.stations else ():
                for seed, leads in enumerate(choices):
                    cut = with_leads(Path(scratch) / "cut.mseed", data, shot, leads, seed)
                    run = run_network(Path(scratch) / f"{name}-{len(leads)}-{seed}", data, shot, [cut])
                    faulty[label].append(judge(list(run.events("events")), shot))
    print()
    headers = ["Fault", "Copies", "One event", "None", "More", "Inside both, of those with any", "Median miss"]
    print_table(headers, ([label, *summary(verdicts)] for label, verdicts in faulty.items()))


def _as_recorded(folder: Path, data: Path, faulty: dict[str, list[Verdict]]) -> Iterator[list[str]]:
    for name, shot in SHOTS.items():
        run = run_network(folder / name, data, shot)
        picks, verdict = list(run.picks("arrivals")), judge(list(run.events("events")), shot)
        sizes = (f"{km:.0f} km" for km in (verdict.miss_km, verdict.error_km))
        yield [name, str(len(sites_of(picks))), str(verdict.events), *sizes, "Yes" if verdict.is_inside else "No"]
        for label, changed in faults(picks):
            faulty[label].append(judge(events_of(changed), shot))


def faults(picks: Sequence[Pick], seed: int = 0) -> Iterator[tuple[str, list[Pick]]]:
    """Yield copies of the picks, each with the name of its fault. A site's picks move and vanish with its record."""
    generator, sites = np.random.default_rng(seed), sites_of(picks)
    places = {pick.site.code: complex(pick.site.longitude / 2, pick.site.latitude) for pick in picks}
    for _ in range(TRIALS):
        dropped = generator.integers(1, max(len(sites) - _LEAST_SITES, 1), endpoint=True)
        yield "Sites dropped, leaving three or more", without(picks, generator.permutation(sites)[:dropped].tolist())
        if picks[0].site.is_acoustic:  # A wrong clock of minutes is within the spread of sound's own times.
            continue
        seconds = generator.choice([-1, 1], 2) * np.exp(generator.uniform(*np.log(_CLOCK_SECONDS), 2))
        first = str(generator.choice(sites))
        yield "One clock wrong by 3 to 180 s", with_clocks(picks, [first], seconds[0])
        nearest = sorted(sites, key=lambda site: abs(places[site] - places[first]))
        group = nearest[: generator.integers(2, max(len(sites) // 2, 2), endpoint=True)]
        yield "Up to half of the sites share such a clock", with_clocks(picks, group, seconds[1])


def summary(verdicts: Sequence[Verdict]) -> list[str]:
    located, counts = [each for each in verdicts if each.events], [min(each.events, 2) for each in verdicts]
    inside = f"{sum(each.is_inside for each in located)} of {len(located)}"
    middle = f"{statistics.median(each.miss_km for each in located):.0f} km" if located else ""
    return [str(len(verdicts)), *(str(counts.count(n)) for n in (1, 0, 2)), inside, middle]
