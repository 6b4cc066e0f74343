"""Running a chain on several blocks at once, so that one stage need not wait for the next to finish."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, wait
from copy import deepcopy
from functools import partial
from threading import Event, Lock

from streamproc.engine.chain import SOURCE, Chain
from streamproc.engine.data import Block
from streamproc.engine.node import Named, Node
from streamproc.engine.workers import Workers

_BLOCKS_UNDER_WAY = 4

Turn = Future[list[Named]]
"""What one stage makes of one block."""


def _when_done(awaited: Sequence[Turn], action: Callable[[], object]) -> None:
    """Call `action` in the thread that finishes the last of them."""
    left, lock = len(awaited), Lock()

    def count(_: Turn) -> None:
        nonlocal left
        with lock:
            left -= 1
            if left:
                return
        action()

    for turn in awaited:
        turn.add_done_callback(count)


class _Turns:
    """A stage takes its turn at a block when it has finished the one before, and its inputs have finished this one."""

    def __init__(self, chain: Chain, workers: Workers, pool: Executor) -> None:
        self._nodes, self._workers, self._pool = chain.nodes_by_depth, workers, pool
        self._latest: dict[str, Turn] = {}
        self._is_stopped = Event()

    def begin(self, block: Block) -> list[Turn]:
        source: Turn = Future()
        source.set_result([(SOURCE, block)])
        turns, makers = [source], {SOURCE: source}
        for node in self._nodes:
            turn: Turn = Future()
            inputs = list(dict.fromkeys(makers[name] for name in (node.input_name, *node.stage.tables)))
            before = self._latest.get(node.name, source)
            # The list is emptied after use. A future keeps its callbacks, which would chain every block to the last.
            awaited = [before, *inputs]
            _when_done(tuple(awaited), partial(self._pool.submit, self._take, node, awaited, turn))
            self._latest[node.name] = turn
            makers |= dict.fromkeys(node.outputs, turn)
            turns.append(turn)
        return turns

    def _take(self, node: Node, awaited: list[Turn], turn: Turn) -> None:
        try:
            _, *inputs = (each.result() for each in awaited)
            if self._is_stopped.is_set():
                raise CancelledError
            made = node.take([product for products in inputs for product in products], self._workers)
            turn.set_result(deepcopy(made))  # The stage may use its arrays again before these have been read.
        except BaseException as error:
            turn.set_exception(error)
        finally:
            awaited.clear()

    def stop(self) -> None:
        """Begin no more, and wait for those that have begun."""
        self._is_stopped.set()
        wait(self._latest.values())


def overlapped(chain: Chain, blocks: Iterator[Block], workers: Workers) -> Generator[list[Named], None, None]:
    """`chain.process` for each block, with the same results in the same order.

    The pool runs the stages, while the calling thread gets later blocks and uses earlier results. Stages are ahead of
    what has been yielded, so the chain must not be saved before the end.
    """
    if workers.pool is None:
        yield from (chain.process(block, workers) for block in blocks)
        return
    turns, under_way = _Turns(chain, workers, workers.pool), deque[list[Turn]]()

    def results(kept: int) -> Iterator[list[Named]]:
        while len(under_way) > kept:
            yield [product for turn in under_way.popleft() for product in turn.result()]

    try:
        while True:
            try:
                block = next(blocks, None)
            except Exception:  # What was read before it still counts.
                yield from results(kept=0)
                raise
            if block is None:
                break
            under_way.append(turns.begin(block))
            yield from results(kept=_BLOCKS_UNDER_WAY - 1)
        yield from results(kept=0)
    finally:
        turns.stop()
