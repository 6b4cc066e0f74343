"""Noise models: sums of independent parts, as crosspowers E[X_m conj(X_n)] (Burg and Alam 1968, B; TI 1968, III.A)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy.special import j0, j1

from streamproc.array.geometry import SensorArray
from streamproc.options import Options, Positive
from streamproc.theory.layers import Layer, Wave, check_thicknesses, motion, phase_velocity
from streamproc.theory.models import Degrees, WaveModel
from streamproc.theory.spectra import Floats, Spectra

_AZIMUTHS = {"N": 0.0, "E": 90.0}


@dataclass(frozen=True, eq=False)
class Sensors:
    """Where sensors stand, and what they measure. Each array has one entry a sensor."""

    positions: Floats
    """km east and north."""
    depths: Floats
    """km below the surface."""
    azimuths: Floats
    """Degrees, of a horizontal sensor. NaN for a vertical one, which is positive up."""
    strain: NDArray[np.bool_]
    """Whether it measures extension along its axis, for each km, in place of displacement."""

    @classmethod
    def of(cls, array: SensorArray) -> Self:
        """Describe an array's sensors by the metadata's depth, dip and azimuth, or else by the channel code.

        The instrument code S is strain.
        """
        codes = [channel.rpartition(".")[2].upper() for channel in array.ids]
        azimuths = []
        for station, code in zip(array.stations, codes, strict=True):
            is_level = code[-1:] in set("NE12RT") if station.dip is None else abs(station.dip) < 45
            azimuth = _AZIMUTHS.get(code[-1:], 0.0) if station.azimuth is None else station.azimuth
            azimuths.append(azimuth if is_level else np.nan)
        depths = np.array([max(station.depth_m or 0, 0) / 1000 for station in array.stations])
        return cls(array.positions[:, :2], depths, np.array(azimuths), np.array([code[1:2] == "S" for code in codes]))


def plane_wave_crosspower(model: WaveModel, positions: Floats, frequencies: Floats) -> Spectra:
    """Return `model.crosspower`, by Bessel functions where it has them.

    A wide disk would need 10^5 nodes a frequency.
    """
    is_even = not (model.azimuths or model.sigma or model.density)
    if not (is_even and (model.type == "ring" or (model.type == "disk" and model.min_velocity))):
        return model.crosspower(positions, frequencies)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    angles = np.maximum(2 * np.pi * model.max_slowness * frequencies[:, None, None] * distances, 1e-100)
    return np.asarray(j0(angles) if model.type == "ring" else 2 * j1(angles) / angles, complex)


class PlaneWaves(WaveModel):
    """Plane waves that all sensors see alike: a `point` is directional noise, a `ring` or `disk` isotropic."""

    power: Positive = 1
    """At each sensor."""

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if not self.is_placed:
            raise ValueError(f"a {self.type} of noise needs its own velocity, and a backazimuth if it has a direction")
        return self


class LocalSource(Options):
    """Surface waves from near by: curved fronts whose amplitude is exp(-pi f r / (q velocity)) / sqrt(r)."""

    x_km: float
    """East of the array's centre."""
    y_km: float
    """North of it."""
    velocity: Positive
    """km/s."""
    q: Positive | None = None
    """The quality factor. Default: no absorption."""
    radius: Positive = 0.01
    """The source's size, km. The amplitude grows no further within it."""
    power: Positive = 1
    """The mean over the sensors."""

    def crosspower(self, positions: Floats, frequencies: Floats) -> Spectra:
        distances = np.maximum(np.hypot(*(positions - [self.x_km, self.y_km]).T), self.radius)
        angles = 2 * np.pi * np.outer(frequencies, distances - distances.min()) / self.velocity
        waves = np.exp(-angles * (1j + (0.5 / self.q if self.q else 0))) / np.sqrt(distances)
        waves /= np.sqrt(np.mean(np.abs(waves) ** 2, axis=1, keepdims=True))
        return np.asarray(waves[:, :, None] * waves[:, None, :].conj())


