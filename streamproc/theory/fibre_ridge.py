"""The ridge in the slowness plane that one straight leg of a fibre gives, and the search along it."""

import math

import numpy as np
from numpy.typing import NDArray

from streamproc.theory.spectra import Floats, phasors

# Each of these is a judgement, as those of fibre_fit.py are.
_SCAN_STRIDE = 0.2  # Radians of phase, rms over the channels.
_HEADINGS = 18  # Bins of the tangent's azimuth. A leg fills two at most.
_TIE_KM = 1e-6  # The length that is granted to a leg of one channel.
_ALIKE_SHARE = 0.8  # Of a leg's beam, that must be another's waveform for them to have one wave beyond doubt.
_SIDELOBE_SHARE = 0.05  # Of a leg's highest beam, under which another is only its sidelobe.


def ridge_axis(positions: Floats, tangents: Floats, amplitudes: Floats) -> Floats:
    """Return the unit vector at right angles to the legs, all of one heading, that hold most of a wave."""
    east, north, _ = tangents.T
    doubled = np.square(east + 1j * north)  # A fibre that comes back has the same ridge.
    weights = np.square(amplitudes) * np.abs(doubled)
    bins = np.floor(np.angle(doubled) / (2 * np.pi) * _HEADINGS).astype(int) % _HEADINGS
    sums = np.bincount(bins, weights, _HEADINGS)
    is_on_leg = (bins - (sums + np.roll(sums, -1)).argmax()) % _HEADINGS < 2
    # A ridge is too narrow to be followed by the tangents, so the heading is that of each leg's own positions.
    legs, weights, places = np.cumsum(~is_on_leg), weights * is_on_leg + 1e-300, positions.T.copy()
    for axis in places:
        axis -= (np.bincount(legs, weights * axis) / (np.bincount(legs, weights) + 1e-300))[legs]
    heading = np.angle(weights @ (np.square(places[0] + 1j * places[1]) + _TIE_KM**2 * doubled)) / 2
    return np.array([-np.sin(heading), np.cos(heading)])


class Ridge:
    """Evenly spaced slownesses along an `axis`, one of them `through`, as far as no component tops `reach`."""

    def __init__(self, positions: Floats, axis: Floats, through: Floats, lobe: Floats, reach: float) -> None:
        self._positions, self.axis = positions, axis
        self.step: float = min(_SCAN_STRIDE / math.sqrt(abs(axis @ lobe @ axis) + 1e-300), reach / 10)
        half = int(3 * reach / self.step)
        offsets = self.step * np.arange(-half, half + 1)
        self.offsets = offsets[(np.abs(through + offsets[:, None] * axis).max(axis=1) <= reach) | (offsets == 0)]
        self.nodes = through + self.offsets[:, None] * axis

    def scan(self, aligned: NDArray[np.complex64], omegas: Floats, basis: Floats) -> Floats:
        """Return each mode's excess at each node, (nodes, modes).

        `aligned` is (frequencies, snapshots, channels), in units of their noise and aligned on `through`. `basis` holds
        the fibre's patterns, as orthonormal rows.
        """
        count, rates = len(self.offsets), -np.outer(omegas, self._positions @ self.axis)[:, None]
        # A node is a long stride and a short one, so that few phasors are needed.
        side = int(np.ceil(np.sqrt(count)))
        long = phasors(rates * self.offsets[::side, None])
        short = phasors(rates * (self.offsets[:side, None] - self.offsets[0]))
        basis, moments = basis.astype(np.float32), np.zeros((long.shape[1] * side, *[len(basis)] * 2))
        for snapshot in aligned.swapaxes(0, 1):
            sums = np.stack([(long * (snapshot * row)[:, None]) @ short.mT for row in basis], axis=-1)
            sums = sums.reshape(len(sums), -1, len(basis)).swapaxes(0, 1).astype(complex)
            moments += (sums.conj().mT @ sums).real
        powers = np.linalg.eigvalsh(moments[:count] / aligned[..., 0].size)[:, ::-1]
        return np.maximum(powers - 1, 0)


def best_node(excess: Floats) -> int:
    """Return the node of a ridge, from its modes' excess, at which the rest of the fibre adds most to the first mode.

    Where another wave's ridge crosses, the rest is loud but unlike. A fainter place where it is alike then goes first.
    """
    best, alone = int(excess[:, 0].argmax()), excess[:, 0].min()
    added, rest = excess[:, 0] - alone, excess.sum(axis=1) - alone
    is_alike = (added > _ALIKE_SHARE * rest) & (added > _SIDELOBE_SHARE * rest[best])
    is_a_ridge = alone > added[best]
    return int((added * is_alike).argmax()) if is_a_ridge and is_alike.any() else best
