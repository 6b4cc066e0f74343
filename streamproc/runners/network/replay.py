"""Replaying a network: its sites side by side, and then the associator over their folders."""

import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from streamproc.config.network import NetworkConfig
from streamproc.config.plot_options import PlotOptions
from streamproc.engine.chain import Chain
from streamproc.io.sinks import folder
from streamproc.io.sinks.sink import NamedSink
from streamproc.io.sources.source import Span
from streamproc.runners.network import bulletin
from streamproc.runners.network.notices import Update
from streamproc.runners.network.plans import SitePlans
from streamproc.runners.record import Warnings
from streamproc.runners.replay import FolderOutput, Picture, Progress, input_files

_SITES_ON_A_CLUSTER = 64  # At once. Their threads only hand out shards and wait.

_Write = Callable[[Warnings, Progress], dict[str, Any]]


@dataclass(frozen=True)
class Cluster:
    """The flags that put a replay on Dask."""

    workers: int | None
    scheduler: str | None
    shard: float | None
    block: float | None


@dataclass(frozen=True)
class NetworkRecords:
    """The contents of the network's `run.json`, and of each site's that ran."""

    network: dict[str, Any]
    sites: dict[str, dict[str, Any]]


class _CancelledError(Exception):
    """Another site has failed, or the user has interrupted the run."""


class NetworkReplay:
    """A network's finite run. `threads` are shared among the sites, or are each worker's on a `cluster`."""

    def __init__(
        self,
        config: NetworkConfig,
        sites: SitePlans,
        make_picture: Callable[[PlotOptions, Chain, Span], Picture],
        threads: int,
        cluster: Cluster | None = None,
    ) -> None:
        self._config, self._sites, self._make_picture = config, sites, make_picture
        self._threads, self._cluster = threads, cluster
        self.sinks: dict[str, list[NamedSink]] = {}
        """Further sinks for some sites' outputs. A cluster does not fill them."""

    def write(
        self,
        span: Span,
        overwrite: bool,
        warnings: Warnings,
        progress: Progress,
        observer: Callable[[Update], None] | None = None,
    ) -> NetworkRecords:
        """Run the sites and then the associator, whose news goes to the `observer`."""
        with ExitStack() as stack:
            writers = self._on_cluster(stack, self._cluster, overwrite) if self._cluster else self._here(overwrite)
            stack.enter_context(folder.claim(self._config.output.directory))
            inputs = {path for plan in self._sites.plans.values() for path in input_files(plan)} if overwrite else ()
            bulletin.prepare(self._config, overwrite, self._sites.left_out, inputs)
            records = self._side_by_side(writers, _SITES_ON_A_CLUSTER if self._cluster else self._threads, progress)
            return NetworkRecords(
                bulletin.replay(self._config, self._sites.left_out, span, warnings, observer), records
            )

    def _here(self, overwrite: bool) -> dict[str, _Write]:
        threads = max(self._threads // max(len(self._sites.plans), 1), 1)

        def writer(name: str) -> _Write:
            output, also = FolderOutput(self._sites.plans[name], self._make_picture), self.sinks.get(name, ())
            return lambda warnings, progress: output.write(overwrite, warnings, threads, progress, also)

        return self._for_each(writer)

    def _on_cluster(self, stack: ExitStack, cluster: Cluster, overwrite: bool) -> dict[str, _Write]:
        from streamproc.runners.cluster.archive import ShardedReplay
        from streamproc.runners.cluster.client import dask_client

        def writer(name: str) -> _Write:
            sharded = ShardedReplay(self._sites.plans[name], cluster.block, self._threads, cluster.shard)
            return lambda warnings, progress: sharded.write_on(client, overwrite, warnings, progress)

        writers = self._for_each(writer)
        client = stack.enter_context(dask_client(cluster.workers, cluster.scheduler))
        return writers

    def _for_each(self, writer: Callable[[str], _Write]) -> dict[str, _Write]:
        writers = {}
        for name in list(self._sites.plans):
            with self._sites.leaving_out(name), self._sites.at(name):
                writers[name] = writer(name)
        return writers

    def _side_by_side(self, writers: Mapping[str, _Write], at_once: int, progress: Progress) -> dict[str, Any]:
        shares, lock, is_cancelled = dict.fromkeys(writers, 0.0), threading.Lock(), threading.Event()

        def run(name: str) -> dict[str, Any]:
            def tell(share: float) -> None:
                if is_cancelled.is_set():
                    raise _CancelledError
                with lock:
                    shares[name] = share
                    progress(sum(shares.values()) / len(shares))

            tell(0)
            with self._sites.at(name) as warnings:
                return writers[name](warnings, tell)

        # Each run limits BLAS for the whole process, and on ending puts back what it found.
        with threadpool_limits(1), ThreadPoolExecutor(at_once, "streamproc-site") as pool:
            try:
                return dict(zip(writers, pool.map(run, writers), strict=True))
            finally:
                is_cancelled.set()
