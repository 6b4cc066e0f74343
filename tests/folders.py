"""Output folders that are written by hand."""

import csv

from streamproc.catalog.amended_run import AmendedRun
from streamproc.catalog.record import read_record, write_record
from tests.support import TFO, command, write_config, write_stations

GRADED = [
    (10, 45, 90, "weak"),
    (40, 135, 4, "clear"),
    (70, 225, "", "continuation"),
    (100, 315, 6, "clear"),
]
"""Picks as seconds, back-azimuth, SNR and grade. The loudest is weak."""


def graded_run(folder):
    """Return the output of two minutes of noise, with the GRADED picks in place of its own."""
    config = {
        "source": {"type": "synthetic", "start": "2000-01-01", "duration": 120},
        "array": {"stations": str(write_stations(folder / "stations.csv"))},
        "chain": [{"name": "arrivals", "type": "detect", "band": [1, 3], "max_slowness": 0.1}],
    }
    assert command("replay", write_config(folder, config)).code == 0
    (day := folder / "out/arrivals/2000-01-01.csv").parent.mkdir(exist_ok=True)
    columns = read_record(folder / "out")["outputs"]["arrivals"]["columns"]
    with day.open("w") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        for seconds, backazimuth, snr, grade in GRADED:
            row = {"time": f"2000-01-01T00:{seconds // 60:02}:{seconds % 60:02}.000000Z", "grade": grade, "snr": snr}
            writer.writerow(row | {"backazimuth": backazimuth, "slowness": 0.05, "velocity": 20, "semblance": 0.5})
    return folder / "out"


def folder_with(directory, **tables):
    """Each table is a kind, or None as a release without kinds had it, and the text of its files by their stems."""
    outputs = {}
    for name, (kind, files) in tables.items():
        (directory / name).mkdir(exist_ok=True)
        for stem, text in files.items():
            (directory / name / f"{stem}.csv").write_text(text)
        columns = text.partition("\n")[0].split(",")
        outputs[name] = {"kind": "table", "columns": columns, "formats": ["csv"]} | (
            {"table_kind": kind} if kind else {}
        )
    rest = dict.fromkeys(("status", "start", "end", "channels", "warnings", "warning_count"))
    chain = [{"name": name, "type": "made up"} for name in tables]
    configuration, array = {"source": None, "array": {}, "chain": chain}, {"sensors": [{"id": "XX.A..SHZ"}]}
    write_record(directory, rest | {"rate": 20, "array": array, "outputs": outputs, "configuration": configuration})
    return AmendedRun(directory)


def covered_run(folder):
    """The output of a wave from 290 degrees, beneath one six times as large from 130."""
    waves = [
        {"backazimuth": 130, "slowness": 0.06, "time": "2000-01-01T00:02:00", "amplitude": 6, "duration": 8},
        {"backazimuth": 290, "slowness": 0.05, "time": "2000-01-01T00:02:05", "amplitude": 1},
    ]
    config = {
        "source": {"type": "synthetic", "duration": 180, "noise": 0.05, "waves": waves},
        "array": {"stations": str(TFO)},
        "chain": [
            {"type": "bandpass", "band": [0.5, 3]},
            {"name": "arrivals", "type": "detect", "max_slowness": 0.1, "beams": True},
        ],
    }
    assert command("replay", write_config(folder, config)).code == 0
    return folder / "out"
