"""The adaptation gate: an F detector that guards an adaptive beam against signal cancellation."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from streamproc.engine.data import Channels
from streamproc.engine.state import State
from streamproc.options import Options, Seconds, switch
from streamproc_kernels.lms_steps import GATE, GateSettings, Powers, close_gate

# A power averaged over 5 / bandwidth seconds has about 20 degrees of freedom, so noise seldom triples it.
_TIME_BANDWIDTH = 5
_SAMPLES_WITH_NO_BAND = 40


class GateOptions(Options):
    """Adaptation stops while the look direction's F statistic is well above its usual level."""

    ratio: float = Field(3, gt=1)
    """How many times its usual level F must reach."""
    short: Seconds | None = None
    """Seconds over which F is measured. Default: 5 / the input's bandwidth, or else 40 samples."""
    long: Seconds | None = None
    """Seconds over which its usual level is measured. Default: 60 times `short`."""
    hold: float | None = Field(None, ge=0, le=1e6)
    """Seconds for which adaptation stays off afterwards. Default: twice `short`."""


GateSwitch = Annotated[GateOptions | None, BeforeValidator(switch)]


class Gate:
    """Freezes adaptation while the look direction's F statistic is well above its running mean."""

    def __init__(self, options: GateOptions, source: Channels, state: State) -> None:
        rate, band = source.grid.rate, source.band
        short = options.short or (_TIME_BANDWIDTH / (band[1] - band[0]) if band else _SAMPLES_WITH_NO_BAND / rate)
        long = options.long or 60 * short
        hold = 2 * short if options.hold is None else options.hold
        self._settings = GateSettings(
            ratio=float(options.ratio), short=max(short * rate, 1.0), long=max(long * rate, 1.0), hold=hold * rate
        )
        self._state = state
        state["gate"] = np.zeros(1, GATE)

    def close(self, powers: Powers, first: int, adapting: NDArray[np.bool_]) -> None:
        """Clear `adapting` where the gate is closed. It begins at the column `first` of the powers."""
        close_gate(powers, first, self._settings, self._state["gate"], adapting)
