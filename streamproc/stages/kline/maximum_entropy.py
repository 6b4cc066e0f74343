"""K-line spectra: maximum-entropy wavenumber spectra along straight arms (TI 1968, III.C).

A wavenumber is frequency times slowness, in cycles/km, and points towards the source.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from streamproc.stages.kline.arms import Arm
from streamproc.theory.spectra import Floats, Spectra

WHITE_FLOOR = 1e-3
"""Added to the coherence matrix's diagonal, so that a pure plane wave has a peak of finite height."""

_LEAST_SINE = 0.25  # Arms that cross at under 15 degrees cannot place a peak.
_MOST_FOLDS = 8


@dataclass(frozen=True, eq=False)
class LineSpectrum:
    """The maximum-entropy (Burg) wavenumber spectrum along one arm.

    P(k) = spacing * error / |sum over j of filter[j] exp(-2 pi i k spacing j)|^2. One period integrates to 1.
    """

    spacing: float
    error_filter: Spectra
    error: float

    @property
    def foldover(self) -> float:
        return 0.5 / self.spacing

    def density(self, wavenumbers: Floats) -> Floats:
        """Return the power density at these wavenumbers, relative to its mean."""
        delays = np.exp(-2j * np.pi * self.spacing * wavenumbers)
        return np.asarray(self.error / np.abs(np.polyval(self.error_filter[::-1], delays)) ** 2)

    @cached_property
    def _poles(self) -> tuple[Spectra, Spectra]:
        """The poles z and residues c, such that the correlation at lag n is the sum of c z^n."""
        poles = np.roots(self.error_filter).astype(complex)
        apart = poles[:, None] - poles + np.eye(len(poles))
        mirrored = 1 - poles[:, None] * poles.conj()
        return poles, self.error * poles ** (len(poles) - 1) / (apart * mirrored).prod(axis=1)

    def integrated(self, wavenumbers: Floats) -> Floats:
        """Return the share of power from -foldover up to each wavenumber.

        It is exact, as no grid would catch sharp peaks.
        """
        poles, residues = self._poles
        angles = np.pi * np.clip(np.append(wavenumbers / self.foldover, -1), -1, 1)[:, None]
        primitive = ((angles - 2j * np.log(1 - poles * np.exp(-1j * angles))) @ residues).real / (2 * np.pi)
        return np.asarray(np.clip(primitive[:-1] - primitive[-1], 0, 1))

    def share_faster(self, frequency: float, velocities: Floats) -> Floats:
        """Return the share of power that runs along the arm faster than each velocity.

        NaN where that is past the foldover.
        """
        limits = frequency / velocities
        return np.where(limits <= self.foldover, self.integrated(limits) - self.integrated(-limits), np.nan)

    def peaks(self) -> Floats:
        """Return the wavenumbers of the poles that rise above the mean, the most powerful first."""
        poles, residues = self._poles
        wavenumbers = np.angle(poles[np.argsort(-residues.real)]) / np.pi * self.foldover
        return np.asarray(wavenumbers[self.density(wavenumbers) > 1])


def line_spectrum(
    coherency: Spectra, arm: Arm, live: NDArray[np.bool_] | None = None, order: int | None = None
) -> LineSpectrum | None:
    """Return an arm's spectrum by Burg's recursion, from the whole array's coherency matrix.

    It is None if the arm has no three live neighbours.

    Each order takes its forward and backward errors from every unbroken run of elements that is long enough.
    """
    slots = arm.slots if live is None else np.where(live[arm.slots], arm.slots, -1)
    loaded = (coherency + WHITE_FLOOR * np.eye(len(coherency))) / (1 + WHITE_FLOOR)
    error_filter, error = np.ones(1, complex), 1.0
    for size in range(2, min(order or max(len(arm.rows) // 2, 2), len(slots) - 1) + 2):
        runs = sliding_window_view(slots, size)[:, ::-1]
        if not len(runs := runs[(runs >= 0).all(axis=1)]):
            if size <= 3:
                return None
            break
        covariance = loaded[runs[:, :, None], runs[:, None, :]].sum(axis=0)
        forward = np.append(error_filter, 0)
        backward = forward[::-1].conj()
        total = (forward @ covariance @ forward.conj() + backward @ covariance @ backward.conj()).real
        reflection = -2 * (forward @ covariance @ backward.conj()) / total
        if abs(reflection) < 1e-6:  # Exactly zero would put several poles at the origin.
            reflection = 1e-6
        error_filter, error = forward + reflection * backward, error * (1 - abs(reflection) ** 2)
    return LineSpectrum(arm.spacing, error_filter, float(error))


class Crossing(NamedTuple):
    """A slowness vector at which peaks of the arms' spectra meet."""

    slowness: Floats
    """East and north, s/km."""
    semblance: float
    """Of the whole array's beam there."""
    misfit: float
    """The arms' root-mean-square distance from it, s/km. NaN with two arms, which always meet."""


def crossing_pair(arms: Sequence[Arm]) -> tuple[int, int] | None:
    """Return the first two arms that are not nearly parallel."""
    pairs = combinations(range(len(arms)), 2)
    return next(
        ((a, b) for a, b in pairs if abs(np.linalg.det([arms[a].direction, arms[b].direction])) > _LEAST_SINE), None
    )


def triangulate(
    arms: Sequence[Arm],
    peaks: Sequence[Floats],
    frequency: float,
    max_slowness: float,
    coherency: Spectra,
    positions: Floats,
) -> list[list[Crossing]]:
    """Return the waves that the arms' peaks point to, strongest first, each as its aliases with the likeliest first.

    Two arms cannot tell which of their peaks belong together, so the beam of the whole array decides.
    """
    if (pair := crossing_pair(arms)) is None:
        return []
    directions, periods = np.array([arm.direction for arm in arms]), np.array([1 / arm.spacing for arm in arms])
    reach = np.minimum(np.ceil(frequency * max_slowness / periods[list(pair)]), _MOST_FOLDS).astype(int)
    folds = np.array(list(product(*(range(-most, most + 1) for most in reach)))) * periods[list(pair)]
    waves = {}
    for first, second in product(*(peaks[arm] for arm in pair)):
        along = np.linalg.solve(directions[list(pair)], (folds + np.array([first, second])).T).T @ directions.T
        for arm in set(range(len(arms))) - set(pair):
            apart = (peaks[arm] - along[:, arm, None] + periods[arm] / 2) % periods[arm] - periods[arm] / 2
            along[:, arm] += apart[np.arange(len(apart)), np.abs(apart).argmin(axis=1)]
        vectors = along @ np.linalg.pinv(directions).T
        misfits = np.sqrt(np.square(vectors @ directions.T - along).mean(axis=1)) if len(arms) > 2 else np.nan
        steering = np.exp(2j * np.pi * vectors @ positions.T)
        beams = ((steering.conj() @ coherency) * steering).sum(axis=1).real / np.trace(coherency).real ** 2
        found = map(Crossing, vectors / frequency, beams, np.broadcast_to(misfits / frequency, beams.shape))
        if aliases := [each for each in found if np.hypot(*each.slowness) <= max_slowness]:
            # On a regular array the aliases' beams differ only by noise, and the fastest wave is the likeliest.
            enough = 0.7 * max(each.semblance for each in aliases)
            waves[first, second] = sorted(aliases, key=lambda c: (c.semblance < enough, float(np.hypot(*c.slowness))))
    taken: list[tuple[float, float]] = []
    for key in sorted(waves, key=lambda each: -waves[each][0].semblance):
        if all(key[0] != first and key[1] != second for first, second in taken):
            taken.append(key)
    return [waves[key] for key in taken]
