"""Pipeline parallelism: a chain runs on several blocks at once, so one stage need not wait for the next."""

from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, wait
from copy import deepcopy
from functools import partial
from threading import Event, Lock

from streamproc.engine.chain import SOURCE, Chain
from streamproc.engine.data import Block
from streamproc.engine.node import NamedProduct, Node
from streamproc.engine.workers import Workers

_BLOCKS_IN_FLIGHT = 4

Task = Future[list[NamedProduct]]
"""The future result of one stage on one block."""


def _when_done(awaited: Sequence[Task], action: Callable[[], object]) -> None:
    """Call `action` once all the awaited tasks are done, in the thread that finishes the last of them."""
    left, lock = len(awaited), Lock()

    def count(_: Task) -> None:
        nonlocal left
        with lock:
            left -= 1
            if left:
                return
        action()

    for task in awaited:
        task.add_done_callback(count)


class _Scheduler:
    """Runs a stage on a block when it has finished the one before, and its inputs have finished this one."""

    def __init__(self, chain: Chain, workers: Workers, pool: Executor) -> None:
        self._nodes, self._workers, self._pool = chain.nodes_by_depth, workers, pool
        self._latest: dict[str, Task] = {}
        self._is_stopped = Event()

    def begin(self, block: Block) -> list[Task]:
        source: Task = Future()
        source.set_result([(SOURCE, block)])
        tasks, producers = [source], {SOURCE: source}
        for node in self._nodes:
            task: Task = Future()
            inputs = list(dict.fromkeys(producers[name] for name in (node.input_name, *node.stage.tables)))
            before = self._latest.get(node.name, source)
            # The list is emptied after use. A future keeps its callbacks, which would chain every block to the last.
            awaited = [before, *inputs]
            _when_done(tuple(awaited), partial(self._pool.submit, self._run_task, node, awaited, task))
            self._latest[node.name] = task
            producers |= dict.fromkeys(node.outputs, task)
            tasks.append(task)
        return tasks

    def _run_task(self, node: Node, awaited: list[Task], task: Task) -> None:
        try:
            _, *inputs = (each.result() for each in awaited)
            if self._is_stopped.is_set():
                raise CancelledError
            made = node.take([product for products in inputs for product in products], self._workers)
            task.set_result(deepcopy(made))  # The stage may use its arrays again before these have been read.
        except BaseException as error:
            task.set_exception(error)
        finally:
            awaited.clear()

    def stop(self) -> None:
        """Start no more tasks, and wait for those that have started."""
        self._is_stopped.set()
        wait(self._latest.values())


def overlapped(chain: Chain, blocks: Iterator[Block], workers: Workers) -> Generator[list[NamedProduct], None, None]:
    """Yield `chain.process` of each block, with the same results in the same order.

    The pool runs the stages, while the calling thread gets later blocks and uses earlier results. Stages are ahead of
    what has been yielded, so the chain must not be saved before the end.
    """
    if workers.pool is None:
        yield from (chain.process(block, workers) for block in blocks)
        return
    scheduler, in_flight = _Scheduler(chain, workers, workers.pool), deque[list[Task]]()

    def results(kept: int) -> Iterator[list[NamedProduct]]:
        while len(in_flight) > kept:
            yield [product for task in in_flight.popleft() for product in task.result()]

    try:
        while True:
            try:
                block = next(blocks, None)
            except Exception:  # What was read before it still counts.
                yield from results(kept=0)
                raise
            if block is None:
                break
            in_flight.append(scheduler.begin(block))
            yield from results(kept=_BLOCKS_IN_FLIGHT - 1)
        yield from results(kept=0)
    finally:
        scheduler.stop()
