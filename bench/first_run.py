"""The chain that `init` writes, on the Yellowknife hour, from an empty cache of kernels."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from bench.harness import STREAMPROC, alternate, print_table, recordings
from tests.support import files_in


def main() -> None:
    if not (data := recordings()):
        return
    with tempfile.TemporaryDirectory() as name:
        folder, hour = Path(name), data / "yka/waveforms.mseed"
        config, kernels = folder / "config.yaml", folder / "kernels"

        def run(*arguments: object, is_first: bool = True) -> None:
            if is_first:
                shutil.rmtree(kernels, ignore_errors=True)
            environment = os.environ | {"NUMBA_CACHE_DIR": str(kernels)}
            subprocess.run([*STREAMPROC, *map(str, arguments)], env=environment, check=True, capture_output=True)

        def replay(output: str, threads: int, is_first: bool = True) -> None:
            run("replay", config, "--output", folder / output, "--overwrite", "--threads", threads, is_first=is_first)

        run("init", hour, "--stations", data / "yka/stations.xml", "--config", config)
        runs = {
            "A first replay, one thread": lambda: replay("one", 1),
            "A first replay, two threads": lambda: replay("two", 2),
            "`streamproc compile config.yaml`, two threads": lambda: run("compile", config, "--threads", 2),
            "A replay after that, two threads": lambda: replay("later", 2, is_first=False),
        }
        seconds = alternate(runs, rounds=3)
        is_same = files_in(folder / "one") == files_in(folder / "two") == files_in(folder / "later")
    print_table(["Run", "Seconds"], ([label, f"{taken:.1f}"] for label, taken in seconds.items()))
    print(f"\nThe replays' files are {'the same' if is_same else 'NOT the same'}.")
