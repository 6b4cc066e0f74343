"""The chain that `init` writes for Yellowknife: a day on one thread and on two, and the memory for ten."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.harness import STREAMPROC, alternate, peak_megabytes, print_table, recordings
from bench.init import write_days
from tests.support import files_in


def main() -> None:
    if not (data := recordings()):
        return
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(2) as pool:
        folder, hour = Path(name), data / "yka/waveforms.mseed"
        config, days, memory = folder / "config.yaml", folder / "days", {}
        days.mkdir()
        write_days(days, hour, 10)
        peak_megabytes([*STREAMPROC, "init", hour, "--stations", data / "yka/stations.xml", "--config", config])

        def replay(output: str, threads: int = 1, files: Path = days / "0.mseed") -> None:
            options = ["--output", folder / output, "--overwrite", "--threads", threads]
            memory[output] = peak_megabytes([*STREAMPROC, "replay", config, files, *options])

        replay("hour", files=hour)  # Compiles the kernels.
        runs = {
            "one": lambda: replay("one"),
            "two": lambda: replay("two", 2),
            "pair": lambda: list(pool.map(replay, "ab")),
        }
        seconds = alternate(runs, rounds=3) | alternate({"ten": lambda: replay("ten", 2, days)}, rounds=1)
        is_same = files_in(folder / "one") == files_in(folder / "two")
    labels = {"one": "A day, one thread", "two": "A day, two threads", "ten": "Ten days, two threads"}
    rows = ([label, f"{seconds[run]:.1f}", f"{memory[run]:.0f}"] for run, label in labels.items())
    print_table(["Run", "Seconds", "Peak MB"], rows)
    gain, limit = seconds["one"] / seconds["two"], 2 * seconds["one"] / seconds["pair"]
    print(f"\nTwo threads are {gain:.2f} times as fast as one. Two unrelated runs side by side gain {limit:.2f}.")
    print(f"The threads' files are {'the same' if is_same else 'NOT the same'}.")