class LayeredWave(Options):
    """A wave in the model's `layers`. Sensors see it by their depth and orientation."""

    type: Wave
    """`p`, `rayleigh` or `love`."""
    velocity: Positive | None = None
    """The apparent velocity of `p`, km/s. A surface wave's follows from the layers."""
    mode: int = Field(0, ge=0, le=100)
    """Of a surface wave; 0 is the fundamental. Below its cut-off it has no power."""
    backazimuth: float | None = Field(None, ge=0, le=360)
    """Where it comes from. Default: evenly from all `azimuths`."""
    azimuths: tuple[Degrees, Degrees] | None = None
    """Back-azimuths from the first clockwise to the second. Default: all."""
    power: Positive = 1
    """Of the vertical motion at the surface, or for `love` of the horizontal."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.type == "p") != (self.velocity is not None):
            raise ValueError("p needs a velocity, and rayleigh and love take theirs from the layers")
        if self.azimuths and (self.backazimuth is not None or self.azimuths[0] == self.azimuths[1]):
            raise ValueError("give either backazimuth or two different azimuths")
        return self

    def responses(self, layers: list[Layer], sensors: Sensors, frequency: float) -> Spectra:
        """Return each sensor's spectrum, (sensors, directions), for independent waves whose powers add up to 1."""
        frequency = max(frequency, 1e-9)
        velocity = self.velocity or phase_velocity(layers, self.type, frequency, self.mode)
        if np.isnan(velocity):
            return np.zeros((len(sensors.depths), 1), complex)
        wavenumber = 2 * np.pi * frequency / velocity
        if self.backazimuth is None:
            spread = WaveModel(type="ring", slowness=1, azimuths=self.azimuths)
        else:
            spread = WaveModel(type="point", slowness=1, backazimuth=self.backazimuth)
        # A pair of strain sensors adds four turns of phase to the circle.
        sources, shares = spread.nodes(wavenumber * float(np.hypot(*np.ptp(sensors.positions, axis=0))) + 4)
        moved = motion(layers, self.type, frequency, 1 / velocity, sensors.depths)
        from_travel = np.radians(np.nan_to_num(sensors.azimuths))[:, None] - np.arctan2(*-sources.T)
        level = moved.radial[:, None] * np.cos(from_travel) + moved.transverse[:, None] * np.sin(from_travel)
        level *= np.where(sensors.strain[:, None], -1j * wavenumber * np.cos(from_travel), 1)
        upright = np.where(sensors.strain, moved.vertical_strain, moved.up)
        seen = np.where(np.isnan(sensors.azimuths)[:, None], upright[:, None], level)
        return np.asarray(seen * np.exp(1j * wavenumber * sensors.positions @ sources.T) * np.sqrt(shares))


class NoiseModel(Options):
    """A sum of independent parts. Their powers are relative, and the same at every frequency."""

    waves: list[PlaneWaves] = []
    """Directional, ring and disk noise."""
    local: list[LocalSource] = []
    """Sources in or near the array."""
    layered: list[LayeredWave] = []
    """P, Rayleigh and Love waves in the `layers`."""
    layers: list[Layer] = Field([], max_length=200)
    """The earth, from the surface down."""
    white: float = Field(0, ge=0)
    """The power that is independent at each sensor."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.waves or self.local or self.layered or self.white):
            raise ValueError("the noise model is empty; give waves, local, layered or white")
        if bool(self.layered) != bool(self.layers):
            raise ValueError("give layered and layers together")
        check_thicknesses(self.layers)
        for wave in self.layered:
            if wave.velocity and wave.velocity <= self.layers[-1].vp:
                raise ValueError(f"p cannot be slower than the half-space's vp, {self.layers[-1].vp:g} km/s")
            if wave.type == "love" and all(layer.vs >= self.layers[-1].vs for layer in self.layers):
                raise ValueError("a Love wave needs a layer whose vs is below the half-space's")
        return self

    def crosspower(self, sensors: Sensors, frequencies: Floats) -> Spectra:
        """Return the model's crosspowers, (frequencies, sensors, sensors). X is NumPy's forward transform."""
        count = len(sensors.depths)
        total: Spectra = np.zeros((len(frequencies), count, count), complex)
        total += self.white * np.eye(count)
        for waves in self.waves:
            total += waves.power * plane_wave_crosspower(waves, sensors.positions, frequencies)
        for source in self.local:
            total += source.power * source.crosspower(sensors.positions, frequencies)
        for wave in self.layered:
            # The highest frequency takes the most memory, so a refusal comes at once.
            for frequency, matrix in zip(frequencies[::-1], total[::-1], strict=True):
                responses = wave.responses(self.layers, sensors, frequency)
                matrix += wave.power * responses @ responses.conj().T
        return total
