"""Parallel JIT compilation, in worker processes.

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

import numba

from streamproc.config.plan import Plan
from streamproc.errors import COMPILING, log
from streamproc.runners.jit_check import require_jit
from streamproc.runners.jit_warm_up import IsolatedStage, isolated_stages, warm_up, warm_up_reading
from streamproc_kernels import cache
from streamproc_kernels.stock import fallback

_WORKER_SCRIPT = "import sys; sys.path[:] = sys.argv[2:]; from {} import run_worker; run_worker(int(sys.argv[1]))"
_DRY_RUN_SECONDS = 60  # It takes under one. After this long it is taken to be stuck, and killed.
_NO_THREADS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class ParallelCompiler:
    """A context that compiles a run's kernels in parallel, with one process for each thread beyond the first.

    It does nothing until something is missing from the cache. `tell` is then called once, but not before `expect`,
    so that the error for a bad configuration stands alone.
    """

    def __init__(self, threads: int, tell: Callable[[], None] = lambda: log.info(COMPILING)) -> None:
        self._threads, self._tell, self._lock = threads, tell, threading.Lock()
        self._stages: list[IsolatedStage] | None = None
        self._has_missed = False
        self._worker: subprocess.Popen[bytes] | None = None
        self._sender: threading.Thread | None = None

    def __enter__(self) -> Self:
        require_jit()
        cache.watchers.append(self._miss)
        return self

    def __exit__(self, *_: object) -> None:
        cache.watchers.remove(self._miss)
        with self._lock:
            self._has_missed = True  # Another run's thread may be about to report a miss.
        if self._worker:
            self._worker.terminate()
            self._worker.wait()
            if self._sender:
                self._sender.join()
            assert self._worker.stdin
            with suppress(OSError):
                self._worker.stdin.close()

    def expect(self, *plans: Plan) -> None:
        """Name what is going to run. Only the first call counts."""
        with self._lock:
            if self._stages is None:
                self._stages = [stage for plan in plans for stage in isolated_stages(plan)]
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
                    self._worker = subprocess.Popen(
                        [
                            sys.executable,
                            "-c",
                            _WORKER_SCRIPT.format(__name__),
                            str(self._threads - 1),
                            *map(str, sys.path),
                        ],
                        stdin=subprocess.PIPE,
                        stdout=subprocess.DEVNULL,
                        stderr=subprocess.DEVNULL,
                        env=os.environ | _NO_THREADS,
                        start_new_session=True,  # The terminal's signals are ours to handle.
                    )
            if self._stages is not None:
                self._begin()

    def _begin(self) -> None:
        self._tell()
        if self._worker:
            self._sender = threading.Thread(target=self._send_stages, args=[self._worker], daemon=True)
            self._sender.start()

    def _send_stages(self, worker: "subprocess.Popen[bytes]") -> None:
        """Send the worker its stages. This runs in a thread, as the worker reads only once it has started up."""
        assert worker.stdin
        try:
            worker.stdin.write(pickle.dumps(self._stages))
            worker.stdin.flush()
        except Exception:  # It has died, or some metadata from Python cannot be pickled.
            worker.terminate()
        worker.wait()


def run_worker(processes: int) -> None:
    """Compile for the stages that come on standard input, in forks, until done or until that input is closed."""
    import multiprocessing
    from multiprocessing.connection import wait

    numba.njit(lambda: None)()  # Imports the compiler once for all forks.
    stages, forks = pickle.load(sys.stdin.buffer), multiprocessing.get_context("fork")
    jobs = [partial(warm_up, stage) for stage in stages]
    if fallback.reason is None:
        jobs += [partial(_compile_backwards, stages)] * processes
    parent_pipe = sys.stdin.fileno()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        while (running := multiprocessing.active_children()) or jobs:
            if jobs and len(running) < processes:
                forks.Process(target=jobs.pop()).start()
            elif parent_pipe in wait([parent_pipe, *(each.sentinel for each in running)]):
                break
    finally:
        for each in multiprocessing.active_children():
            each.kill()
            each.join()
        os._exit(0)  # The run may be waiting, and tidying Numba away takes long.


def _compile_backwards(stages: list[IsolatedStage]) -> None:
    """Compile the kernels that a dry run lists, from the last to the first.

    Processes that warm up one stage wait for each other at every kernel, whereas this list can be shared out.
    It misses the kernels that only true results lead to, so the warm-ups still follow.
    """
    from streamproc_kernels.dry_run import CompileRequest, dry_run

    signal.alarm(_DRY_RUN_SECONDS)
    requests: dict[CompileRequest, None] = {}
    for stage in stages:
        with dry_run() as of_stage:
            warm_up(stage)
        requests |= of_stage
    signal.alarm(0)
    for request in reversed(requests):
        request.compile()


def fill_cache(plans: Iterable[Plan], threads: int, tell: Callable[[], None]) -> None:
    """Compile all the kernels that these plans need."""
    with ParallelCompiler(threads, tell) as compiling:
        compiling.expect(*(plans := list(plans)))
        warm_up_reading(plans[0])
        for plan in plans:
            for stage in isolated_stages(plan):
                warm_up(stage)
