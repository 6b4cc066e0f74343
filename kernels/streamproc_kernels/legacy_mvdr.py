"""The minimum-variance (MVDR) beam in each frequency band, as `defaults: 1` has it."""

from typing import NamedTuple

import numpy as np

from streamproc_kernels.arrays import (
    Bool_1D,
    Bool_2D,
    Complex_1D,
    Complex_2D,
    Complex_3D,
    Float64_1D,
    Int_1D,
)
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.guard import squared_magnitude

_LEAST_GAIN = 0.1


class Frames(NamedTuple):
    """The frames of one call. Spectra are (frames, bins, sensors) and aligned."""

    spectra: Complex_3D
    """Those to filter, and one more at each end."""
    live: Bool_2D
    refresh: Bool_1D
    """Where the factors are made anew."""
    later: Complex_3D
    """Those to learn from."""
    later_live: Bool_2D
    learning: Bool_1D


class Settings(NamedTuple):
    """The forgetting factor, the diagonal loading and the post-filter's strength."""

    retention: float
    loading: float
    guarded: bool
    post_filter: float


class Memory(NamedTuple):
    """The running spectral matrices R and their Cholesky factors."""

    matrices: Complex_3D
    factors: Complex_3D
    factored: Bool_1D
    """The sensors that the factors are for."""
    shares: Float64_1D
    """How much R has of each frame, from the one before the output's to the latest."""


@helper
def _weight(row: Complex_1D) -> float:
    """Return a frame's weight 1 / |x|, or 0 for no x.

    It keeps a loud onset from filling the memory, and still lets it count for more.
    """
    power = 0.0
    for value in row:
        power += squared_magnitude(value)
    return 1 / np.sqrt(power) if power > 1e-200 else 0.0


@helper
def _learn(spectra: Complex_2D, live: Bool_1D, retention: float, matrices: Complex_3D) -> None:
    """R = retention R + x x* / |x| in each bin's lower triangle.

    A sensor that is not live enters as independent noise, or it would return looking quiet.
    """
    for index, row in enumerate(spectra):
        matrix, weight = matrices[index], _weight(row)
        if weight > 0:
            for i in range(len(row)):
                scaled = row[i] * weight
                for j in range(i + 1):
                    matrix[i, j] = retention * matrix[i, j] + scaled * row[j].conjugate()
                if not live[i]:
                    matrix[i, i] += 1 / (weight * live.sum())


@helper
def _factorise(
    matrices: Complex_3D,
    held_out: Complex_3D,
    shares: Float64_1D,
    live: Bool_1D,
    loading: float,
    guarded: bool,
    factors: Complex_3D,
) -> None:
    """L L* = R / its mean diagonal + loading I, on the live sensors. L's diagonal holds its reciprocals.

    The frames `held_out`, which have these shares in R, are taken out of it.
    """
    rows = np.flatnonzero(live)
    scales, beam, power = np.zeros(len(matrices)), 0.0, 0.0
    for index, matrix in enumerate(matrices):
        for i in range(len(rows)):
            scales[index] += matrix[rows[i], rows[i]].real / len(rows)
            for j in range(i):
                beam += 2 * matrix[rows[i], rows[j]].real / (len(rows) * (len(rows) - 1))
        power += scales[index]
    if guarded and beam > 0:  # A lasting signal gets into R. Loading by the square of its SNR there protects it.
        loading *= 1 + (beam / max(power - beam, 1e-4 * power)) ** 2
    weights = np.empty(len(held_out))
    for index, matrix in enumerate(matrices):
        factor, scale = factors[index], 1 / scales[index] if scales[index] > 0 else 0.0
        for n in range(len(held_out)):
            weights[n] = shares[n] * _weight(held_out[n, index])
        for i in range(len(rows)):
            for j in range(i + 1):
                value = matrix[rows[i], rows[j]]
                for n in range(len(held_out)):
                    value -= weights[n] * held_out[n, index, rows[i]] * held_out[n, index, rows[j]].conjugate()
                value *= scale
                for k in range(j):
                    value -= factor[i, k] * factor[j, k].conjugate()
                factor[i, j] = value * factor[j, j].real if j < i else 1 / np.sqrt(value.real + loading)


@helper
def _estimate(factor: Complex_2D, row: Complex_1D, rows: Int_1D, post: float, work: Complex_2D) -> complex:
    """y = 1' R^-1 x / 1' R^-1 1, times 1 - post * (the noise expected in y from the rest of x) / |y|^2."""
    cross, look, power = 0j, 0.0, 0.0
    for i in range(len(rows)):
        data, one = row[rows[i]], 1 + 0j
        for k in range(i):
            data -= factor[i, k] * work[0, k]
            one -= factor[i, k] * work[1, k]
        data, one = data * factor[i, i].real, one * factor[i, i].real
        work[0, i], work[1, i] = data, one
        cross, look, power = (
            cross + one.conjugate() * data,
            look + squared_magnitude(one),
            power + squared_magnitude(data),
        )
    output = cross / look
    if post > 0 and squared_magnitude(output) > 0:
        output *= min(
            max(1 - post * (power / look / squared_magnitude(output) - 1) / (len(rows) - 1), _LEAST_GAIN), 1.0
        )
    return output


@kernel
def mvdr_frames(frames: Frames, settings: Settings, memory: Memory, out: Complex_2D) -> None:
    """Set out[i] to the adaptive beam of spectra[i + 1] less the plain one, after learning from the `later` frame.

    The factors are also made anew when the live sensors change.
    A post-filter needs a frame that R has not seen: otherwise the beam has already shrunk its signal, and its noise
    looks too small. So it makes the factors for every frame, without that frame and its two neighbours.
    """
    spectra, live, learning = frames.spectra, frames.live, frames.learning
    matrices, factors, factored, shares = memory.matrices, memory.factors, memory.factored, memory.shares
    retention, loading, guarded, post = settings.retention, settings.loading, settings.guarded, settings.post_filter
    work, held = np.empty((2, live.shape[1]), np.complex128), min(len(shares), 3) if post > 0 else 0
    out[:] = 0
    for frame in range(len(out)):
        for n in range(len(shares) - 1):
            shares[n] = shares[n + 1] * (retention if learning[frame] else 1.0)
        shares[-1] = learning[frame]
        if learning[frame]:
            _learn(frames.later[frame], frames.later_live[frame], retention, matrices)
        rows = np.flatnonzero(live[frame])
        if len(rows) < 2:
            factored[:] = False
            continue
        if held or frames.refresh[frame] or (factored != live[frame]).any():
            _factorise(matrices, spectra[frame : frame + held], shares, live[frame], loading, guarded, factors)
            factored[:] = live[frame]
        for index, row in enumerate(spectra[frame + 1]):
            out[frame, index] = _estimate(factors[index], row, rows, post, work) - row.sum() / len(rows)
