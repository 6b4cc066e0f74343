"""The sample rate that a rounded interval stands for."""

from fractions import Fraction

_ROUNDING = 5e-7
"""A few steps of a single-precision number, or half the last of seven digits."""


def intended_rate(interval: float) -> float:
    """The simplest rate that the interval, in seconds, is a rounding of: 0.016666668 is 60 Hz, and 0.0156 is itself."""
    exact = 1 / Fraction(interval)
    simple = [
        exact.limit_denominator(1),
        1 / (Fraction(f"{interval:.4g}")),
        *(exact.limit_denominator(limit) for limit in (10, 100)),
        1 / (Fraction(f"{interval:.6f}") or Fraction(interval)),
    ]
    return float(next((rate for rate in simple if abs(rate / exact - 1) < _ROUNDING), exact))
