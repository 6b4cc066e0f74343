"""The common sample grid: sample index = time since 1970 times the rate."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from streamproc.times import SECOND

RATE_TOLERANCE = 1e-3
"""The relative difference within which two rates are one nominal rate on imperfect clocks."""


@dataclass(frozen=True)
class Grid:
    """A sample grid anchored at 1970. Its rate is an exact fraction, so indices and times never drift apart."""

    exact_rate: Fraction

    @classmethod
    def at(cls, rate: float) -> Self:
        return cls(Fraction(rate).limit_denominator(10**6))

    @classmethod
    @lru_cache(256)  # Thousands of channels ask for the same one.
    def near(cls, rate: float) -> Self:
        """Return the grid for a measured rate: 19.99998 Hz is 20 Hz, and 0.1000001 Hz is one sample in 10 s."""
        exact = Fraction(rate)
        for limit in (1, 10, 100, 1000):
            simple = exact.limit_denominator(limit) if rate >= 1 else 1 / (1 / exact).limit_denominator(limit)
            if abs(simple / exact - 1) < RATE_TOLERANCE / 10:
                return cls(simple)
        return cls.at(rate)

    @cached_property
    def rate(self) -> float:
        return float(self.exact_rate)

    def accepts(self, rate: float) -> bool:
        return abs(rate / self.rate - 1) <= RATE_TOLERANCE

    def time(self, index: int) -> int:
        """Return the time of a sample, to the nearest nanosecond."""
        numerator, denominator = self.exact_rate.as_integer_ratio()
        return (2 * int(index) * SECOND * denominator + numerator) // (2 * numerator)

    def times(self, indices: NDArray[np.int64]) -> NDArray[np.int64]:
        if (period := SECOND / self.exact_rate).denominator == 1:
            return indices.astype(np.int64) * period.numerator
        return np.array([self.time(index) for index in indices.tolist()], np.int64)

    def index(self, time: int) -> int:
        """Return the index of the first sample whose `time` is at or after this one."""
        numerator, denominator = self.exact_rate.as_integer_ratio()
        return -((1 - 2 * time) * numerator // (2 * SECOND * denominator))

    def position(self, time: int, parts: int) -> int:
        """Return where a time falls on the grid, to the nearest 1 / parts of a sample and in those units."""
        numerator, denominator = self.exact_rate.as_integer_ratio()
        return (2 * time * parts * numerator + SECOND * denominator) // (2 * SECOND * denominator)

    def samples(self, seconds: float) -> int:
        """Return a duration as a whole number of samples, at least one."""
        return max(1, round(seconds * self.rate))
