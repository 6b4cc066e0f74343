"""Plane waves in flat elastic layers over a half-space, by Haskell's matrices (TI 1968, III.A).

With z down and the wave exp(i omega (p x - t)), the P-SV vector is (u_x, u_z / i, t_zx / omega, t_zz / (i omega)) and
the SH vector is (u_y, t_zy / omega). Each obeys d/dz = omega A, and a layer's matrix is exp(omega A h).
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from streamproc.limits import check_memory
from streamproc.options import Options, Positive
from streamproc.theory.spectra import Floats, Spectra

Wave = Literal["p", "rayleigh", "love"]

_MOST_GROWTH = 6.0  # Nepers in one step. Beyond this the faster-growing solution would swamp the other.
_STEP_BYTES = 600  # Python's own, for a step's tuple and arrays, by sys.getsizeof.


class Layer(Options):
    """A solid layer. The last one is the half-space."""

    thickness: float | None = Field(None, gt=0, le=6371)
    """km. The half-space has none."""
    vp: Positive
    """P velocity, km/s."""
    vs: Positive
    """S velocity, km/s."""
    density: Positive
    """g/cm3."""

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if 3 * self.vp**2 <= 4 * self.vs**2:
            raise ValueError(
                f"this layer is unphysical: vp ({self.vp:g}) must exceed 1.155 times vs ({self.vs:g}), "
                "or its bulk modulus is negative"
            )
        return self


def check_thicknesses(layers: Sequence[Layer]) -> None:
    if any((layer.thickness is None) != (layer is layers[-1]) for layer in layers):
        raise ValueError("every layer needs a thickness but the last, which is the half-space and takes none")


class Earth(Options):
    """A stack of flat layers over a half-space."""

    layers: list[Layer] = Field(min_length=1, max_length=200)
    """From the surface down."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_thicknesses(self.layers)
        return self


class Motion(NamedTuple):
    """A wave's motion at each depth, for unit motion at the surface: upward, or transverse for Love.

    The spectra are as NumPy's forward transform.
    """

    radial: Spectra
    """Along the way that the wave travels."""
    transverse: Spectra
    """90 degrees clockwise from that."""
    up: Spectra
    vertical_strain: Spectra
    """For each km."""


def _system(layer: Layer, slowness: Floats, wave: Wave) -> Floats:
    """Return the layer's system matrix A, (slownesses, size, size)."""
    rigidity, modulus = layer.density * layer.vs**2, layer.density * layer.vp**2
    ratio, p, zero = 1 - 2 * rigidity / modulus, slowness, np.zeros_like(slowness)
    if wave == "love":
        return np.moveaxis(np.array([[zero, zero + 1 / rigidity], [rigidity * p**2 - layer.density, zero]]), 2, 0)
    rows = [
        [zero, p, zero + 1 / rigidity, zero],
        [-p * ratio, zero, zero, zero + 1 / modulus],
        [2 * rigidity * (1 + ratio) * p**2 - layer.density, zero, zero, p * ratio],
        [zero, zero - layer.density, -p, zero],
    ]
    return np.moveaxis(np.array(rows), 2, 0)


def _layer_matrix(layer: Layer, slowness: Floats, wave: Wave, omega_depth: float) -> Floats:
    """Return the propagator exp(A omega_depth). A^2 has the eigenvalues p^2 - 1 / v^2, so it is a cubic in A."""
    system = _system(layer, slowness, wave)
    identity = np.eye(system.shape[1])
    shear, compression = ((slowness**2 - velocity**-2)[:, None, None] for velocity in (layer.vs, layer.vp))

    def part(eigenvalue: Floats) -> Floats:
        angle = np.sqrt(-eigenvalue + 0j) * omega_depth
        return np.asarray(np.cos(angle).real * identity + omega_depth * np.sinc(angle / np.pi).real * system)

    if wave == "love":
        return part(shear)
    square = system @ system
    both = (square - shear * identity) @ part(compression) - (square - compression * identity) @ part(shear)
    return np.asarray(both / (compression - shear))


