"""Fixed multichannel filters and their gain, frequency by frequency (TI 1968, III.B and V).

The sensors are aligned on the look direction, so a wave from there is a vector of ones. The output is w* X.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamproc.theory.models import WaveModel
from streamproc.theory.noise import plane_wave_crosspower
from streamproc.theory.spectra import Floats, Spectra, centred_taps, powers, tukey


def aligned(matrices: Spectra, delays: Floats, frequencies: Floats) -> Spectra:
    """Return the crosspowers after each sensor is advanced by its delay in seconds."""
    advance = np.exp(2j * np.pi * np.outer(frequencies, delays))
    return np.asarray(advance[:, :, None] * matrices * advance[:, None, :].conj())


class Signal(NamedTuple):
    """A signal of unit power at the aligned sensors."""

    matrices: Spectra
    """(frequencies, sensors, sensors)."""
    with_centre: Spectra
    """Its crosspower with the signal at the array's centre, (frequencies, sensors)."""

    @classmethod
    def of(cls, model: WaveModel | None, look: tuple[float, float], positions: Floats, frequencies: Floats) -> Self:
        """Build the signal from a wave model about `look`, a back-azimuth and a slowness.

        With no model the signal comes from exactly there.
        """
        points = np.vstack([positions, [0, 0]])
        matrices = np.ones((len(frequencies), len(points), len(points)), complex)
        if model:
            towards = look[1] * np.array([np.sin(np.radians(look[0])), np.cos(np.radians(look[0]))])
            crosspower = plane_wave_crosspower(model.about(*look), points, frequencies)
            matrices = aligned(crosspower, -points @ towards, frequencies)
        return cls(matrices[:, :-1, :-1], matrices[:, :-1, -1])


class Design(NamedTuple):
    """A multichannel filter w = R^-1 s / (s* R^-1 s + offset). Any subset of the sensors has its own optimum in it."""

    unwanted: Spectra
    """R: the noise, and the signal's departure from s, in units of the noise's mean power."""
    wanted: Spectra
    """s, (frequencies, sensors)."""
    offset: float
    """The noise-to-signal ratio for Wiener's filter, and 0 for maximum likelihood."""

    def weights(self, live: NDArray[np.bool_] | None = None) -> Spectra:
        """Return the weights, (frequencies, sensors), which are zero for sensors that are not live."""
        rows = np.arange(self.wanted.shape[1]) if live is None else np.flatnonzero(live)
        wanted, weights = self.wanted[:, rows], np.zeros_like(self.wanted)
        solved = np.linalg.solve(self.unwanted[:, rows[:, None], rows], wanted[..., None])[..., 0]
        weights[:, rows] = solved / ((wanted.conj() * solved).sum(axis=1, keepdims=True).real + self.offset)
        return weights

    def taps(self, live: NDArray[np.bool_] | None = None) -> Floats:
        """Return the FIR filters, an odd number of taps, for a design at every bin of an even FFT.

        The taper calms the response between bins. It is 1 at the centre, so a maximum-likelihood sum stays a spike.
        """
        length = 2 * (len(self.wanted) - 1)
        return centred_taps(self.weights(live), length)[:, 1:] * tukey(length - 1, 0.5)


def design(noise: Spectra, signal: Signal, wiener: bool, snr: float, gain_slop: float) -> Design:
    """Return the filter of least mean-square error, for a signal with `snr` times the noise's power at each frequency.

    Maximum likelihood also holds the look direction's gain at 1. Independent gain errors of standard deviation
    `gain_slop` add its square to the signal's diagonal.
    """
    level = powers(noise).sum(axis=1) / np.maximum(np.count_nonzero(powers(noise), axis=1), 1)
    wanted = signal.with_centre if wiener else np.ones_like(signal.with_centre)
    cross = signal.with_centre[:, :, None] * wanted[:, None, :].conj()
    # E[(a - s)(a - s)*], for the signal's random vector a.
    spread = signal.matrices - cross - cross.conj().swapaxes(1, 2) + wanted[:, :, None] * wanted[:, None, :].conj()
    unwanted = noise / np.where(level > 0, level, 1)[:, None, None]
    return Design(unwanted + snr * (spread + gain_slop**2 * np.eye(noise.shape[1])), wanted, 1 / snr if wiener else 0)


def output_power(weights: Spectra, matrices: Spectra) -> Floats:
    """Return the filter's output power w* S w at each frequency."""
    return np.asarray(np.einsum("fm,fmn,fn->f", weights.conj(), matrices, weights).real)


def gain_db(weights: Spectra, noise: Spectra, signal: Signal) -> Floats:
    """Return the output's signal-to-noise ratio over that of the mean sensor in use. NaN where there is no noise."""
    level = powers(noise)[:, weights.any(axis=0)].mean(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        gain = 10 * np.log10(output_power(weights, signal.matrices) * level / output_power(weights, noise))
    return np.where(np.isfinite(gain), gain, np.nan)


def beam_weights(frequencies: int, live: NDArray[np.bool_]) -> Spectra:
    return np.tile(live / live.sum() + 0j, (frequencies, 1))
