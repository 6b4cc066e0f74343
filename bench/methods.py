"""Dispersion curves against known ones, and a triggered `mcf` against the optimum for its noise."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import obspy
import scipy.signal

import streamproc
from bench.harness import print_table, recordings
from tests import references
from tests.fields import ZNE
from tests.studies import test_dispersion as scenes
from tests.support import command, decibels, during, write_config

GEOPSY = {3.9: 0.306, 4.89: 0.268, 6.13: 0.249, 7.7: 0.237, 8.62: 0.225, 10.81: 0.207}
"""The medians of its high-resolution f-k at WGHS, km/s."""

FIELDS = {
    "Two directions of each wave": [("Rayleigh", 20), ("Rayleigh", 170), ("Love", 100), ("Love", 290)],
    "Both from all sides": [(wave, angle) for wave in ("Rayleigh", "Love") for angle in range(0, 360, 10)],
}


def synthetic(folder: Path) -> None:
    rows = []
    for name, waves in FIELDS.items():
        scenes.analyze(folder, scenes.field(waves, seconds=1800, seed=1), channels=ZNE, band=(3, 15))
        for wave, file in (("Rayleigh", "dispersion"), ("Love", "dispersion.love"), ("Rayleigh", "dispersion.spac")):
            if len((folder / f"out/{file}.csv").read_text().split()) > 1:
                found = scenes.curve(folder, file)
                errors, (low, high) = scenes.errors(found, wave), found["frequency"][[0, -1]]
                rows.append([name, file, f"{low:.1f}-{high:.1f}", f"{np.median(errors):.1%}", f"{errors.max():.1%}"])
    print_table(["Field", "Curve", "Hz", "Median error", "Largest"], rows)


def wghs(folder: Path, data: Path) -> None:
    source = {"type": "files", "paths": [str(data / "wghs/waveforms.mseed")]}
    config = {"source": source, "array": {"stations": str(data / "wghs/stations.txt")}}
    command("analyze", "dispersion", write_config(folder, config | {"chain": [{"type": "bandpass", "band": [2, 15]}]}))
    rows = []
    for file, column in (("dispersion", "velocity"), ("dispersion", "peak_velocity"), ("dispersion.spac", "velocity")):
        found = scenes.curve(folder, file)
        ours = np.interp(list(GEOPSY), found["frequency"], found[column], np.nan, np.nan)
        rows.append([f"{file}: {column}", *(f"{error:+.1%}" for error in ours / list(GEOPSY.values()) - 1)])
    print_table(["Less Geopsy's, at Hz", *map(str, GEOPSY)], rows)


def triggered(folder: Path, data: Path) -> None:
    """In the minute before the Hindu Kush P, which the design has not seen."""
    chain = [
        {"type": "bandpass", "band": [0.8, 3], "write": True},
        {"type": "detect", "max_slowness": 0.1},
        *(
            {"name": kind, "type": "triggered", "detections": "detect", "stage": {"type": kind}, "before": 65}
            for kind in ("mcf", "beam")
        ),
    ]
    source = {"type": "files", "paths": [str(data / "yka/waveforms.mseed")]}
    config = {"source": source, "array": {"stations": str(data / "yka/stations.csv")}, "chain": chain}
    result = streamproc.replay(write_config(folder, config))
    rows = result.tables["detect"]
    row = rows[np.abs(rows["time"] - np.datetime64("2012-08-14T02:51:22")).argmin()]
    onset, sensors = obspy.UTCDateTime(str(row["time"])), result.traces["bandpass"]
    mcf, beam = (result.traces[name].slice(onset - 64, onset + 6)[0] for name in ("mcf", "beam"))
    xy = references.positions(data / "yka/stations.csv", [trace.id for trace in sensors])
    noise = np.array([during(trace, onset - 365, 300) for trace in sensors])
    aligned = references.advance(noise, references.delays(xy, row["backazimuth"], row["slowness"]), 20)
    hertz, _, spectra = scipy.signal.stft(aligned, 20, nperseg=64, boundary=None, padded=False)
    spectra = spectra[:, (hertz > 0.3) & (hertz < 5)].transpose(1, 0, 2)
    matrices, count, freedom = spectra @ spectra.conj().swapaxes(1, 2), len(xy), spectra.shape[2]
    # A design's error on its own sample is (n - c + 1) / n of the optimum's, and on other noise n / (n - c + 1).
    least = np.sum(1 / np.linalg.inv(matrices).sum(axis=(1, 2)).real) / (matrices.sum().real / count**2)
    shortfall = freedom / (freedom - count + 1)
    figures = {
        "The optimum's noise": 10 * np.log10(least * shortfall),
        "Expected of a design on 300 s": 10 * np.log10(least * shortfall**2),
        "Measured noise": decibels(during(mcf, onset - 63, 60), during(beam, onset - 63, 60)),
        "The P wave": decibels(during(mcf, onset, 4), during(beam, onset, 4)),
    }
    print_table(["Triggered `mcf` less the beam", "dB"], [[name, f"{value:+.1f}"] for name, value in figures.items()])


def main() -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        synthetic(Path(name))
        if data := recordings():
            wghs(Path(name), data)
            triggered(Path(name), data)


if __name__ == "__main__":
    main()
