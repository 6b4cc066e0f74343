"""Slow work, done off the server's loop so that the page stays alive."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, TypeVar

from streamproc.errors import UserError, log

Found = TypeVar("Found")

_ASIDE = ThreadPoolExecutor(1)


class BackgroundTasks:
    """For one page. Of the tasks of one `kind`, only the newest is done and shown."""

    def __init__(self, document: Any, worker: Executor, on_trouble: Callable[[str], None]) -> None:
        self._document, self._worker, self._on_trouble = document, worker, on_trouble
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
        on_trouble: Callable[[str], None] | None = None,
        aside: bool = False,
    ) -> None:
        """Work that reads no files may go `aside`, where it keeps no other waiting."""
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
                finish(on_trouble or self._on_trouble, error.message)
            except Exception as error:  # A future would swallow it.
                log.exception(f"The viewer failed to make its {kind}.")
                finish(on_trouble or self._on_trouble, f"streamproc failed: {error!r}.")
            else:
                finish(show, found)

        (_ASIDE if aside else self._worker).submit(attempt)
