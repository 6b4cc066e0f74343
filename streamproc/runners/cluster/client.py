"""Handing shards to Dask."""

import logging
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from streamproc.errors import UserError
from streamproc.io.address import LOOPBACK
from streamproc.io.sources.source import Span
from streamproc.runners.cluster.shard import Job, run_shard

_CONNECT_SECONDS = 10


@contextmanager
def dask_client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """Yield a Dask client: of the cluster at `scheduler`, or else of a new one on loopback."""
    try:
        import dask
        from distributed import Client, Nanny, Scheduler, SpecCluster
    except ImportError:
        raise UserError("--workers and --scheduler need Dask. Install 'streamproc[cluster]'.") from None
    with ExitStack() as stack:
        if scheduler:
            try:
                client = Client(scheduler, timeout=_CONNECT_SECONDS)
            except (OSError, ValueError) as error:
                raise UserError(f"--scheduler: no Dask scheduler answers at '{scheduler}' ({error}).") from None
        else:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            # Dask's profiler and its frequent ticks would take turns from the one thread that works.
            settings = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}
            stack.enter_context(dask.config.set({**settings, "temporary-directory": scratch}))
            # Each has an HTTP server even with no dashboard, and some releases put that on every interface.
            local = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
            worker = local | {"nthreads": 1, "memory_limit": 0, "silence_logs": logging.CRITICAL}
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": local | {"port": 0}},
                workers={number: {"cls": Nanny, "options": worker} for number in range(workers or 1)},
                silence_logs=logging.CRITICAL,
            )
            client = Client(stack.enter_context(cluster))
        yield stack.enter_context(client)


def run_shards(client: Any, job: Job, shards: Sequence[Span]) -> Iterator[Span]:
    """Run the shards, and yield each as it is committed. Dask gives a dead worker's shard to another."""
    from distributed import KilledWorker, as_completed

    futures = {client.submit(run_shard, job, shard, pure=False): shard for shard in shards}
    for future in as_completed(futures):
        try:
            future.result()
        except KilledWorker:
            raise OSError("several workers in turn died on one shard. The same command resumes the run.") from None
        if not job.folder_of(futures[future]).exists():
            raise UserError(f"the workers do not see the same {job.folder.parent}. Put it on a shared file system.")
        yield futures[future]
