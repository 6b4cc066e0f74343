"""Keeping a page in step with a folder that a daemon may be writing."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from streamproc.runners.record import collecting_warnings
from streamproc.viewer.background import BackgroundTasks

Contents = TypeVar("Contents")

_POLL_MS = 2000
_MOST_WARNINGS = 3


class FolderWatch(Generic[Contents]):
    """Whenever the folder's `version` changes, this calls `read` on the worker and `show` on the server's loop.

    `on_problem` is given what could not be read, or nothing once all could.
    """

    def __init__(
        self,
        document: Any,
        tasks: BackgroundTasks,
        version: Callable[[], object],
        read: Callable[[], Contents],
        show: Callable[[Contents], None],
        on_problem: Callable[[str], None],
    ) -> None:
        self._tasks, self._version, self._read, self._show, self._on_problem = tasks, version, read, show, on_problem
        self._shown: object = None
        document.add_periodic_callback(self._poll, _POLL_MS)
        self._poll()

    def _poll(self) -> None:
        if not self._tasks.is_busy("contents"):
            self.look()

    def look(self) -> None:
        """Look now, in place of any look that is under way."""
        self._tasks.run("contents", self._read_if_changed, self._show_if_changed, self._fail)

    def _read_if_changed(self) -> tuple[object, Contents, list[str]] | None:
        if (version := self._version()) == self._shown:
            return None
        with collecting_warnings() as warnings:
            return version, self._read(), warnings.messages

    def _show_if_changed(self, found: tuple[object, Contents, list[str]] | None) -> None:
        if found:
            self._shown, contents, warnings = found
            self._on_problem(" ".join(warnings[:_MOST_WARNINGS]))
            self._show(contents)

    def _fail(self, message: str) -> None:
        self._shown = None  # So that the message goes once the folder can be read again.
        self._on_problem(message)
