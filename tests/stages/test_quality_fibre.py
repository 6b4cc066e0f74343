"""`quality` on a fibre."""

import numpy as np
import pytest

from streamproc.report.loading.table_digest import TableDigest
from streamproc.report.loading.timeline import Timeline
from tests import references
from tests.fibres import body_wave, fibre_array, laid_out, strain_rate
from tests.support import make_chain, run, whole

RATE = 50
QUALITY = {"type": "quality", "band": [1, 8], "report_every": 60}
DISTANCES, POSITIONS, TANGENTS = laid_out([(0, 0), (0.4, 0), (0.4, 0.9)], 10)
FIBRE = fibre_array(DISTANCES, POSITIONS)


def recorded(kind, backazimuth, size):
    """A minute of noise, and a wave of half that length."""
    generator = np.random.default_rng(0)
    sent = references.band_noise(generator, 3000) * (np.abs(np.arange(3000) - 1500) < 750)
    wave = strain_rate(sent, RATE, POSITIONS, TANGENTS, *body_wave(kind, backazimuth, 0.25, 3))
    return generator.standard_normal(wave.shape) + size * wave / wave.std()


def checked(samples, cuts=(), array=FIBRE, **options):
    return run(make_chain(QUALITY | options, array=array, rate=RATE), whole(samples, start=0), cuts)


@pytest.mark.parametrize(
    ("kind", "backazimuth"), [("P", 90), ("P", 0), ("SH", 45)], ids=["loud leg", "deaf leg", "legs of opposite sign"]
)
def test_no_leg_is_masked_for_how_it_hears_a_wave(kind, backazimuth, caplog):
    results = checked(recorded(kind, backazimuth, 1000))
    assert np.isfinite(results["quality"]).all()
    (row,) = results["quality.health"]
    assert row[["status", "good", "distance_m", "last_distance_m", "channels"]].tolist() == ("ok", 1, 0, 1300, 131)
    assert not caplog.messages


def test_faulty_channels_are_masked_by_their_neighbours_and_listed_by_stretches():
    samples = recorded("P", 30, 1)
    samples[:41] *= 30  # A well-coupled leg.
    samples[10] /= 300  # As large as a tenth of the other leg.
    samples[60:64] *= 25  # A fade, and no louder than the first leg.
    samples[100, 1000] += 500
    samples[130] = 0
    results = checked(samples)
    assert np.flatnonzero(np.isnan(results["quality"]).any(axis=1)).tolist() == [10, 60, 61, 62, 63, 100, 130]
    health = results["quality.health"]
    assert health[health["status"] != "ok"][["channel", "status", "last_distance_m", "channels"]].tolist() == [
        ("XX.00010..HSF", "dead", 100, 1),
        ("XX.00060..HSF", "loud", 630, 4),
        ("XX.00100..HSF", "spiking", 1000, 1),
        ("XX.00130..HSF", "flat", 1300, 1),
    ]
    assert health["channels"].sum() == len(samples)
    assert health["good"] @ health["channels"] * 3000 == pytest.approx(np.isfinite(results["quality"]).sum())
    order = np.random.default_rng(0).permutation(len(samples))
    shuffled = checked(samples[order], range(77, 3000, 77), FIBRE.part(order.tolist()))
    np.testing.assert_array_equal(shuffled["quality"], results["quality"][order])
    assert shuffled["quality.health"].tobytes() == health.tobytes()


def test_a_reversed_channel_is_sought_only_if_that_is_asked_for():
    samples = recorded("P", 45, 10)
    samples[70] *= -1
    assert np.isfinite(checked(samples)["quality"]).all()
    assert np.flatnonzero(np.isnan(checked(samples, sick="leave_out")["quality"]).any(axis=1)).tolist() == [70]


def test_the_report_gives_a_channel_the_health_of_its_stretch():
    samples = recorded("P", 30, 1)
    samples[50, :1500] = 0
    health = checked(samples, report_every=30)["quality.health"]
    described = {"columns": health.dtype.names, "table_kind": "health"}
    digest = TableDigest("quality.health", described, Timeline(0, 60 * 10**9), [health])
    assert digest.health["XX.00050..HSF"][:, 1].tolist() == [0, 1]
