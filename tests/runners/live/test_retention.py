import pytest

from streamproc.runners.live.retention import first_day_kept
from streamproc.times import parse_time

YEAR_GAP = ("2020-03-20", "2021-03-20")


@pytest.mark.parametrize(
    ("data", "host", "gaps", "first"),
    [
        ("2020-03-20T12:00", "2020-03-20T12:00", [], "2020-03-10"),
        ("2020-03-20", "2030-01-01", [], "2020-03-10"),
        ("2021-03-20", "2020-03-20", [], "2020-03-10"),
        ("2021-03-22", "2021-03-22", [YEAR_GAP], "2020-03-11"),
        ("2021-04-05", "2021-04-05", [YEAR_GAP], "2021-03-26"),
        ("2020-03-20", "1970-01-02", [], "1969-12-23"),
    ],
    ids=["agreed", "playback", "data ahead", "both leapt", "long after a gap", "host not set"],
)
def test_a_day_goes_only_when_both_clocks_find_it_old(data, host, gaps, first):
    spans = [tuple(map(parse_time, gap)) for gap in gaps]
    assert first_day_kept(10, parse_time(data), parse_time(host), spans) == first
