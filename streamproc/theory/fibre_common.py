"""The fit of a plane wave on a bent fibre together with a signal that is common to all channels.

An interrogator adds such a signal. `common_mode` leaves one too, which is made of the wave itself. A wave that is
about as long as the fibre is much like it, so fitting the two in turns stalls far from the truth. Here both waveforms
are projected out at each frequency, and the slowness and the wave's pattern follow by Gauss and Newton's method.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamproc.theory.spectra import Floats, Spectra, phasors

# Each of these is a judgement. Radians are of phase, rms over the channels.
_SEARCHED_RADIANS = 8  # A wave that runs along one leg and meets another broadside may pass for a far longer one.
_NODE_RADIANS = 0.35
_MOST_STEPS, _LONGEST_STRIDE, _SHORTEST_STRIDE = 12, 0.4, 1e-3
_MODES_FISHER = 5  # From which each pattern gets its own waveform. One waveform in noise gives 1.
_RIDGE = 1e-6  # Keeps the waveforms finite at zero slowness, where a wave may be just like the common signal.


class WaveAndCommon(NamedTuple):
    """A wave's slowness, its covariance with the common signal unknown, and that, (frequencies, snapshots, 1)."""

    slowness: Floats
    covariance: Floats
    common: Spectra


class _Trial(NamedTuple):
    """The best waveforms for one slowness and some `shapes`, (modes, channels)."""

    slowness: Floats
    shapes: Floats
    carrier: Spectra
    """(frequencies, 1, channels)."""
    columns: Spectra
    """(frequencies, modes + 1, channels). The last is the common signal's."""
    solver: Spectra
    """Turns channels into the columns' waveforms."""
    waves: Spectra
    """(frequencies, snapshots, modes + 1)."""
    rest: Spectra

    @property
    def misfit(self) -> float:
        return float(np.vdot(self.rest, self.rest).real)


