"""What is said of a site or of the associator when it fails, and when it is tried again."""

import time
import traceback
from pathlib import Path

from streamproc.errors import UserError, log
from streamproc.io.address import Backoff

FIRST_PAUSE, LONGEST_PAUSE = 5.0, 300.0
"""Seconds before a part that has failed is tried again. The pause doubles from the one to the other."""


def describe(error: BaseException) -> str:
    if isinstance(error, UserError):
        return error.message
    if isinstance(error, OSError):
        place = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror or error}{place}."
    last = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} (in {'/'.join(Path(last.filename).parts[-2:])}, line {last.lineno})."


class Failures:
    """The failures of one part of the daemon. Moments are from time.monotonic()."""

    def __init__(self) -> None:
        self.count = 0
        self.latest: str | None = None
        """What went wrong, until the part is known to work again."""
        self.failed_at = self.retry_at = 0.0
        self._backoff = Backoff(longest=LONGEST_PAUSE, first=FIRST_PAUSE)

    def note(self, error: BaseException, consequence: str) -> None:
        if time.monotonic() - self.retry_at > LONGEST_PAUSE:  # It has run well meanwhile.
            self._backoff.tries = 0
        pause, self.failed_at = self._backoff.next(), time.monotonic()
        self.count, self.latest, self.retry_at = self.count + 1, describe(error), self.failed_at + pause
        log.error(f"{self.latest} {consequence} It is tried again in {pause:g} s, or at a reload.")

    def forgive(self) -> None:
        """Try again now, as after an edit."""
        self.retry_at, self._backoff.tries = time.monotonic(), 0

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self.retry_at
