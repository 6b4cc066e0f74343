"""Compiling side by side.

Numba compiles one kernel at a time in a process. So when a run finds the cache lacking, other processes compile for its
stages from the last to the first, and the run finds those kernels ready. It depends on nothing that they do.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Self

from numba.core.registry import cpu_target

from streamproc.config.plan import Plan
from streamproc.errors import COMPILING, log
from streamproc.runners.jit_warm_up import Part, parts_of, rehearse, rehearse_reading
from streamproc_kernels import cache
from streamproc_kernels.orders import Order, taking_orders

_ASSISTANT = "import sys; sys.path[:] = sys.argv[2:]; from {} import assist; assist(int(sys.argv[1]))"
_DRY_RUN_SECONDS = 60  # It takes under one. After this long it is taken to be stuck, and killed.
_NO_THREADS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Compiling:
    """A context for a run with this many threads. It does nothing until something is missing from the cache.

    `tell` is then called once, but not before `expect`, so that the error for a bad configuration stands alone.
    """

    def __init__(self, threads: int, tell: Callable[[], None] = lambda: log.info(COMPILING)) -> None:
        self._threads, self._tell, self._lock = threads, tell, threading.Lock()
        self._parts: list[Part] | None = None
        self._has_missed = False
        self._assistant: subprocess.Popen[bytes] | None = None
        self._attendant: threading.Thread | None = None

    def __enter__(self) -> Self:
        cache.watchers.append(self._miss)
        return self

    def __exit__(self, *_: object) -> None:
        cache.watchers.remove(self._miss)
        with self._lock:
            self._has_missed = True  # Another run's thread may be about to report a miss.
        if self._assistant:
            self._assistant.terminate()
            self._assistant.wait()
            if self._attendant:
                self._attendant.join()
            assert self._assistant.stdin
            with suppress(OSError):
                self._assistant.stdin.close()

    def expect(self, *plans: Plan) -> None:
        """Name what is going to run. Only the first call counts."""
        with self._lock:
            if self._parts is None:
                self._parts = [part for plan in plans for part in parts_of(plan)]
                if self._has_missed:
                    self._begin()

    def _miss(self) -> None:
        with self._lock:
            if self._has_missed:
                return
            self._has_missed = True
            if self._threads > 1 and cache.folders().writable and sys.executable and not hasattr(sys, "frozen"):
                with suppress(OSError):
                    # Not `multiprocessing`: that would fork our threads, or run the user's script again.
                    self._assistant = subprocess.Popen(
                        [
                            sys.executable,
                            "-c",
                            _ASSISTANT.format(__name__),
                            str(self._threads - 1),
                            *map(str, sys.path),
                        ],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.DEVNULL,
                        stderr=subprocess.DEVNULL,
                        env=os.environ | _NO_THREADS,
                        start_new_session=True,  # The terminal's signals are ours to handle.
                    )
            if self._parts is not None:
                self._begin()

    def _begin(self) -> None:
        self._tell()
        if self._assistant:
            self._attendant = threading.Thread(target=self._attend, args=[self._assistant], daemon=True)
            self._attendant.start()

    def _attend(self, assistant: "subprocess.Popen[bytes]") -> None:
        """In a thread, as the assistant reads only once it has started up."""
        assert assistant.stdin
        try:
            assistant.stdin.write(pickle.dumps(self._parts))
            assistant.stdin.flush()
        except Exception:  # It has died, or some metadata from Python cannot be pickled.
            assistant.terminate()
        assistant.wait()


def assist(processes: int) -> None:
    """Compile for the parts that come on standard input, in forks, until done or until that input is closed."""
    import multiprocessing
    from multiprocessing.connection import wait

    cpu_target.target_context.refresh()  # Imports the compiler once for all forks.
    parts, forks = pickle.load(sys.stdin.buffer), multiprocessing.get_context("fork")
    jobs = [*(partial(rehearse, part) for part in parts), *[partial(_compile_backwards, parts)] * processes]
    lifeline = sys.stdin.fileno()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        while (running := multiprocessing.active_children()) or jobs:
            if jobs and len(running) < processes:
                forks.Process(target=jobs.pop()).start()
            elif lifeline in wait([lifeline, *(each.sentinel for each in running)]):
                break
    finally:
        for each in multiprocessing.active_children():
            each.kill()
            each.join()
        os._exit(0)  # The run may be waiting, and tidying Numba away takes long.


def _compile_backwards(parts: list[Part]) -> None:
    """Processes that rehearse one stage wait for each other at every kernel. A dry run's list can be shared out.

    It misses the kernels that only true results lead to, so the rehearsals still follow.
    """
    signal.alarm(_DRY_RUN_SECONDS)
    orders: dict[Order, None] = {}
    for part in parts:
        with taking_orders() as of_part:
            rehearse(part)
        orders |= of_part
    signal.alarm(0)
    for order in reversed(orders):
        order.fill()


def fill_cache(plans: Iterable[Plan], threads: int, tell: Callable[[], None]) -> None:
    """Compile all that these need."""
    with Compiling(threads, tell) as compiling:
        compiling.expect(*(plans := list(plans)))
        rehearse_reading(plans[0])
        for plan in plans:
            for part in parts_of(plan):
                rehearse(part)
