import numpy as np
import pytest

from tests.support import START, XY, decibels, feed, make_chain, run_stage, split, whole


@pytest.mark.parametrize(("options", "rate"), [({"factor": 2}, 10), ({"factor": 5}, 4), ({"rate": 8}, 8)])
def test_the_band_passes_on_true_time_and_what_would_alias_does_not(options, rate):
    seconds = (START + np.arange(8000)) / 20
    samples = np.sin(2 * np.pi * 0.37 * rate * seconds) + np.sin(2 * np.pi * 0.63 * rate * seconds)
    (found,) = run_stage({"type": "decimate", **options}, np.tile(samples, (len(XY), 1)))[:1]
    expected = np.sin(2 * np.pi * 0.37 * (np.ceil(START * rate / 20) + np.arange(len(found))))
    assert decibels((found - expected)[20:-20], expected) < -55


def test_later_stages_are_told_what_is_left_of_the_band():
    assert make_chain({"type": "decimate", "factor": 4}, band=(0.5, 6)).outputs["decimate"].band == (0.5, 2)


@pytest.mark.parametrize("options", [{"factor": 3}, {"rate": 7}])
def test_a_gap_changes_no_bit_beyond_the_filters_reach(options):
    """Rows with a gap in their window take another kernel."""
    samples, valid = np.random.default_rng(0).normal(1e6, 1, (len(XY), 900)), np.ones((len(XY), 900), bool)
    valid[:, 700] = False
    chains = [make_chain({"type": "decimate", **options}) for _ in range(2)]
    blocks = (split(whole(samples, mask), [200]) for mask in (valid, None))
    broken, unbroken = (feed(*each)[-1][1].samples[:, :120] for each in zip(chains, blocks, strict=True))
    assert broken.tobytes() == unbroken.tobytes()
