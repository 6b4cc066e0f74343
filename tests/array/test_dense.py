"""The short cuts that keep thousands of channels cheap give what the plain way would."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from streamproc.metadata.station import match_patterns, matches
from tests.support import make_array

_GENERATOR = np.random.default_rng(0)


@pytest.mark.parametrize(
    "xy",
    [
        _GENERATOR.standard_normal((200, 2)),
        np.outer(_GENERATOR.random(30), (0, 3)),
        np.indices((5, 4)).reshape(2, -1).T,
    ],
)
def test_the_aperture_is_the_longest_of_all_distances(xy):
    assert make_array(np.array(xy, float)).aperture == pytest.approx(pdist(xy).max())


def test_patterns_that_are_looked_up_fit_as_any_other():
    channels = ["XX.A..SHZ", "XX.A.00.SHZ", "yy.a..shz", "XX.AB..SHN"]
    patterns = ["a", "XX.A", "xx.a.--.shz", "XX.A.00", "YY.A..SHZ", "A?", "*Z", "XX", "[XY]*.A"]
    expected = [[n for n, channel in enumerate(channels) if matches(channel, pattern)] for pattern in patterns]
    assert list(match_patterns(channels, patterns)) == expected
