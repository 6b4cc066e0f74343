"""Cancellation of one interfering wave of unknown direction from a single frame, by a least-squares circle fit.

After alignment, a signal S and one other wave that is equally strong on all sensors give x[m] = S + I exp(i phase[m])
at each frequency. Those points lie on a circle whose centre is S. Adding to S only moves the circle, so the fit cannot
cancel the signal, however alike the two waves are.

A signal that is steered wrong lies on a circle too, about zero. So a wave near the look direction is left alone, and
so is most of the beam in a frame where the look direction `has_signal`.
"""

import numpy as np

from streamproc_kernels.arrays import Bool_2D, Complex_1D, Complex_2D, Complex_3D, Float64_2D
from streamproc_kernels.compiler import helper, kernel

_LEAST_SENSORS = 6  # Any three points lie on a circle, and four or five often nearly do.
_NEIGHBOUR_BINS = 2  # Bins on each side that must fit as well.
# The fit counts in full if its variance is under this share of the plain beam's, and not at all above twice it.
_GOOD_FIT = 0.1
_SIGNAL_SHARE = 0.5  # The share of a wave's power in the beam above which it may be the signal.
_VARIANCE_INFLATION = 4.0  # Unequal amplitudes move the centre in ways that the misfit does not show.


@helper
def _fit_circle(points: Complex_1D, has_signal: bool) -> tuple[complex, float, float]:
    """Return the fitted circle's centre, its variance over that of the points' mean, and the latter.

    The ratio is 1 where the centre is of no use. With z the points less their mean, the centre is the least-squares
    c in |z|^2 = 2 Re(z c*) + a constant.
    """
    count, mean = len(points), points.sum() / len(points)
    powers, fourths, squares, cubes = 0.0, 0.0, 0j, 0j
    for point in points:
        z = point - mean
        power = z.real**2 + z.imag**2
        powers, fourths, squares, cubes = powers + power, fourths + power**2, squares + z * z, cubes + z * power
    determinant = powers**2 - squares.real**2 - squares.imag**2
    if not determinant > max(1e-9 * powers**2, 1e-200):  # They lie on a line.
        return mean, 1.0, 0.0
    centre = (powers * cubes - squares * cubes.conjugate()) / determinant
    leaked = centre.real**2 + centre.imag**2
    if leaked > _SIGNAL_SHARE * (leaked + powers / count) or (has_signal and abs(mean + centre) < abs(mean) / 2):
        return mean, 1.0, 0.0
    misfit = max(fourths - powers**2 / count - 2 * (cubes * centre.conjugate()).real, 0.0) / (count - 3)
    return mean + centre, misfit / determinant * count * (count - 1), powers / (count * (count - 1))


@helper
def _semblance(spectra: Complex_2D, sensors: int) -> float:
    beam = power = 0.0
    for row in spectra:
        beam += abs(row.sum()) ** 2
        for value in row:
            power += value.real**2 + value.imag**2
    return beam / (sensors * power) if power > 0 else 1.0


@kernel
def strip_lone_waves(spectra: Complex_3D, live: Bool_2D, noise: Float64_2D, output: Complex_2D) -> None:
    """Move each output towards the circle's centre, as far as that is the surer of the two.

    spectra is (frames, bins, sensors). noise is the variance of output, and is updated with it.
    """
    bins = spectra.shape[1]
    centres, ratios, variances = np.empty(bins, np.complex128), np.empty(bins), np.empty(bins)
    for frame in range(len(spectra)):
        rows = np.flatnonzero(live[frame])
        if len(rows) < _LEAST_SENSORS:
            continue
        has_signal = _semblance(spectra[frame], len(rows)) > _SIGNAL_SHARE
        for index in range(bins):
            centres[index], ratios[index], variances[index] = _fit_circle(spectra[frame, index][rows], has_signal)
        for index in range(bins):
            ratio = max(ratios[index], ratios[max(index - _NEIGHBOUR_BINS, 0) : index + _NEIGHBOUR_BINS + 1].mean())
            if ratio < 2 * _GOOD_FIT and noise[frame, index] > 0:
                variance = _VARIANCE_INFLATION * ratio * variances[index]
                share = min(2 - ratio / _GOOD_FIT, 1.0) / (1 + (variance / noise[frame, index]) ** 2)
                output[frame, index] += share * (centres[index] - output[frame, index])
                noise[frame, index] += share * (variance - noise[frame, index])
