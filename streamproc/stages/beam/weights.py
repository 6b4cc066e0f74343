"""Sensor weights for a stack: fixed, by signal-to-noise ratio, or following each sensor's noise."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from streamproc.array.corrections import Corrections, read_corrections
from streamproc.array.fibre_response import DEAF, is_deaf
from streamproc.array.geometry import SensorArray
from streamproc.array.steering import Steer
from streamproc.assumptions import Finding, assume
from streamproc.engine.stage import Window
from streamproc.engine.state import State
from streamproc.errors import UserError, listing, log, within
from streamproc_kernels.stack import Noise, NoiseSettings, track_noise

_UPDATES_A_WINDOW = 12
_DEAD_VARIANCE = 1e-4


def _one_message(value: object, handler: ValidatorFunctionWrapHandler) -> object:
    try:
        return handler(value)
    except ValidationError:
        raise ValueError(
            "give equal, inverse_noise, snr, or a weight of 0 or more for each sensor, as in {A1: 2}"
        ) from None


Weights = Annotated[
    Literal["equal", "inverse_noise", "snr"] | dict[str, Annotated[float, Field(ge=0)]], WrapValidator(_one_message)
]

Spans = tuple[NDArray[np.int64], NDArray[np.float32]]
"""Edges among a window's new columns, and a row of weights for each span between them."""


def fixed_weights(given: dict[str, float], array: SensorArray) -> NDArray[np.float32]:
    with within("weights"):
        return _scaled(array.by_sensor(given, default=1.0), array)


def snr_weights(corrections: Corrections, array: SensorArray) -> NDArray[np.float32]:
    """Return the weights signal / noise^2, as measured on a reference event.

    No other weights give a higher signal-to-noise ratio.
    """
    with within("weights"):
        columns = read_corrections(corrections, array) if isinstance(corrections, Path) else None
        if columns is None or np.isnan(weights := columns["signal"] / columns["noise"] ** 2).all():
            raise UserError(
                "snr needs each sensor's signal and noise. Measure them with `streamproc analyze corrections`, "
                "and give its file as steer.corrections."
            )
        if unknown := [array.ids[row] for row in np.flatnonzero(np.isnan(weights))]:
            log.warning(f"Leaving out {listing(unknown)}: no signal and noise in {corrections}.")
        return _scaled(np.nan_to_num(weights), array)


def fibre_gains(steer: Steer, array: SensorArray, name: str) -> NDArray[np.float32] | None:
    """Return the wave's size on each channel of a bent fibre, over that on the best, and 0 on the deaf ones."""
    if (response := steer.response(array)) is None:
        return None
    if is_deaf(array, response):
        message = f"{name}: the whole fibre is deaf to a P from there, so the beam is the plain mean of its channels."
        assume(Finding(message, "doubtful"))
        return None
    if not steer.names_motion:
        assume(f"{name}: on this bent fibre it passes P and SV, and may cancel SH. Say which with steer.motion.")
    gains = np.abs(response) / np.abs(response).max()
    return np.asarray(gains * (gains >= DEAF), np.float32)


def _scaled(weights: NDArray[np.float64], array: SensorArray) -> NDArray[np.float32]:
    if np.count_nonzero(weights) < array.min_channels:
        raise UserError(f"at least {array.min_channels} sensors need a weight above zero.")
    return np.asarray(weights / weights.max(), np.float32)


class NoiseWeights:
    """Inverse-variance weights, from about the last `length` samples and updated on the grid."""

    def __init__(self, length: int, sensors: int, state: State) -> None:
        self.step = max(length // _UPDATES_A_WINDOW, 8)
        self._settings = NoiseSettings(step=self.step, memory=max(length / self.step, 1.0), flat=_DEAD_VARIANCE)
        self._state = state
        state |= {
            "noise": np.zeros(sensors),
            "updates": np.zeros(sensors),
            "weights": np.ones(sensors, np.float32),
        }

    def spans(self, window: Window) -> Spans:
        """Return the weights between each update and the next. The window needs `step` samples of history."""
        state, instants = self._state, window.instants(self.step)
        weights = np.tile(state["weights"], (len(instants) + 1, 1))
        noise = Noise(variances=state["noise"], updates=state["updates"], weights=state["weights"])
        track_noise(window.samples, window.valid, window.column(instants), self._settings, noise, weights[1:])
        return np.concatenate([[0], instants - window.start, [window.length]]), weights
