"""A thousand seeded sequences of an operator's deeds and mishaps, against the daemon on a virtual clock."""

import tempfile
from collections import Counter
from pathlib import Path

from bench.harness import print_table
from tests.runners.live.simulation.sequence import simulate

SEQUENCES = 1200


def main() -> None:
    totals = Counter[str]()
    for seed in range(SEQUENCES):
        with tempfile.TemporaryDirectory() as folder:
            totals += simulate(seed, Path(folder))
    rows = [[name, f"{count:,}"] for name, count in sorted(totals.items())]
    print_table([f"{SEQUENCES:,} sequences, with no promise broken", "Count"], rows)
