"""What every stage promises. It covers each registered stage, with each of its `examples`."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.engine.data import Block
from streamproc.stages import stage_class, stage_types
from tests import references, support
from tests.support import XY, feed, gather, run, split, whole

LENGTH = 3000

ENTRIES = [
    pytest.param({"type": name, "write": True, **options}, id=f"{name}-{number}")
    for name in stage_types()
    for number, options in enumerate(stage_class(name).examples)
]
pytestmark = pytest.mark.parametrize("entry", ENTRIES)

seeds = st.integers(0, 2**32)
columns = st.integers(0, LENGTH)


@st.composite
def cuts(draw):
    """Anywhere, and a stretch of single samples."""
    first = draw(columns)
    return draw(st.lists(columns, max_size=12)) + list(range(first, min(first + 20, LENGTH)))


def make_chain(entry):
    kind = stage_class(entry["type"])
    return support.make_chain(*kind.example_context, entry, xy=getattr(kind, "example_positions", XY))


def scene(seed, gaps=True):
    """Noise, two strong arrivals, sensors that drop out, and a gap on all of them."""
    generator = np.random.default_rng(seed)
    samples = references.band_noise(generator, (len(XY), LENGTH), (0.3, 6))
    for onset, backazimuth in ((1500, 40), (2300, 150)):
        seconds = np.maximum(np.arange(LENGTH) - onset, 0) / 20
        arrival = 15 * references.band_noise(generator, LENGTH) * seconds * np.exp(-seconds)
        samples += references.plane_wave(arrival, XY, backazimuth, 0.08)
    valid = np.ones(samples.shape, bool)
    for rows in [*generator.integers(len(XY), size=5), slice(None)] if gaps else ():
        first = generator.integers(LENGTH)
        valid[rows, first : first + generator.choice([1, 3, 30, 200])] = False
    return whole(samples, valid, start=int(generator.integers(-(10**9), 10**10)))


def assert_same(found, expected, scale=1.0, exact=True):
    """Traces to the bit, unless scaled. Tables to 1e-5, with the same rows."""
    for name, values in expected.items():
        if values.dtype.names:
            assert_same_rows(found[name], values, scale)
        elif exact:
            assert found[name].tobytes() == values.tobytes(), name
        else:
            np.testing.assert_allclose(found[name] / scale, values, atol=2e-4 * np.nanmax(np.abs(values), initial=0))


def assert_same_rows(found, expected, scale):
    assert len(found) == len(expected)
    for column in expected.dtype.names:
        if expected[column].dtype.kind != "f":
            np.testing.assert_array_equal(found[column], expected[column], column)
        elif scale == 1:
            np.testing.assert_allclose(found[column], expected[column], rtol=1e-5, atol=1e-9, err_msg=column)
        else:  # A column has no units, or those of the samples, or their square.
            typical = np.nanmax(np.abs(expected[column]), initial=0)
            assert any(
                np.allclose(found[column] / scale**power, expected[column], 5e-3, 1e-3 * typical, equal_nan=True)
                for power in (0, 1, 2)
            ), column


def test_gives_something(entry):
    results = run(make_chain(entry), scene(0, gaps=False))
    own = [values for name, values in results.items() if name.startswith(entry["type"])]
    assert any(len(values) if values.dtype.names else np.nan_to_num(values).any() for values in own)


@given(seeds, cuts())
def test_any_split_gives_the_same_bits(entry, seed, cuts):
    block = scene(seed)
    assert_same(run(make_chain(entry), block, cuts), run(make_chain(entry), block))


@given(seeds, columns)
def test_a_restored_snapshot_carries_on_with_the_same_bits(entry, seed, cut):
    block = scene(seed)
    before, after = split(block, [cut])
    original, clone = make_chain(entry), make_chain(entry)
    products = feed(original, [before])
    snapshot = original.snapshot()
    rest = feed(original, [after]) + original.flush()  # This must not reach into the snapshot.
    np.savez(file := io.BytesIO(), allow_pickle=False, **snapshot)
    file.seek(0)
    clone.restore(dict(np.load(file)))
    resumed = gather(clone, products + feed(clone, [after]) + clone.flush(), block)
    assert_same(resumed, gather(original, products + rest, block))


@settings(max_examples=3)
@given(seeds)
def test_input_is_not_modified(entry, seed):
    block, copy = scene(seed), scene(seed)
    run(make_chain(entry), block, [LENGTH // 2])
    assert np.array_equal(block.samples, copy.samples)
    assert np.array_equal(block.valid, copy.valid)


@pytest.mark.parametrize("scale", [1e-9, 1e6])
@settings(max_examples=4)
@given(seed=seeds)
def test_scaling_the_input_only_scales_the_output(entry, scale, seed):
    block = scene(seed)
    scaled = Block(block.start, block.samples * scale, block.valid)
    assert_same(run(make_chain(entry), scaled), run(make_chain(entry), block), scale, exact=False)


@given(seeds, st.sampled_from([np.nan, np.inf, 1e30, -7.0]))
def test_masked_samples_have_no_influence(entry, seed, rubbish):
    block = scene(seed)
    spoilt = Block(block.start, np.where(block.valid, block.samples, rubbish), block.valid)
    assert_same(run(make_chain(entry), spoilt), run(make_chain(entry), block))


@given(seeds, columns)
def test_zeros_give_no_nan(entry, seed, live_for):
    """From the start, or after data. `gather` fails on a valid sample that is not finite."""
    for first_zero in (0, live_for):
        block = scene(seed)
        block.samples[:, first_zero:] = 0
        chain = make_chain(entry)
        for values in run(chain, block).values():
            if values.dtype.names:
                assert not any(np.isinf(values[c]).any() for c in values.dtype.names if values[c].dtype.kind == "f")
            elif first_zero == 0:
                assert not np.nan_to_num(values).any()
        assert not any(np.isnan(array).any() for array in chain.snapshot().values() if array.dtype.kind == "f")


@given(seeds, columns, st.sampled_from([1, 40, 700, 20_000]))
def test_a_skipped_gap_equals_a_masked_one_and_stays_empty(entry, seed, cut, length):
    before, after = split(scene(seed), [cut])
    after = Block(after.start + length, after.samples, after.valid)
    parts = [before, Block.masked(before.stop, len(XY), length, float), after]
    masked = Block(before.start, np.hstack([p.samples for p in parts]), np.hstack([p.valid for p in parts]))
    chain = make_chain(entry)
    skipped = gather(chain, feed(chain, [before, after]) + chain.flush(), masked)
    assert_same(skipped, run(make_chain(entry), masked))
    for values in skipped.values():
        if not values.dtype.names and values.shape[1] == masked.length:
            assert np.isnan(values[:, cut : cut + length]).all()


def test_state_does_not_grow(entry):
    chain, block = make_chain(entry), scene(1)
    sizes = []
    for repeat in range(8):
        chain.process(Block(block.start + repeat * LENGTH, block.samples, block.valid))
        sizes.append(sum(array.nbytes for array in chain.snapshot().values()))
    assert max(sizes[4:]) <= 1.2 * max(sizes[:4])


def test_every_option_is_described(entry):
    model = stage_class(entry["type"]).options_model
    assert model.descriptions().keys() == model.model_fields.keys()
