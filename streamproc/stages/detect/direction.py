"""An arrival's direction from the agreement of several windows and bands, with an error that counts their scatter.

The arrival is cut into tiles of time and frequency. Each has the maximum-likelihood weight for its own coherence, less
the more that the tiles disagree, since the clearest seconds of a real wave can come from the wrong direction.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.engine.data import Block
from streamproc.stages.detect.tuning import TUNING
from streamproc.stages.steering.slowness_grid import climb
from streamproc.theory import wavenumber
from streamproc.theory.phase_ramps import phase_ramps
from streamproc.theory.spectra import Floats, band_bins, fast_length, tukey
from streamproc_kernels.tile_weights import CURVATURE, POWER, REST, SUMS, WEIGHT, TilePowers, weigh_tiles

_TINY = 1e-300


def _tapers(length: int) -> Floats:
    """Return overlapping tapers for the parts of a window. Their squares add up to that of one taper over the whole."""
    places, angles = (np.arange(length) + 0.5) / length, []
    for edge in TUNING.part_ends[:-1]:
        angles.append(np.pi / 2 * np.clip((places - edge) / (edge / 2) + 0.5, 0, 1))
    rising, falling = np.array([np.ones(length), *np.sin(angles)]), np.array([*np.cos(angles), np.ones(length)])
    return np.asarray(rising * falling * tukey(length, 0.1))


class _Layout(NamedTuple):
    """What follows from an arrival's length and band alone."""

    tapers: NDArray[np.float32]
    """(parts, 1, the FFT's size), times that size, by which the quick FFT divides."""
    energies: Floats
    independent: Floats
    bins: slice
    omegas: Floats
    sub_band: NDArray[np.intp]
    members: Floats
    """(sub-bands, bins): 1 where a bin is in a sub-band."""


@lru_cache(64)
def _layout(length: int, band: tuple[float, float], rate: float) -> _Layout:
    size, tapers = fast_length(length), _tapers(length)
    bins, energies = band_bins(band, size, rate), np.square(tapers).sum(axis=1)
    numbers, padded = np.arange(bins.start, bins.stop), np.zeros((len(tapers), 1, size), np.float32)
    padded[:, 0, :length] = size * tapers
    edges = bins[0] * (bins[-1] * (1 + 1e-9) / bins[0]) ** (np.arange(TUNING.sub_bands + 1) / TUNING.sub_bands)
    used, sub_band = np.unique(edges.searchsorted(numbers, "right"), return_inverse=True)
    return _Layout(
        tapers=padded,
        energies=energies,
        independent=energies**2 / np.square(np.square(tapers)).sum(axis=1) / size,
        bins=slice(bins.start, bins.stop),
        omegas=2 * np.pi * rate / size * numbers.astype(float),
        sub_band=sub_band,
        members=np.asarray(np.arange(len(used))[:, None] == sub_band, float),
    )


class _Geometry(NamedTuple):
    """What follows from the live sensors' `positions` alone. They are about their mean."""

    positions: Floats
    moment: Floats
    inverse: Floats
    design: NDArray[np.complex128]
    """(all sensors, 3): the weights that give the live ones' mean, and their gradient along each of two axes."""
    moment_an_axis: Floats
    """(2, 2), whatever the number of axes."""


@lru_cache(8)
def _geometry(plane: SlownessPlane, packed_live: bytes) -> _Geometry:
    live, axes = np.frombuffer(packed_live, bool), plane.dimensions
    positions = plane.positions[live, :axes] - plane.positions[live, :axes].mean(axis=0)
    inverse, design = np.linalg.inv(moment := positions.T @ positions), np.zeros((len(live), 3), complex)
    design[live, 0], design[live, 1 : 1 + axes] = 1 / len(positions), positions @ inverse
    return _Geometry(positions, moment, inverse, design, np.pad(moment / axes, (0, 2 - axes)))


def _noise_spectrum(noise: Floats, size: int) -> Floats:
    """Return the mean power of a trace's last whole segments, in each bin of an FFT of `size`."""
    taper = _noise_taper(min(len(noise), size))
    spectra = np.fft.rfft(noise[len(noise) % len(taper) :].reshape(-1, len(taper)) * taper, size)
    return np.asarray(np.vecdot(spectra.T, spectra.T).real / len(spectra))


@lru_cache(64)
def _noise_taper(length: int) -> Floats:
    return np.asarray((taper := tukey(length, 0.5)) / np.linalg.norm(taper))


class Tiles:
    """The spectra of an arrival's parts, on the `live` sensors, which are aligned with `delays`, in seconds.

    Each sensor is scaled to a mean square of 1. `noise` is the beam before the arrival, or empty. It tells a coherent
    wave from coherent noise.
    """

    def __init__(
        self,
        aligned: Block,
        plane: SlownessPlane,
        live: NDArray[np.bool_],
        delays: Floats,
        noise: Floats,
        band: tuple[float, float],
        rate: float,
    ) -> None:
        layout, self.geometry = _layout(aligned.length, band, rate), _geometry(plane, live.tobytes())
        self.plane, self.live, self.count = plane, live, len(self.geometry.positions)
        self.omegas, self.members, self.independent = layout.omegas, layout.members, layout.independent
        wide, size = aligned.samples.astype(float), layout.tapers.shape[2]
        energies, counts = np.vecdot(wide, wide) * live, aligned.valid.sum(axis=1) * live
        # Rows that are padded already go through NumPy's FFT several at a time.
        samples = np.zeros((len(live), size), np.float32)
        samples[:, : aligned.length] = wide * np.sqrt(counts / np.where(energies > 0, energies, np.inf))[:, None]
        spectra = np.fft.rfft(samples * layout.tapers, norm="forward")[..., layout.bins]
        self.spectra = spectra.transpose(2, 0, 1).astype(complex, order="C")
        """(bins, parts, sensors), with the delays back in them."""
        self.spectra *= phase_ramps(self.omegas, -delays)[:, None]
        self.total = np.vecdot(parts := self.spectra.view(float), parts)
        before = np.zeros(self.total.shape)
        if noise.any():
            gain = self.count * counts[energies > 0].sum() / energies.sum()
            before = _noise_spectrum(noise, size)[layout.bins, None] * (gain * layout.energies)
        self.powers = TilePowers(
            self.omegas, layout.sub_band, self.independent, self.total, before, self.geometry.moment_an_axis, self.count
        )


