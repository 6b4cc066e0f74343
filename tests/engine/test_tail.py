import numpy as np
import pytest

from streamproc.engine import tail
from streamproc.engine.node import Node
from streamproc.engine.stage import MAIN, Stage, StageOptions
from tests import references
from tests.support import XY, feed, make_chain, run, whole


@pytest.fixture(autouse=True)
def always_sliding(monkeypatch):
    monkeypatch.setattr(tail, "_LEAST_SLID_BYTES", 0)
    monkeypatch.setattr(tail, "_MOVED_BYTES", 1000)


@pytest.mark.parametrize("kept_share", [0, 0.3])
def test_windows_are_the_streams_own_columns_and_a_kept_view_never_changes(kept_share):
    generator, margin = np.random.default_rng(0), 40
    stream, start, kept = generator.random((23, 9000)), 0, []
    held = tail.Tail(stream[:, :margin].copy())
    for length in generator.choice([1, 7, 7, 7, 8, 39, 60], 140):
        window = held.followed_by(stream[:, start + margin :][:, :length])
        assert np.array_equal(window, stream[:, start : start + margin + length])
        assert (window.flags.c_contiguous, window.flags.writeable) == (True, False)
        if generator.random() < kept_share:
            kept.append((start, window[3, 2:9]))
        start += length
        del window
        assert np.array_equal(held.values, stream[:, start : start + margin])
    assert all(np.array_equal(view, stream[3, first + 2 : first + 9]) for first, view in kept)


def test_a_long_tail_is_not_copied():
    held, new = tail.Tail(np.zeros((5, 100))), np.ones((5, 10))
    others, addresses = [], set()
    for _ in range(5):
        addresses.add(held.followed_by(new).ctypes.data)
        others.append(np.empty((5, 200)))
    assert len(addresses) == 1


def test_a_chain_gives_the_same_when_its_tails_slide():
    block = whole(references.band_noise(np.random.default_rng(0), (len(XY), 3000)))
    block.valid[:, 1000:1100] = False
    entries = {"type": "quality"}, {"type": "bandpass", "band": [1, 4], "zero_phase": True}
    one, cut = (run(make_chain(*entries), block, cuts)["bandpass"] for cuts in ((), range(37, 3000, 37)))
    assert np.array_equal(one, cut, equal_nan=True)


def test_the_end_of_a_stream_is_not_passed_on_as_masked_samples():
    chain = make_chain({"type": "quality", "report_every": 100_000}, {"type": "bandpass", "band": [1, 4]})
    feed(chain, [whole(references.band_noise(np.random.default_rng(0), (len(XY), 3000)))])
    assert sum(product.length for name, product in chain.flush() if name == "bandpass") < 500_000


def test_a_stage_is_given_only_the_rows_that_it_needs_and_resumes_from_all_of_them():
    class Some(Stage):
        history, needed_rows = 3, [1, 4]

        def process(self, window):
            return {MAIN: window.block(window.samples[:, : window.length], window.valid[:, : window.length])}

    stage = Some(StageOptions(type="some", name="some"), make_chain(xy=XY[:5]).source)
    node, block = Node(stage, "source", channels=[0, 2, 4, 6, 8]), whole(np.arange(90).reshape(9, 10), start=0)
    earlier = block.between(2, 5)
    saved = {"tail/start": np.array(2), "tail/samples": earlier.samples[::2], "tail/valid": earlier.valid[::2]}
    node.check(saved)
    node.restore(saved)
    ((_, delayed),) = node.feed(block.between(5, 10))
    assert np.array_equal(delayed.samples, block.samples[[2, 8], 2:7])
