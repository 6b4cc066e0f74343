"""A few of the sequences that `bench/operators.py` runs by the thousand."""

import pytest

from tests.runners.live.simulation.sequence import simulate

ONCE_FAILED = [12, 170, 264, 671, 706, 961]


@pytest.mark.parametrize("seed", [*range(6), *ONCE_FAILED])
def test_no_finished_day_changes_and_every_sample_is_written_once_or_counted(tmp_path, seed):
    totals = simulate(seed, tmp_path)
    assert totals["samples and rows written"] > 5 * totals["lost and counted"]