class WaveFit:
    """How well a plane wave of this `slowness` explains the tiles. Its arrays are (bins, parts) unless they say."""

    def __init__(self, tiles: Tiles, slowness: Floats) -> None:
        self.slowness, self._tiles, self._plane = slowness, tiles, tiles.plane
        self._steered = tiles.spectra * phase_ramps(tiles.omegas, tiles.plane.delays(slowness))[:, None]
        bins, parts, sensors = self._steered.shape
        self._beams = (self._steered.reshape(-1, sensors) @ tiles.geometry.design).reshape(bins, parts, -1)
        """(bins, parts, the sensors' mean and their gradient along two axes)."""
        found, sums = np.empty((4, bins, parts)), np.zeros((len(tiles.members) * parts, SUMS))
        weigh_tiles(self._beams, tiles.powers, TUNING.least_wave_share, sums, found)
        self._power, self._rest, self._curvature = found[POWER], found[REST], found[CURVATURE]
        self._weights = found[WEIGHT]

    @property
    def semblance(self) -> float:
        """Over the whole band."""
        return float(min(self._tiles.count * self._power.sum() / self._tiles.total.sum(), 1))

    @property
    def clearest_fstat(self) -> float:
        """F with the weights, which favour the tiles that hold the wave."""
        beam, rest = (self._weights * self._power).sum(), (self._weights * self._rest).sum()
        return float(self._tiles.count * beam / (rest + _TINY))

    @property
    def likelihood(self) -> float:
        """The log of the likelihood ratio against incoherent noise."""
        tiles, members = self._tiles, self._tiles.members
        shares = members @ self._power * tiles.count / (members @ tiles.total + _TINY)
        values = np.outer(members.sum(axis=1), tiles.independent)
        return float(-(tiles.count - 1) * (values * np.log1p(-np.minimum(shares, TUNING.most_coherence))).sum())

    @property
    def score(self) -> float:
        """The likelihood in standard deviations above that of independent noise, where its distribution is a gamma."""
        values = self._tiles.members.sum() * self._tiles.independent.sum()
        return float((self.likelihood - values) / np.sqrt(values))

    def climbed(self, stride: float, limit: float) -> "WaveFit":
        """Return the fit at the nearest peak of the weighted beam power. No component of its slowness tops `limit`."""
        tiles = self._tiles
        forms = wavenumber.bartlett((tiles.spectra * np.sqrt(self._weights)[..., None])[None], tiles.live[None])
        peaks, _ = climb(forms, self._plane, tiles.omegas, self.slowness[None, None], stride, limit)
        return WaveFit(tiles, peaks[0, 0])

    def covariance(self) -> Floats:
        """Return the slowness's covariance, (2, 2), or NaN if the beam has no peak here.

        A sensor's delay has the variance that its noise gives, or that which the plane leaves if it is more. To that is
        added a share of the wavefield's own spread in slowness, since a second path turns it with no misfit.
        """
        tiles, weights, axes = self._tiles, self._weights, self._plane.dimensions
        curvature, spare = (weights * self._curvature).sum(), tiles.count - 1 - axes
        if not curvature > 0:
            return np.full((2, 2), np.nan)
        scaled, positions, inverse = weights * tiles.omegas[:, None], tiles.geometry.positions, tiles.geometry.inverse
        by_noise = (np.square(scaled) * self._rest * self._power / tiles.independent).sum() / 2
        # Each sensor's lag behind the beam, times the curvature.
        lags = ((scaled * self._beams[..., 0].conj()).ravel() @ self._steered.reshape(weights.size, -1)).imag[
            tiles.live
        ]
        lags -= positions @ (inverse @ (lags @ positions))
        variance = max(by_noise, lags @ lags / spare if spare else 0.0) / curvature**2
        covariance = np.zeros((2, 2))
        covariance[:axes, :axes] = variance * inverse + TUNING.spread_share * self._spread(spare) / curvature
        return covariance

    def _spread(self, spare: int) -> Floats:
        """Return the power of the aligned wavefield's gradient across the array, beyond that of independent noise."""
        tiles, weights, rest = self._tiles, self._weights, self._rest
        gradients = self._beams[..., 1 : 1 + self._plane.dimensions].reshape(weights.size, -1)
        power = ((gradients.T * weights.ravel()) @ gradients.conj()).real
        noise = (weights * rest).sum()
        freedom = noise**2 / ((np.square(weights * rest) / tiles.independent).sum() + _TINY)
        if spare:
            noise = (noise * (tiles.count - 1) - np.trace(tiles.geometry.moment @ power)) / spare
        margin = 1 + TUNING.spread_margin / np.sqrt(freedom + _TINY)
        values, vectors = np.linalg.eigh(power - margin * noise * tiles.geometry.inverse)
        return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)
