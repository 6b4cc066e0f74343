"""Three-component sensors as three arrays: of east, north and upward motion."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from streamproc.array.orientation import find_triads
from streamproc.engine.data import Channels, zero_to_one
from streamproc.engine.stage import StageOptions, Window
from streamproc.errors import UserError, listing, log
from streamproc.theory.polarisation import WAVE_NAME, Polarisation

UP = 2

POLARISATION_COLUMNS = dict.fromkeys(Polarisation._fields, np.dtype(float)) | {"wave": WAVE_NAME}
POLARISATION_CHOICES = {"wave": ("P", "S", "Rayleigh", "Love")}
POLARISATION_RANGES = zero_to_one("polarisation", "ellipticity", "transverse") | {
    "incidence": (0, 90),
    "radial_phase": (-135, 225),
}


class ThreeComponentOptions(StageOptions):
    """The options of a stage that can measure polarisation."""

    three_component: bool = False
    """Use the vertical and both horizontals, and add columns with each wave's type and polarisation."""
    max_surface_velocity: float = Field(5, ge=0, le=1000)
    """km/s. With `three_component`, a faster wave is never called Rayleigh or Love. SH moves as Love does."""

    @model_validator(mode="after")
    def _all_or_one(self) -> Self:
        if self.three_component and self.component:
            raise ValueError("give either component or three_component")
        return self


class Components:
    """Splits three-component sensors into east, north and up. `source` describes any one of the three."""

    def __init__(self, source: Channels, name: str) -> None:
        if source.array is None:
            raise UserError("this stage needs sensor channels, but its input is a finished trace.", "input")
        self.triads = triads = find_triads(source.array)
        if not len(triads.rows):
            message = f"no sensor has three components: the input has only {listing(source.array.components())}."
            raise UserError(message, "three_component")
        if triads.left_out:
            log.warning(f"{name}: leaving out {listing(triads.left_out, 3)}, whose sensors lack three components.")
        array = source.array.part(triads.rows[:, UP].tolist())
        self.source = replace(source, count=len(array), array=array)

    def split(self, window: Window) -> list[Window]:
        """Return the windows of east, north and up. Each is masked wherever a channel that it is made of is."""
        windows = []
        for weights in self.triads.to_ground.transpose(1, 2, 0):
            samples = np.zeros((self.source.count, window.samples.shape[1]), window.samples.dtype)
            valid = np.ones(samples.shape, bool)
            for weight, rows in zip(weights, self.triads.rows.T, strict=True):
                if weight.any():
                    samples += weight[:, None].astype(samples.dtype) * window.samples[rows]
                    valid &= window.valid[rows] | (weight == 0)[:, None]
            samples[~valid] = 0
            windows.append(replace(window, samples=samples, valid=valid))
        return windows
