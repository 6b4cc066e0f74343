import numpy as np
import pytest
from obspy import UTCDateTime

import streamproc
from streamproc.errors import UserError
from tests import references
from tests.arrivals import between, seconds_after
from tests.support import XY, make_chain, run, whole

ENTRY = {"type": "group_coherence", "groups": [["S00[0-3]"], ["S00[4-8]"]], "band": [1, 3], "window": 200, "segment": 8}


def scene(length=8000):
    generator = np.random.default_rng(0)
    wave = references.plane_wave(generator.standard_normal(length), XY, 40, 0.05)
    return wave + generator.standard_normal(wave.shape)


def test_mixing_within_the_groups_leaves_the_table_unchanged():
    samples, mixing = scene(), np.random.default_rng(1).standard_normal((9, 9))
    mixing[:4, 4:] = mixing[4:, :4] = 0
    plain, mixed = (run(make_chain(ENTRY), whole(x))["group_coherence"] for x in (samples, mixing @ samples))
    assert plain.dtype.names[:3] == ("time", "frequency", "coherence")
    assert plain["coherence"].min() > plain["chance"].max()
    np.testing.assert_allclose(mixed["coherence"], plain["coherence"], rtol=1e-8)


def test_the_minimum_power_trace_has_one_less_the_coherence_of_the_references_power():
    found = run(make_chain({**ENTRY, "window": 1000}), whole(scene(40_000)))
    reference, prediction, error = (
        np.nanmean(found[f"group_coherence.{key}"] ** 2) for key in ("reference", "prediction", "minimum_power")
    )
    coherence = found["group_coherence"]["coherence"].mean()
    assert coherence == pytest.approx(4 / 5 * 5 / 6, abs=0.02)  # Beams of four and of five, each at 0 dB.
    assert error / reference == pytest.approx(1 - coherence, abs=0.02)
    assert prediction / reference == pytest.approx(coherence, abs=0.02)
    assert reference == pytest.approx(2 * 2.125 / 10, rel=0.1)  # A sensor's power in those 17 bins.


def test_yellowknifes_arms_cohere_at_the_okhotsk_p(yka, yka_stream):
    excerpt = yka_stream.slice(UTCDateTime("2012-08-14T02:53"), UTCDateTime("2012-08-14T03:09"))
    entry = {"type": "group_coherence", "groups": [["YKB*"], ["YKR*"]], "window": 60, "step": 30, "traces": False}
    rows = streamproc.replay({**yka, "chain": [{**entry, "band": [0.5, 2]}]}, excerpt).tables["group_coherence"]
    quiet = between(rows, "2012-08-14T02:54:00", "2012-08-14T03:07:00")["coherence"]
    arrival = rows[seconds_after(rows, "2012-08-14T03:08:00") == 0]["coherence"]
    assert arrival.min() > quiet.max()


def test_a_repeated_channel_leaves_out_its_windows_and_says_why(caplog):
    samples = scene()
    samples[1] = 2 * samples[0]
    assert not len(run(make_chain(ENTRY), whole(samples))["group_coherence"])
    assert caplog.text.count("first group's spectral matrix is singular") == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [["S00[0-3]"], ["S00[3-5]"]]}, "overlap in XX.S003"),
        ({"groups": [["S000"], []]}, "a group is empty"),
        ({"groups": [["S000"], ["YK*"]]}, "matches none"),
        ({"groups": [["S000"]]}, "two lists"),
        ({"window": 30}, "singular"),
    ],
)
def test_bad_groups(options, message):
    with pytest.raises(UserError, match=message):
        make_chain(ENTRY | options)


def test_the_minimum_power_trace_is_the_reference_less_its_prediction():
    found = run(make_chain(ENTRY), whole(scene()))
    reference, prediction = found["group_coherence.reference"], found["group_coherence.prediction"]
    np.testing.assert_allclose(found["group_coherence.minimum_power"], reference - prediction, atol=1e-5)


def test_the_written_filters_have_the_phases_of_the_wave():
    """In independent noise each group's best filter is its beam, which is applied as g* x."""
    entry = {**ENTRY, "window": 1000, "filters": True, "traces": False}
    rows = run(make_chain(entry), whole(scene(40_000)))["group_coherence.filters"]
    waves = np.exp(-2j * np.pi * np.outer(rows["frequency"], references.delays(XY, 40, 0.05)))
    for key, wave in (("g", waves[:, :4]), ("h", waves[:, 4:])):
        weights = rows[key][:, :, 0] @ [1, 1j]
        likeness = np.abs((weights.conj() * wave).mean(axis=1)) ** 2 / np.mean(np.abs(weights) ** 2, axis=1)
        assert likeness.mean() > 0.9
