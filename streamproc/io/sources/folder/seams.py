"""Joining a fibre's files one by one, as a replay joins them all at once."""

import numpy as np
from numpy.typing import NDArray

from streamproc.io.sources.fibre.continuity import is_of_fibre, seam_delay
from streamproc.io.sources.plugins.formats import ReaderRecording
from streamproc.io.sources.recording import Recording

_KEPT = 64  # Files. A restart reads the last one or two again.


class Seams:
    """The delays that take the jitter out of the stamps of a fibre's latest files. `saved` is a `snapshot`."""

    def __init__(self, saved: NDArray[np.int64] | None) -> None:
        self._by_start = {start: (end, delay) for start, end, delay in ([] if saved is None else saved.tolist())}

    def join(self, recording: Recording) -> None:
        """Let a recording go on from the file before it."""
        if not (isinstance(recording, ReaderRecording) and is_of_fibre(recording)):
            return
        start, end = int(recording.pieces["start"].min()), int(recording.pieces["end"].max())
        before = max((each for each in self._by_start if each < start), default=None)
        recording.delay(delay := 0 if before is None else seam_delay(*self._by_start[before], recording))
        self._by_start = dict(sorted((self._by_start | {start: (end, delay)}).items())[-_KEPT:])

    def snapshot(self) -> NDArray[np.int64]:
        """Return each file's start, end and delay, in nanoseconds."""
        return np.array([(start, *rest) for start, rest in self._by_start.items()], np.int64).reshape(-1, 3)
