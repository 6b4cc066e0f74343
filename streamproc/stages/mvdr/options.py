"""The options of `mvdr`."""

from typing import Any

from pydantic import Field

from streamproc.array.steering import Steer
from streamproc.options import RatioOrOff, Seconds
from streamproc.stages.learning.training import VersionedLearningOptions
from streamproc.stages.mvdr.legacy import first_identity


class MvdrOptions(VersionedLearningOptions):
    """An adaptive beam that solves for the best weights at each frequency, without seeing the frame that it filters."""

    steer: Steer
    """The wave to pass."""
    window: Seconds | None = None
    """A frame's length in seconds. Default: 32 / the input's bandwidth, or else 256 samples."""
    time_constant: Seconds | None = None
    """Seconds for which it remembers. Default: 48 frames, or one for each sensor of a sub-array if that is more;
    but less while what it remembers has more power than the present."""
    foresight: float | None = Field(None, ge=0, le=1e5)
    """Seconds by which it learns ahead of its output. They add to the latency. Default: one frame."""
    loading: float | None = Field(None, ge=1e-6, le=1e4)
    """Diagonal loading: white noise added to the spectral matrix, as a share of its power. Less gives deeper nulls.
    Default: from 0.015, where the noise has a clear pattern, to 2, where it has none; and the output shrinks to the
    plain beam while the weights do not lower it."""
    subarray: int | None = Field(None, ge=4)
    """The most sensors to solve together. The cost and the memory then grow as the number of sensors, and not as its
    square, but less of a diffuse noise is cancelled. Default: all."""
    guard: RatioOrOff = 1.5
    """It does not learn while 1 / (1 - semblance) is this many times its usual value. `false` removes the guard."""
    lone_wave: bool | None = None
    """Whether to take out a wave that fills a frame alone and is equally strong on all sensors, with no need to learn
    it first. Default: true."""
    post_filter: float | None = Field(None, ge=0, le=2)
    """Turns down each time and frequency by this much of its estimated share of noise. 1 suits weak signals, and 0
    turns nothing down. Default: only noise beyond three times the usual is turned down, as beneath a coda."""

    def identity(self) -> dict[str, Any]:
        """Leave out `post_filter: 0`, as saved states have it. It shares its state with the default."""
        identity = {key: value for key, value in super().identity().items() if (key, value) != ("post_filter", 0)}
        return first_identity(identity) if self.defaults == 1 else identity
