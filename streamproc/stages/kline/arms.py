"""Finding the straight, evenly spaced lines of sensors in an array."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import ONE_POINT_KM
from streamproc.theory.spectra import Floats

LEAST_ELEMENTS = 4
TOLERANCE = 0.1
"""How far an element may stand from its place, as a share of the spacing."""

_NEIGHBOURS = 8  # An arm is sought from each sensor towards this many of its nearest.


@dataclass(frozen=True, eq=False)
class Arm:
    """A straight, evenly spaced line of sensors.

    `slots` has the sensor at each step of `spacing` km along the unit vector `direction`, or -1 for none.
    """

    slots: NDArray[np.int64]
    direction: Floats
    spacing: float

    @property
    def rows(self) -> NDArray[np.int64]:
        return self.slots[self.slots >= 0]

    @property
    def azimuth(self) -> float:
        """The arm's azimuth in degrees, from -22.5 up to 157.5. The cut avoids the usual directions of arms."""
        return float(np.degrees(np.arctan2(*self.direction)))

    def __str__(self) -> str:
        return f"{len(self.rows)} sensors {self.spacing:.3g} km apart towards {round(self.azimuth) % 360} deg"


def find_arms(positions: Floats) -> list[Arm]:
    """Return the lines of four or more sensors, of which three are neighbours, the fullest first.

    Two share at most a sensor.
    """
    points = positions[:, 0] + 1j * positions[:, 1]
    found: list[Arm] = []
    grown: set[tuple[int, int]] = set()  # Neighbours on an arm, from which the same arm would grow again.
    for first, point in enumerate(points):
        distances = np.abs(points - point)
        others = np.flatnonzero(distances > ONE_POINT_KM)
        for second in others[np.argsort(distances[others])[:_NEIGHBOURS]].tolist():
            if (first, second) not in grown and (arm := _grow(points, point, points[second] - point)):
                found.append(arm)
                grown |= {*pairwise(arm.slots.tolist()), *pairwise(arm.slots[::-1].tolist())}
    arms: list[Arm] = []
    used: set[tuple[int, int]] = set()
    for arm in sorted(found, key=lambda each: (-len(each.rows), round(each.spacing, 3), round(each.azimuth))):
        if used.isdisjoint(pairs := set(combinations(sorted(arm.rows.tolist()), 2))):
            arms.append(arm)
            used |= pairs
    return arms


def _grow(points: NDArray[np.complex128], origin: complex, step: complex) -> Arm | None:
    """Return the arm that extends one pair of sensors, or None.

    The line is refitted as it lengthens, because one pair's small errors would add up along it.
    """
    if np.count_nonzero(np.abs(np.sin(np.angle((points - origin) / step))) < 3 * TOLERANCE) < LEAST_ELEMENTS:
        return None
    for reach in (2**doublings for doublings in range(1, 11)):
        places = (points - origin) / step
        near = np.flatnonzero((np.abs(places - np.rint(places.real)) < 2 * TOLERANCE) & (np.abs(places) < reach + 0.5))
        numbers, first = np.unique(np.rint(places.real[near]), return_index=True)
        rows = near[first]
        if len(rows) < min(reach, 3):
            return None
        centred = numbers - numbers.mean()
        step = centred @ points[rows] / (centred @ centred)
        origin = points[rows].mean() - step * numbers.mean()
        if (np.abs(places) < reach).all():
            break
    fits = np.abs((points[rows] - origin) / step - numbers) <= TOLERANCE
    rows, numbers = rows[fits], numbers[fits].astype(int)
    if len(rows) < LEAST_ELEMENTS or not (numbers[2:] - numbers[:-2] == 2).any():
        return None
    slots = np.full(numbers[-1] - numbers[0] + 1, -1)
    slots[numbers - numbers[0]] = rows
    if not -22.5 <= np.degrees(np.arctan2(step.real, step.imag)) < 157.5:
        slots, step = slots[::-1], -step
    return Arm(slots, np.array([step.real, step.imag]) / abs(step), float(abs(step)))
