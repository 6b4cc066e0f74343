"""Slow work, done off the server's loop so that the page stays alive."""

from collections.abc import Callable, Hashable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from streamproc.errors import UserError, log

Found = TypeVar("Found")

_PARALLEL_WORKER = ThreadPoolExecutor(1)
_MOST_KEPT = 4  # Results of one kind: the row before, the row that is open, the next, and one to spare.


class BackgroundTasks:
    """One page's queue of background work. Of the tasks of one `kind`, only the newest is done and shown.

    `on_change` is given the kinds that are under way, whenever those change.
    """

    def __init__(
        self,
        document: Any,
        worker: Executor,
        on_error: Callable[[str], None],
        on_change: Callable[[set[str]], None] = lambda kinds: None,
    ) -> None:
        self._document, self._worker, self._on_error, self._on_change = document, worker, on_error, on_change
        self._newest: dict[str, object] = {}
        self._ahead: dict[str, Hashable] = {}
        self._kept: dict[str, dict[Hashable, Any]] = {}

    def is_busy(self, kind: str) -> bool:
        return kind in self._newest

    def cancel(self, kind: str) -> None:
        self._newest.pop(kind, None)
        self._on_change(set(self._newest))

    def forget(self) -> None:
        """Drop the results that were kept, since what they were made from has changed."""
        self._kept = {}

    def prefetch(self, kind: str, work: Callable[[], object], key: Hashable) -> None:
        """Do work that is likely to be `run` next, once the worker has done what is wanted now."""
        self._ahead[kind], kept = key, self._kept.setdefault(kind, {})

        def attempt() -> None:
            with suppress(UserError):  # It is told if the work is ever wanted.
                if self._ahead[kind] == key:
                    _once(kept, key, work)

        self._worker.submit(attempt)

    def run(
        self,
        kind: str,
        work: Callable[[], Found],
        show: Callable[[Found], None],
        on_error: Callable[[str], None] | None = None,
        in_parallel: bool = False,
        key: Hashable = None,
        after_ms: int = 0,
    ) -> None:
        """Run `work` on the worker thread, and then pass its result to `show` on the server's loop.

        Work that reads no files may run `in_parallel`, on a second thread, where it keeps no other waiting. A `key` is
        all that the result depends on: one that has been kept is shown at once. Work that starts only `after_ms` costs
        nothing if the analyst has moved on by then.
        """
        kept = self._kept.setdefault(kind, {})
        if key is not None and (ready := kept.get(key)) is not None:
            self._newest.pop(kind, None)
            show(ready)
            self._on_change(set(self._newest))
            return
        self._newest[kind] = ticket = object()
        self._on_change(set(self._newest))

        def finish(act: Callable[[Any], None], outcome: Any) -> None:
            def if_still_wanted() -> None:
                if self._newest.get(kind) is ticket:
                    del self._newest[kind]
                    act(outcome)
                    self._on_change(set(self._newest))

            if self._document.session_context:
                self._document.add_next_tick_callback(if_still_wanted)

        def attempt() -> None:
            if self._newest.get(kind) is not ticket:
                return
            try:
                found = work() if key is None else _once(kept, key, work)
            except UserError as error:
                finish(on_error or self._on_error, error.message)
            except Exception as error:  # A future would swallow it.
                log.exception(f"The viewer failed to make its {kind}.")
                finish(on_error or self._on_error, f"streamproc failed: {error!r}.")
            else:
                finish(show, found)

        def submit() -> None:
            (_PARALLEL_WORKER if in_parallel else self._worker).submit(attempt)

        if after_ms:
            self._document.add_timeout_callback(submit, after_ms)
        else:
            submit()


def _once(kept: dict[Hashable, Any], key: Hashable, work: Callable[[], Any]) -> Any:
    if key not in kept:
        kept[key] = work()
        if len(kept) > _MOST_KEPT:
            del kept[next(iter(kept))]
    return kept[key]
