import numpy as np
import pytest

import streamproc
from streamproc.errors import UserError
from tests import references
from tests.support import XY, decibels, during, make_chain, run, whole

OKHOTSK, EMPTY, HINDU_KUSH = (306.3, 0.0608), (238.5, 0.05), (352.9, 0.0484)


def signals(*directions):
    return {f"s{n}": {"backazimuth": b, "slowness": p} for n, (b, p) in enumerate(directions)}


def on_yka(yka, directions, iterations):
    stage = {"type": "separate", "signals": signals(*directions), "iterations": iterations}
    traces = streamproc.replay({**yka, "chain": [{"type": "bandpass", "band": [0.5, 3]}, stage]}).traces
    return [traces[f"separate.s{n}"][0] for n in range(len(directions))]


@pytest.mark.parametrize(
    ("directions", "iterations"),
    [([OKHOTSK, EMPTY], 0), ([OKHOTSK, EMPTY], 1), ([OKHOTSK, HINDU_KUSH], 4), ([OKHOTSK, EMPTY, HINDU_KUSH], 3)],
)
def test_equals_the_reports_recursion(data, yka, yka_stream, directions, iterations):
    xy = references.positions(data / "yka/stations.csv", [trace.id for trace in yka_stream])
    samples = references.bandpass([trace.data for trace in yka_stream], [0.5, 3], 20)
    delays = [references.delays(xy, *direction) for direction in directions]
    for n, found in enumerate(on_yka(yka, directions, iterations)):
        expected = references.strip(samples, [delays[n], *delays[:n], *delays[n + 1 :]], iterations, 20)
        assert len(found) == 72000
        assert decibels((found.data - expected)[1000:-1000], expected) < -40


def test_it_cuts_the_leakage_of_the_okhotsk_p(yka):
    beam, stripped = (during(on_yka(yka, [OKHOTSK, EMPTY], k)[1], "2012-08-14T03:07:48", 35) for k in (0, 4))
    assert decibels(stripped, beam) <= -8


def test_sensors_that_drop_out_leave_the_cross_filter_too():
    weak, strong = references.band_noise(np.random.default_rng(3), (2, 6000), (1, 3))
    samples = references.plane_wave(weak, XY, 10, 0.15) + 10 * references.plane_wave(strong, XY, 130, 0.15)
    valid = np.ones(samples.shape, bool)
    valid[:3, 2000:4000] = False
    chain = make_chain({"type": "separate", "signals": signals((10, 0.15), (130, 0.15))})
    found = run(chain, whole(samples, valid))["separate.s0"][0]
    delays = np.array([references.delays(XY, backazimuth, 0.15) for backazimuth in (10, 130)])
    for rows, part in ((slice(None), slice(500, 1500)), (slice(3, None), slice(2500, 3500))):
        expected = references.strip(samples[rows], delays[:, rows], 4, 20)
        assert decibels((found - expected)[part], expected) < -40


def test_the_wanted_signal_alone_passes_a_dropouts_edges():
    signal = references.band_noise(np.random.default_rng(4), 3000)
    valid = np.ones((len(XY), 3000), bool)
    valid[:3, 1000:2000] = False
    chain = make_chain({"type": "separate", "signals": signals((10, 0.15), (130, 0.15))})
    found = run(chain, whole(references.plane_wave(signal, XY, 10, 0.15), valid))["separate.s0"][0]
    assert np.abs(found - signal)[300:-300].max() < 0.05


def test_close_signals_warn_and_closer_ones_are_refused(caplog):
    band = {"type": "bandpass", "band": [0.5, 3]}
    make_chain(band, {"type": "separate", "signals": signals((300, 0.06), (312, 0.06))})
    assert "are close" in caplog.text
    with pytest.raises(UserError, match="too close to separate"):
        make_chain(band, {"type": "separate", "signals": signals((300, 0.06), (303, 0.06))})
