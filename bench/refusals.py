"""How long `replay` takes to refuse input that would take gigabytes or minutes, beside a plain mistake."""

import gzip
import statistics
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.harness import STREAMPROC, peak_megabytes, print_table
from tests.support import as_stream, write_stations

CASES = {
    "An unknown key, for comparison": ("data.mseed", "{type: quality, bend: [1, 5]}"),
    "`quality` with `band: [1e-9, 5]`": ("data.mseed", "{type: quality, band: [1e-9, 5]}"),
    "A tar whose pax header claims 6 GiB": ("pax.tar", "{type: quality}"),
    "A YAML list of 4 MB": ("data.mseed", "1," * 2_000_000),
    "10 MB of gzip that unpacks to 10 GB": ("zeros.gz", "{type: quality}"),
}


def write_inputs(folder: Path) -> None:
    write_stations(folder / "stations.csv")
    as_stream(np.zeros((9, 100), np.int32)).write(folder / "data.mseed")
    header = tarfile.TarInfo("a")
    header.type, header.size = tarfile.XHDTYPE, 6 << 30
    (folder / "pax.tar").write_bytes(header.tobuf(tarfile.GNU_FORMAT) + bytes(10240))
    (folder / "zeros.gz").write_bytes(gzip.compress(bytes(16 << 20)) * 600)


def refuse(config: Path) -> tuple[float, float]:
    """Seconds and megabytes."""
    began = time.monotonic()
    megabytes = peak_megabytes([*STREAMPROC, "replay", config], status=2)
    return time.monotonic() - began, megabytes


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        write_inputs(folder := Path(name))
        for case, (paths, chain) in CASES.items():
            sections = f"source: {{type: files, paths: {paths}}}\narray: {{stations: stations.csv}}\nchain: [{chain}]\n"
            (config := folder / "config.yaml").write_text(sections)
            seconds, megabytes = zip(*(refuse(config) for _ in range(5)), strict=True)
            rows.append([case, f"{statistics.median(seconds):.1f} s", f"{max(megabytes):.0f} MB"])
    print_table(["Refused with exit status 2", "Time", "Memory"], rows)
