from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.data import Packet
from streamproc.engine.pipeline import Pipeline
from streamproc.engine.workers import ALONE, Workers
from streamproc.errors import UserError
from tests.support import XY, gather, make_chain, whole

A, B = {"backazimuth": 40, "slowness": 0.08}, {"backazimuth": 170, "slowness": 0.06}
CHAIN = [
    {"type": "beam", "name": "raw", "steer": A},
    {"type": "bandpass", "name": "band", "band": [0.5, 3]},
    {"type": "frost", "steer": A},
    {"type": "separate", "signals": {"a": A, "b": B}},
    {"type": "bandpass", "name": "narrow", "band": [1, 2], "input": "separate.a", "zero_phase": True},
    {"type": "beam", "steer": B},
]
SAMPLES = np.random.default_rng(0).standard_normal((len(XY), 2000))


def pipeline(block_length, entries=CHAIN):
    chain = make_chain(*entries)
    return Pipeline(RingBuffers(chain.source.array, chain.source.grid, block_length), chain)


def results(block_length, restart_at=None, workers=ALONE):
    engine, products = pipeline(block_length), []
    for first in range(0, 2000, 100):
        if first == restart_at:
            saved, engine = engine.snapshot(), pipeline(block_length)
            engine.restore(saved)
        for row, channel in enumerate(engine.chain.source.array.ids):
            if (row, first) != (3, 700):
                engine.push(
                    Packet(channel, first * 50_000_000 + row * 1_000_000, 20, SAMPLES[row, first : first + 100])
                )
        products += engine.advance((first + 100) * 50_000_000, workers)
    products += engine.finish(workers)
    gathered = gather(engine.chain, products, whole(SAMPLES, start=0))
    return {name: values.tobytes() for name, values in gathered.items()}, engine.buffers.tally["gaps"].tolist()


@given(st.integers(5, 900), st.sampled_from(range(0, 2000, 100)))
def test_block_size_threads_and_a_restart_change_no_bit(block_length, restart_at):
    with ThreadPoolExecutor(3) as pool:
        assert results(block_length, restart_at, Workers(4, pool)) == results(4096)


def test_wiring_writing_and_latency():
    chain = make_chain(*CHAIN)
    assert [node.input_name for node in chain.nodes] == ["source", "source", "band", "band", "separate.a", "band"]
    assert chain.written == ["raw", "frost", "separate.a", "separate.b", "narrow", "beam"]
    products = chain.process(whole(SAMPLES, start=0))
    assert {name: (2000 - block.stop) / 20 for name, block in products} == pytest.approx(chain.latency)


def test_a_snapshot_of_another_chain_is_refused():
    other = pipeline(100, [{"type": "frost", "steer": A, "taps": 63}])
    with pytest.raises(UserError, match="'frost' is from other options"):
        other.restore(pipeline(100).snapshot())
