"""How long `replay` takes to refuse input that would take gigabytes or minutes, beside a plain mistake."""

import gzip
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.harness import ONE_THREAD, STREAMPROC, print_table
from tests.support import as_stream, write_stations

CASES = {
    "An unknown key, for comparison": ("data.mseed", "{type: quality, bend: [1, 5]}"),
    "`quality` with `band: [1e-9, 5]`": ("data.mseed", "{type: quality, band: [1e-9, 5]}"),
    "A tar whose pax header claims 6 GiB": ("pax.tar", "{type: quality}"),
    "A YAML list of 4 MB": ("data.mseed", "1," * 2_000_000),
    "10 MB of gzip that unpacks to 10 GB": ("zeros.gz", "{type: quality}"),
}
# A child starts with its parent's peak, so a small process goes in between.
MEASURE = (
    "import resource, subprocess, sys; code = subprocess.run(sys.argv[1:], capture_output=True).returncode;"
    "print(code, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def write_inputs(folder: Path) -> None:
    write_stations(folder / "stations.csv")
    as_stream(np.zeros((9, 100), np.int32)).write(folder / "data.mseed")
    header = tarfile.TarInfo("a")
    header.type, header.size = tarfile.XHDTYPE, 6 << 30
    (folder / "pax.tar").write_bytes(header.tobuf(tarfile.GNU_FORMAT) + bytes(10240))
    (folder / "zeros.gz").write_bytes(gzip.compress(bytes(16 << 20)) * 600)


def refuse(config: Path) -> tuple[float, float]:
    """Seconds and megabytes."""
    began, command = time.monotonic(), [sys.executable, "-S", "-c", MEASURE, *STREAMPROC, "replay", str(config)]
    status, peak = map(int, subprocess.check_output(command, env=os.environ | ONE_THREAD).split())
    assert status == 2, f"it exited with {status}"
    return time.monotonic() - began, peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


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
