"""The overlap buffer: the columns that one window of a stage shares with the next."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEAST_SLID_BYTES = 8 << 20
_MOVED_BYTES = 1 << 20  # NumPy makes a copy of rows that overlap their target.


class Tail:
    """The last `values` of a stream, (channels, margin).

    With thousands of channels they are far more than a block, and a new window beside the old would double a stage's
    memory. They are then slid along within the last window, unless a view of that is still in use.
    """

    def __init__(self, values: NDArray[Any]) -> None:
        self._channels, self._margin = values.shape
        self._hold(values.ravel(), self._margin)

    def _hold(self, store: NDArray[Any], width: int) -> None:
        self._store, self._width = store, width
        self._view: Callable[[], object] = lambda: None

    def _rows(self, width: int) -> NDArray[Any]:
        return self._store[: self._channels * width].reshape(self._channels, width)

    def _kept(self) -> NDArray[Any]:
        return self._rows(self._width)[:, self._width - self._margin :]

    @property
    def values(self) -> NDArray[Any]:
        """A copy of the columns that are kept, (channels, margin)."""
        return self._kept().copy()

    def followed_by(self, new: NDArray[Any]) -> NDArray[Any]:
        """Return a read-only window of the tail and then `new`. Its end becomes the tail."""
        channels, margin, width = self._channels, self._margin, self._margin + new.shape[1]
        if width >= 2 * margin or channels * margin * self._store.itemsize < _LEAST_SLID_BYTES:
            return self._copied_with(new)
        if len(self._store) >= channels * width and self._view() is None:
            self._slide(width)
        else:
            kept = self._kept()
            # Room for longer windows takes no memory until it is written to.
            self._hold(np.empty(channels * 2 * margin, kept.dtype), width)
            self._rows(width)[:, :margin] = kept
        self._rows(width)[:, margin:] = new
        # Every view of the window refers to this array, and not to the store behind it.
        view = np.frombuffer(self._store.data.toreadonly(), self._store.dtype, channels * width)
        self._view = weakref.ref(view)
        return view.reshape(channels, width)

    def _copied_with(self, new: NDArray[Any]) -> NDArray[Any]:
        """Return the window as an array of its own, and keep only a copy of its end."""
        window = np.empty((self._channels, self._margin + new.shape[1]), self._store.dtype)
        window[:, : self._margin], window[:, self._margin :] = self._kept(), new
        self._hold(window[:, new.shape[1] :].flatten(), self._margin)
        window.flags.writeable = False
        return window

    def _slide(self, width: int) -> None:
        """Give the rows this width, each with its tail at the front."""
        old, new, before = self._kept(), self._rows(width)[:, : self._margin], self._width
        count = max(_MOVED_BYTES // old[0].nbytes, 1)
        firsts = range(0, self._channels, count)
        # Rows that move to a higher address go first and in reverse, so that none is overwritten before it has moved.
        rising = [first for first in firsts if first * width > (first + 1) * before - self._margin]
        for first in (*reversed(rising), *firsts[: len(firsts) - len(rising)]):
            new[first : first + count] = old[first : first + count]
        self._width = width
