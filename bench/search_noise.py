"""The second search on real noise: how often it gives a pick where no event was predicted, and what it costs."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bench.harness import STREAMPROC, peak_megabytes, print_table, recordings
from streamproc.catalog.run import Run
from streamproc.runners.network.search.one_site import Window, is_pick, search_site
from streamproc.runners.network.search.outcomes import NotSearchedError
from streamproc.runners.network.search.prediction import Expected
from streamproc.runners.network.search.site_folder import DetectedPicks, listener_of
from streamproc.times import SECOND
from tests.support import write_config

RATES = (0.01, 0.1)
"""The default, and a rate that tells more in so few searches. Both judge one search, with the first's noise."""


class Recording(NamedTuple):
    """A recording's band, and the wave that is sought in it. `singles` are sensors that are also tried alone."""

    paths: str
    array: dict[str, Any]
    band: tuple[float, float]
    slowness: float
    slowness_error: float
    half_window: float
    singles: tuple[str, ...]
    is_acoustic: bool = False


RECORDINGS = {
    "yka": Recording(
        "waveforms.mseed", {"stations": "stations.xml"}, (0.8, 3), 0.06, 0.005, 4, ("YKB0", "YKR1", "YKR9")
    ),
    "ilar": Recording("waveforms.mseed", {"stations": "stations.txt"}, (0.8, 4), 0.06, 0.006, 4, ("IL02", "IL09")),
    "wghs": Recording("waveforms.mseed", {"stations": "stations.txt"}, (2, 12), 3, 0.3, 2, ("STN11", "STN15", "STN19")),
    "brp": Recording("*.SAC", {}, (1, 5), 2.8, 0.2, 8, ("BRP1", "BRP2", "BRP3", "BRP4"), True),
    "kenai": Recording(
        "waveforms.mseed",
        {"stations": "stations.xml", "channels": "*.KENI.*"},
        (1, 5),
        2.8,
        0.2,
        8,
        ("*.KENI.01.*", "*.KENI.03.*", "*.KENI.05.*"),
        True,
    ),
}


def main() -> None:
    if data := recordings():
        with tempfile.TemporaryDirectory() as folder:
            rates = [f"Picks at {rate:g}" for rate in RATES]
            print_table(["Noise", "Window, s", "Refused", "Searched", *rates, "ms a search"], rows(data, Path(folder)))


def rows(data: Path, folder: Path) -> Iterator[list[str]]:
    for name, recording in RECORDINGS.items():
        for label, sensors in ((name, [None]), (f"{name}, one sensor", recording.singles)):
            runs = [_replayed(data / name, folder / f"{name}{n}{bool(s)}", recording, s) for n, s in enumerate(sensors)]
            began = time.process_time()
            found = [each for run in runs for each in _searches(run, recording)]
            searched = [each for each in found if each]
            yield [
                label,
                f"{2 * recording.half_window:g}",
                str(len(found) - len(searched)),
                str(len(searched)),
                *(str(sum(each[place] for each in searched)) for place in range(len(RATES))),
                f"{1000 * (time.process_time() - began) / max(len(searched), 1):.0f}",
            ]


def _replayed(data: Path, folder: Path, recording: Recording, sensor: str | None) -> Run:
    array = {key: str(data / value) if key == "stations" else value for key, value in recording.array.items()}
    detector = {"type": "pick"} if sensor else {"type": "detect", "max_slowness": max(0.15, 1.3 * recording.slowness)}
    chain = [{"name": "band", "type": "bandpass", "band": list(recording.band), "write": True}]
    config = {
        "source": {"type": "files", "paths": [str(data / recording.paths)]},
        "array": array | ({"channels": sensor} if sensor else {}),
        "chain": [*chain, {"name": "arrivals", **detector}],
    }
    if not folder.exists():
        folder.mkdir()
        peak_megabytes([*STREAMPROC, "replay", write_config(folder, config)])
    return Run(folder / "out")


def _searches(run: Run, recording: Recording) -> Iterator[list[bool]]:
    """Yield whether each of the windows that tile a run gives a pick at each rate, or nothing if it is refused."""
    listener, picks, (start, end) = listener_of(run, "arrivals"), DetectedPicks(run, "arrivals"), run.span()
    directions, error = np.random.default_rng(1), recording.slowness_error
    for moment in range(start, end, round(2 * recording.half_window * SECOND)):
        direction = directions.uniform(0, 360), recording.slowness, error, error
        expected = Expected("", moment, recording.half_window / 2.5, *direction, 50, recording.is_acoustic)
        window = Window(expected, RATES[0])
        try:
            finding = search_site(listener, window, picks.before(window))
            yield [is_pick(finding, Window(expected, rate)) for rate in RATES]
        except NotSearchedError:
            yield []
