import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from streamproc.engine.data import Block
from streamproc.engine.overlap import overlapped
from streamproc.engine.stage import MAIN
from streamproc.engine.workers import Workers
from streamproc.errors import UserError
from tests import references
from tests.support import XY, make_chain, split, whole

A = {"backazimuth": 40, "slowness": 0.08}
CHAIN = [
    {"type": "bandpass", "band": [0.8, 3]},
    {"type": "detect", "max_slowness": 0.1, "statistic": "fisher"},
    {"type": "triggered", "detections": "detect", "stage": {"type": "beam"}},
    {"type": "frost", "steer": A},
    {"type": "bandpass", "name": "narrow", "band": [1, 2], "input": "frost"},
    {"type": "beam", "input": "source", "steer": A},
]


@pytest.fixture
def workers():
    with ThreadPoolExecutor(3) as pool:
        yield Workers(3, pool)


def blocks():
    generator = np.random.default_rng(0)
    burst = references.band_noise(generator, 9000) * (np.abs(np.arange(9000) - 4000) < 60)
    samples = references.plane_wave(5 * burst, XY, **A) + references.band_noise(generator, (len(XY), 9000))
    return split(whole(samples), range(450, 9000, 450))


def contents(products):
    return [(name, (each.samples if isinstance(each, Block) else each).tobytes()) for name, each in products]


def before_each_window(node, action):
    process = node.stage.process
    node.stage.process = lambda window: (action(window), process(window))[1]


def test_the_same_products_come_in_the_same_order(workers):
    alone = make_chain(*CHAIN)
    expected = [contents(alone.process(block)) for block in blocks()]
    assert {"detect", "triggered"} <= {name for products in expected for name, _ in products}
    assert [contents(each) for each in overlapped(make_chain(*CHAIN), iter(blocks()), workers)] == expected


def test_a_stage_and_the_one_that_it_feeds_run_at_once(workers):
    chain, meeting, parts = make_chain(CHAIN[0], CHAIN[3]), threading.Barrier(2, timeout=60), blocks()
    seen = {node.name: 0 for node in chain.nodes}

    def meet_at(node, turn):
        def action(_):
            seen[node.name] += 1
            if seen[node.name] == turn:
                meeting.wait()

        before_each_window(node, action)

    meet_at(chain.nodes[0], 2)
    meet_at(chain.nodes[1], 1)
    assert len(list(overlapped(chain, iter(parts), workers))) == len(parts)


def test_a_stage_may_use_its_output_array_again(workers):
    chain, reused = make_chain(CHAIN[0]), np.empty((len(XY), 450))

    def process(window):
        reused[:] = window.start
        return {MAIN: Block(window.start, reused, np.ones(reused.shape, bool))}

    chain.nodes[0].stage.process = process
    made = [products[1][1] for products in overlapped(chain, iter(blocks()), workers)]
    assert [block.samples[0, 0] for block in made] == [block.start for block in made]


def test_only_a_few_blocks_are_kept(workers):
    watched = []

    def source():
        for block in blocks():
            copy = Block(block.start, block.samples.copy(), block.valid)
            watched.append(weakref.ref(copy.samples))
            yield copy

    kept = [sum(each() is not None for each in watched) for _ in overlapped(make_chain(*CHAIN), source(), workers)]
    assert len(kept) == 20
    assert max(kept) < 10


@pytest.mark.parametrize("culprit", ["source", "stage"])
def test_a_failure_comes_after_every_earlier_block(workers, culprit):
    chain, parts, delivered = make_chain(*CHAIN), blocks(), []

    def source():
        yield from parts[:7] if culprit == "source" else parts
        raise UserError("broken source")

    def fail(window):
        if culprit == "stage" and window.start + chain.nodes[-1].lookahead == parts[7].start:
            raise UserError("broken stage")

    before_each_window(chain.nodes[-1], fail)
    with pytest.raises(UserError, match=f"broken {culprit}"):
        delivered.extend(overlapped(chain, source(), workers))
    assert len(delivered) == 7


def test_no_stage_is_still_running_once_the_caller_has_left(workers):
    chain, is_inside, has_ended = make_chain(CHAIN[0]), threading.Event(), threading.Event()

    def linger(window):
        if window.start == blocks()[1].start:
            is_inside.set()
            threading.Event().wait(0.2)
            has_ended.set()

    before_each_window(chain.nodes[0], linger)
    with closing(overlapped(chain, iter(blocks()), workers)) as results:
        next(results)
        assert is_inside.wait(60)
    assert has_ended.is_set()
