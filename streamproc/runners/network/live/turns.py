"""Turns at computing. After a restart all sites have a backlog, and their working arrays must not all exist at once."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LONGEST_TURN = 10.0  # Seconds. A backlog's step takes under one, so a site that takes this long is compiling or stuck.


class Turns:
    """Lets `count` threads work at a time. One that overstays is no longer counted, and so holds up nobody."""

    def __init__(self, count: int) -> None:
        self._count, self._changed = count, threading.Condition()
        self._taken_at: dict[int, float] = {}

    @contextmanager
    def take(self) -> Iterator[None]:
        with self._changed:
            while sum(time.monotonic() - each < _LONGEST_TURN for each in self._taken_at.values()) >= self._count:
                self._changed.wait(_LONGEST_TURN)
            self._taken_at[threading.get_ident()] = time.monotonic()
        try:
            yield
        finally:
            with self._changed:
                del self._taken_at[threading.get_ident()]
                self._changed.notify()
