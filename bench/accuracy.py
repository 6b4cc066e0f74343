"""Beams, stripping and the adaptive beam on the Yellowknife hour, through the command line with default options."""

import tempfile
from pathlib import Path

import numpy as np
import obspy

from bench.harness import print_table, recordings, replay
from tests import references
from tests.support import decibels, during

STEERS = {
    name: {"backazimuth": backazimuth, "slowness": slowness}
    for name, backazimuth, slowness in (
        ("okhotsk", 306.3, 0.0608),
        ("catalogue", 305.6, 0.0647),
        ("empty", 238.5, 0.05),
    )
}
CHAIN = [
    {"name": "raw", "type": "beam", "steer": STEERS["okhotsk"]},
    {"type": "bandpass", "band": [0.5, 3.0]},
    *({"name": name, "type": "beam", "steer": steer} for name, steer in STEERS.items()),
    {"name": "catalogue_frost", "type": "frost", "steer": STEERS["catalogue"]},
    {"type": "separate", "signals": {name: STEERS[name] for name in ("empty", "okhotsk")}},
]


def main() -> None:
    if not (data := recordings()):
        return
    waveforms, stations = data / "yka/waveforms.mseed", data / "yka/stations.csv"
    with tempfile.TemporaryDirectory() as folder:
        source = {"type": "files", "paths": str(waveforms)}
        traces = replay(Path(folder), {"source": source, "array": {"stations": str(stations)}, "chain": CHAIN})
    stream = obspy.read(waveforms)
    xy = references.positions(stations, [trace.id for trace in stream])
    delays = {name: references.delays(xy, **steer) for name, steer in STEERS.items()}
    raw = np.array([trace.data for trace in stream], float)
    band = references.bandpass(raw, [0.5, 3], 20)

    def error(name: str, exact: np.ndarray) -> str:
        return f"{decibels((traces[name].data - exact)[1000:-1000], exact):.1f} dB"

    def pair(name: str, start: str, seconds: float) -> list[np.ndarray]:
        return [during(traces[output], f"2012-08-14T{start}", seconds) for output in (f"{name}_frost", name)]

    leaked = [during(traces[name], "2012-08-14T03:07:48", 35) for name in ("empty", "separate.empty")]
    strong = pair("catalogue", "03:07:48", 35)
    stripped = references.strip(band, [delays["empty"], delays["okhotsk"]], 4, 20)
    print_table(
        ["Measure", "Result"],
        [
            [
                "`beam` less an exact FFT beam, unfiltered",
                error("raw", references.advance(raw, delays["okhotsk"], 20).mean(0)),
            ],
            ["The same, 0.5-3 Hz", error("okhotsk", references.advance(band, delays["okhotsk"], 20).mean(0))],
            ["`separate` less the report's recursion", error("separate.empty", stripped)],
            ["`separate`: Okhotsk P's leakage into (238.5, 0.05), below the beam's", f"{decibels(*leaked):.1f} dB"],
            ["`frost`: power of the catalogue-steered Okhotsk P, against the beam's", f"{decibels(*strong):+.1f} dB"],
            ["Its correlation with the beam", f"{np.corrcoef(strong)[0, 1]:.3f}"],
        ],
    )
