"""Grouping time-frequency pixels into families: neighbours in time, frequency and direction."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamproc.engine.state import State, from_records, to_records


def _combined(by: Callable[[tuple[float, float]], float]) -> Any:
    return field(metadata={"by": by})


@dataclass
class Family:
    """A PMCC family of one pixel or many. Times are grid indices, and each field says how two families combine."""

    first: float = _combined(min)
    last: float = _combined(max)
    open_until: float = _combined(max)
    lowest_band: float = _combined(min)
    highest_band: float = _combined(max)
    channels: float = _combined(max)
    power: float = _combined(max)
    pixels: float = _combined(sum)
    semblance: float = _combined(sum)
    frequency: float = _combined(sum)
    weight: float = _combined(sum)
    """1 / the slowness's variance. The next five are multiplied by it."""
    east: float = _combined(sum)
    north: float = _combined(sum)
    east_east: float = _combined(sum)
    east_north: float = _combined(sum)
    north_north: float = _combined(sum)

    @classmethod
    def many(cls, **columns: ArrayLike) -> list["Family"]:
        """Return a family for each row of these columns."""
        rows = np.column_stack(np.broadcast_arrays(*(columns[each.name] for each in fields(cls))))
        return [cls(*row) for row in rows.astype(float).tolist()]

    @property
    def slowness(self) -> tuple[float, float]:
        return self.east / self.weight, self.north / self.weight

    @property
    def scatter(self) -> list[list[float]]:
        """The covariance of the pixels' slowness vectors."""
        x, y = self.slowness
        xy = self.east_north / self.weight - x * y
        return [[self.east_east / self.weight - x * x, xy], [xy, self.north_north / self.weight - y * y]]

    def merge(self, other: "Family") -> None:
        for each in fields(self):
            setattr(self, each.name, each.metadata["by"]((getattr(self, each.name), getattr(other, each.name))))


class Families:
    """Clusters pixels into families.

    Pixels come in time order. Two directions are alike within `share` of their slowness, plus `floor`.
    """

    def __init__(self, state: State, share: float, floor: float, longest: int) -> None:
        self._state, self._share, self._floor, self._longest = state, share, floor, longest
        state["families"] = to_records([], Family)

    def update(self, pixels: list[Family], now: int) -> list[Family]:
        """Add all the pixels up to `now`. Returns finished families, in order, once no earlier one can follow."""
        families = from_records(self._state["families"], Family)
        finished = []
        for pixel in pixels:
            finished += self._take_finished(families, pixel.first)
            matching = [
                family for family in families if self._is_open(family, pixel.first) and self._matches(family, pixel)
            ]
            if not matching:
                families.append(pixel)
                continue
            matching[0].merge(pixel)
            for other in matching[1:]:
                matching[0].merge(other)
                families.remove(other)
        finished += self._take_finished(families, now)
        self._state["families"] = to_records(families, Family)
        return finished

    def _is_open(self, family: Family, now: float) -> bool:
        return now <= min(family.open_until, family.first + self._longest)

    def _take_finished(self, families: list[Family], now: float) -> list[Family]:
        finished = []
        while families and not self._is_open(families[0], now):
            finished.append(families.pop(0))
        return finished

    def _matches(self, family: Family, pixel: Family) -> bool:
        if not family.lowest_band - 2 <= pixel.lowest_band <= family.highest_band + 2:
            return False
        (x, y), (east, north) = family.slowness, pixel.slowness
        # A pixel of low frequency is less certain, and is allowed twice its own error more.
        allowed = self._share * (x * x + y * y) ** 0.5 + self._floor + 2 * pixel.weight**-0.5
        return bool((east - x) ** 2 + (north - y) ** 2 < allowed**2)