def _half_space(layer: Layer, p: Floats, wave: Wave) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the half-space's solutions, (slownesses, size, solutions), and the nu of each one's exp(-omega nu z).

    A surface wave only decays. A P wave comes up, and sends P and S back down.
    """
    rigidity = layer.density * layer.vs**2
    nu_p, nu_s = (np.sqrt(p**2 - velocity**-2 + 0j).conj() for velocity in (layer.vp, layer.vs))
    bend = layer.density - 2 * rigidity * p**2
    if wave == "love":
        columns, rates = [[np.ones_like(p), -rigidity * nu_s]], [nu_s]
    else:
        rates = [nu_s, nu_p, -nu_p] if wave == "p" else [nu_s, nu_p]
        columns = [[nu_s, p, bend, -2 * rigidity * p * nu_s]]
        columns += [[p, nu, -2 * rigidity * p * nu, bend] for nu in rates[1:]]
    solutions = np.array(columns).transpose(2, 1, 0)
    return solutions if wave == "p" else solutions.real, np.array(rates).T


def _layer_at(layers: Sequence[Layer], depth: float) -> Layer:
    return layers[int(np.searchsorted(_interfaces(layers), depth, side="right")) - 1]


def _interfaces(layers: Sequence[Layer]) -> Floats:
    return np.cumsum([0.0, *(layer.thickness or 0.0 for layer in layers[:-1])])


def _propagate_up(
    layers: Sequence[Layer], wave: Wave, omega: float, slowness: Floats, stops: Sequence[float] = ()
) -> list[tuple[float, NDArray[Any], NDArray[Any]]]:
    """Carry the half-space's solutions to the surface, as (depth, Q, R) for each step.

    The plain product of the layers' matrices loses all precision at short wavelengths. So each step's result is
    factored as Q R, and only the orthonormal Q goes on.
    """
    interfaces = _interfaces(layers)
    basis = _half_space(layers[-1], slowness, wave)[0]
    size = basis.nbytes * (1 + basis.shape[2] / basis.shape[1]) + _STEP_BYTES  # Of one step's Q and R.
    check_memory(
        size * omega * slowness.max() * interfaces[-1] / _MOST_GROWTH,
        f"a wave of {omega / (2 * np.pi):.3g} Hz in {interfaces[-1]:g} km of layers",
        "Check that thicknesses are in km. Leave out the deep layers, or use lower modes or frequencies.",
    )
    steps = [(float(interfaces[-1]), basis, np.eye(basis.shape[2])[None])]
    for lower, upper in pairwise(sorted({*interfaces, *(z for z in stops if z < interfaces[-1])}, reverse=True)):
        count = int(omega * slowness.max() * (lower - upper) / _MOST_GROWTH) + 1
        matrix = _layer_matrix(_layer_at(layers, upper), slowness, wave, omega * (upper - lower) / count)
        for depth in np.linspace(lower, upper, count + 1)[1:]:
            basis, factor = np.linalg.qr(matrix @ basis)
            signs = np.sign(np.diagonal(factor, axis1=1, axis2=2).real)  # They keep the determinant continuous.
            basis = basis * signs[:, None, :]
            steps.append((float(depth), basis, factor * signs[:, :, None]))
    return steps


def phase_velocity(layers: Sequence[Layer], wave: Wave, frequency: float, mode: int = 0) -> float:
    """Return the phase velocity of a Rayleigh or Love mode in km/s, or NaN below the mode's cut-off.

    It is the velocity at which the surface can be free of stress.
    """
    omega, fastest = 2 * np.pi * frequency, layers[-1].vs * (1 - 1e-9)

    def signs(velocities: Floats) -> NDArray[np.bool_]:
        surface = _propagate_up(layers, wave, omega, 1 / velocities)[-1][1]
        return np.asarray(np.linalg.det(surface[:, surface.shape[2] :]) > 0)

    candidates = [np.linspace(0.6 * min(layer.vs for layer in layers), fastest, 200)]
    for layer in layers[:-1]:  # Modes crowd just above a layer's S velocity, half a cycle of vertical phase apart.
        vertical = np.arange(8 * (mode + 2)) * np.pi / 8 / (omega * (layer.thickness or 1))
        candidates.append((layer.vs**-2 - vertical[vertical**2 < layer.vs**-2 - fastest**-2] ** 2) ** -0.5)
    velocities = np.unique(np.concatenate(candidates))
    for wanted in (mode, 0, 0, 0, 0, 0):
        changes = np.flatnonzero(np.diff(signs(velocities)))
        if len(changes) <= wanted:
            return np.nan
        velocities = np.linspace(velocities[changes[wanted]], velocities[changes[wanted] + 1], 33)
    return float(velocities.mean())


def motion(layers: Sequence[Layer], wave: Wave, frequency: float, slowness: float, depths: Floats) -> Motion:
    """Return a wave's motion at these depths in km: a surface wave's eigenfunctions.

    `slowness` is a mode's own, or any at which P travels in the half-space.
    """
    omega, p = 2 * np.pi * frequency, np.array([slowness])
    steps = _propagate_up(layers, wave, omega, p, depths.tolist())
    surface = steps[-1][1][0]
    mixture = np.linalg.svd(surface[len(surface) // 2 :])[2][-1].conj()  # The one that leaves no stress.
    vectors = {}
    for depth, basis, factor in reversed(steps):
        vectors[depth] = basis[0] @ mixture
        mixture = np.linalg.solve(factor[0], mixture)
    solutions, rates = _half_space(layers[-1], p, wave)
    for depth in depths[depths > steps[0][0]]:
        vectors[depth] = solutions[0] @ (mixture * np.exp(-omega * rates[0] * (depth - steps[0][0])))
    found, none = np.array([vectors[depth] for depth in depths], complex), np.zeros(len(depths), complex)
    if wave == "love":
        return Motion(none, (found[:, 0] / vectors[0][0]).conj(), none, none)
    found /= -1j * vectors[0][1]
    slopes = np.array([_system(_layer_at(layers, z), p, wave)[0, 1] @ v for z, v in zip(depths, found, strict=True)])
    return Motion(found[:, 0].conj(), none, (-1j * found[:, 1]).conj(), (1j * omega * slopes).conj())
