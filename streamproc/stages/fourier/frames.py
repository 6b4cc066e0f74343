"""Framing and overlap-add on the grid, for stages that filter in the frequency domain and still give a trace."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamproc.engine.data import Block
from streamproc.engine.stage import Window
from streamproc.engine.state import State

HOPS = 4
"""In a frame, for a stage whose frames overlap by three quarters."""


def cut_frames(block: Block, starts: NDArray[np.int64], length: int) -> tuple[NDArray[np.floating], NDArray[np.bool_]]:
    """Return the frames that begin at these grid indices, and whether each has no masked sample.

    They are (frames, channels, length) and (frames, channels).
    """
    samples, valid = (
        sliding_window_view(each, length, axis=1).transpose(1, 0, 2)[starts - block.start]
        for each in (block.samples, block.valid)
    )
    return samples, np.asarray(valid.all(axis=2))


class OverlapAdd:
    """Sums frames of `length` samples that begin among a window's new columns, always in time order."""

    def __init__(self, state: State, traces: int, length: int) -> None:
        self._state, self._length = state, length
        state["overlap"] = np.zeros((traces, length))

    def add(self, window: Window, starts: NDArray[np.int64], frames: NDArray[np.float64]) -> NDArray[np.float64]:
        """Add frames of (frames, traces, length), and return the finished sums for the new columns."""
        sums = np.pad(self._state["overlap"], ((0, 0), (0, window.length)))
        for first, frame in zip((starts - window.start).tolist(), frames, strict=True):
            sums[:, first : first + self._length] += frame
        self._state["overlap"][:] = sums[:, window.length :]
        return sums[:, : window.length]
