"""Slow work, done off the server's loop so that the page stays alive."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from streamproc.errors import UserError, log

Found = TypeVar("Found")

_PARALLEL_WORKER = ThreadPoolExecutor(1)


class BackgroundTasks:
    """One page's queue of background work. Of the tasks of one `kind`, only the newest is done and shown."""

    def __init__(self, document: Any, worker: Executor, on_error: Callable[[str], None]) -> None:
        self._document, self._worker, self._on_error = document, worker, on_error
        self._newest: dict[str, object] = {}

    def is_busy(self, kind: str) -> bool:
        return kind in self._newest

    def cancel(self, kind: str) -> None:
        self._newest.pop(kind, None)

    def run(
        self,
        kind: str,
        work: Callable[[], Found],
        show: Callable[[Found], None],
        on_error: Callable[[str], None] | None = None,
        in_parallel: bool = False,
    ) -> None:
        """Run `work` on the worker thread, and then pass its result to `show` on the server's loop.

        Work that reads no files may run `in_parallel`, on a second thread, where it keeps no other waiting.
        """
        self._newest[kind] = ticket = object()

        def finish(act: Callable[[Any], None], outcome: Any) -> None:
            def if_still_wanted() -> None:
                if self._newest.get(kind) is ticket:
                    del self._newest[kind]
                    act(outcome)

            if self._document.session_context:
                self._document.add_next_tick_callback(if_still_wanted)

        def attempt() -> None:
            if self._newest.get(kind) is not ticket:
                return
            try:
                found = work()
            except UserError as error:
                finish(on_error or self._on_error, error.message)
            except Exception as error:  # A future would swallow it.
                log.exception(f"The viewer failed to make its {kind}.")
                finish(on_error or self._on_error, f"streamproc failed: {error!r}.")
            else:
                finish(show, found)

        (_PARALLEL_WORKER if in_parallel else self._worker).submit(attempt)