class CommonFit:
    """The fit to `spectra`, (frequencies, snapshots, channels), of which each channel is multiplied by its `scales`.

    `basis` holds the patterns, so scaled, as orthonormal rows. `delays` turns slownesses into the channels' delays.
    A change p of slowness turns the phases by the mean square p' `lobe` p, and no component tops `reach`.
    """

    def __init__(
        self,
        spectra: Spectra,
        scales: Floats,
        basis: Floats,
        omegas: Floats,
        delays: Callable[[Floats], Floats],
        lobe: Floats,
        reach: float,
    ) -> None:
        self._size = float(np.linalg.norm(scales))
        self._spectra, self._ones, self._basis = spectra * scales, scales / self._size, basis
        self._omegas, self._delays, self._lobe, self._reach = omegas[:, None, None], delays, lobe, reach

    def near(self, start: Floats, searches: bool) -> WaveAndCommon:
        """Return the best fit from this slowness; or, if it `searches`, from the best of the faster waves."""
        nodes = np.vstack([start, self._nodes()]) if searches else start[None]
        one = self._descend(self._best_of(nodes))
        several = self._descend(self._trial(one.slowness, self._basis))
        rank, channels = self._basis.shape
        noise = several.misfit / max(channels - rank - 1, 1) + 1e-300
        best = several if one.misfit - several.misfit > _MODES_FISHER * (rank - 1) * noise else one
        return WaveAndCommon(best.slowness, self._covariance(best), best.waves[..., -1:] / self._size)

    def _nodes(self) -> Floats:
        """Return the slownesses that are searched, on the main lobe's axes. A line has none across it."""
        squares, axes = np.linalg.eigh(self._lobe)
        radians = np.sqrt(np.abs(squares)) + 1e-300
        radii = np.minimum(_SEARCHED_RADIANS / radians, self._reach)
        halves = np.round(radii * radians / _NODE_RADIANS).astype(int)
        steps = (np.arange(-half, half + 1) / max(half, 1) for half in halves)
        disc = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2)
        return np.asarray(disc[np.hypot(*disc.T) <= 1] * radii @ axes.T)

    def _best_of(self, nodes: Floats) -> _Trial:
        """Return the node at which one waveform explains most of what is not common, with its best shape."""
        unlike = self._spectra - (self._spectra @ self._ones)[..., None] * self._ones
        powers, delays, rank = np.square(np.abs(unlike)).sum(axis=(1, 2)), self._delays(nodes), len(self._basis)
        heard, overlaps = [], []
        for omega, snapshots in zip(self._omegas.ravel(), unlike, strict=True):
            steering = phasors(omega * delays)
            heard.append(steering @ (snapshots[:, None] * self._basis).mT.astype(np.complex64))
            overlaps.append(steering @ (self._ones * self._basis).T.astype(np.complex64))
        sums, alike = np.array(heard, complex), np.array(overlaps, complex)
        # The power that each sum of patterns keeps without its common part, (frequencies, nodes, rank, rank).
        kept = (1 + 10 * _RIDGE) * np.eye(rank) - (alike[..., None] * alike[..., None, :].conj()).real
        whitening = np.linalg.inv(np.linalg.cholesky(np.average(kept, axis=0, weights=powers + 1e-300)))
        moments = np.einsum("fsni,fsnj->nij", sums, sums.conj()).real
        mixes = np.matvec(whitening.mT, np.linalg.eigh(whitening @ moments @ whitening.mT)[1][..., -1])
        explained = np.square(np.abs(np.vecdot(mixes, sums))).sum(axis=1) / np.vecdot(mixes, np.matvec(kept, mixes))
        best = explained.sum(axis=0).argmax()
        return self._trial(nodes[best], mixes[best, None] @ self._basis)

    def _trial(self, slowness: Floats, shapes: Floats) -> _Trial:
        shapes = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
        carrier = phasors(-self._omegas * self._delays(slowness)).astype(complex)
        columns = np.concatenate([carrier * shapes, np.broadcast_to(self._ones, carrier.shape)], axis=1)
        solver = columns.conj().mT @ np.linalg.inv(columns @ columns.conj().mT + _RIDGE * np.eye(len(shapes) + 1))
        waves = self._spectra @ solver
        return _Trial(slowness, shapes, carrier, columns, solver, waves, self._spectra - waves @ columns)

    def _linearised(self, trial: _Trial) -> tuple[Floats, Floats, Floats]:
        """Return the normal matrix, each channel's pull on the unknowns, and the patterns that one shape may take in.

        The unknowns are the slowness and then the shares of those patterns.
        """
        others = np.linalg.svd(trial.shapes @ self._basis.T)[2][len(trial.shapes) :] @ self._basis
        wave, nudge = trial.waves[..., :-1] @ trial.columns[:, :-1], 1e-6 * self._reach
        slopes = (self._delays(trial.slowness + nudge * np.eye(2)) - self._delays(trial.slowness)) / nudge
        changes = np.array(
            [-1j * self._omegas * each * wave for each in slopes]
            + [trial.waves[..., :1] * trial.carrier * each for each in others]
        )
        changes -= changes @ trial.solver @ trial.columns
        flat = changes.reshape(len(changes), -1)
        bounds = np.diag([3 / self._reach**2] * 2 + [1.0] * len(others)) * (trial.misfit / trial.rest.size + 1e-300)
        return (flat.conj() @ flat.T).real + bounds, (changes.conj() * trial.rest).real.sum(axis=(1, 2)), others

    def _descend(self, trial: _Trial) -> _Trial:
        longest = _LONGEST_STRIDE
        for _ in range(_MOST_STEPS):
            normal, pulls, others = self._linearised(trial)
            step = np.linalg.solve(normal, pulls.sum(axis=1))
            length = float(np.sqrt(abs(step[:2] @ self._lobe @ step[:2]) + step[2:] @ step[2:]))
            if (stride := min(length, longest)) < _SHORTEST_STRIDE:
                break
            step *= stride / length
            slowness = np.clip(trial.slowness + step[:2], -self._reach, self._reach)
            moved = self._trial(slowness, trial.shapes + step[2:] @ others)
            trial, longest = (moved, longest) if moved.misfit < trial.misfit else (trial, stride / 3)
        return trial

    def _covariance(self, trial: _Trial) -> Floats:
        """It follows from the scatter of the channels' pulls, and so counts their errors of gain, which matter here."""
        normal, pulls, _ = self._linearised(trial)
        moves = np.linalg.solve(normal, pulls)[:2]
        return np.asarray(moves @ moves.T)
