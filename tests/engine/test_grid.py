from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamproc.engine.grid import Grid
from streamproc.times import format_day, format_time, parse_time


@settings(max_examples=200)
@given(st.sampled_from([20, 30, 0.1, 1 / 3, 62.5, 7000]), st.integers(-(2**61), 2**61))
def test_index_is_the_first_sample_at_or_after_a_time(rate, time):
    grid = Grid.at(rate)
    index = grid.index(time)
    assert grid.time(index - 1) < time <= grid.time(index)
    assert abs(grid.time(index) - index / grid.exact_rate * 10**9) <= Fraction(1, 2)


@pytest.mark.parametrize(
    ("rate", "nominal"), [(19.99998, 20), (0.10000000149, "1/10"), (62.5, "125/2"), (100 / 3, "100/3")]
)
def test_a_measured_rate_finds_its_nominal_one(rate, nominal):
    assert Grid.near(rate).exact_rate == Fraction(nominal)


def test_times():
    assert parse_time("1970-01-01T00:00:01.000000002Z") == 1_000_000_002
    assert parse_time("1970-01-01 01:00:00+01:00") == parse_time("1970-01-01") == 0
    assert parse_time("1969-12-31T23:59:59.75") == -250_000_000
    assert (format_time(-250_000_000), format_day(-1)) == ("1969-12-31T23:59:59.750000Z", "1969-12-31")
