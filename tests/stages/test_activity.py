"""The table of what an adaptive stage is doing."""

import numpy as np
import pytest

from tests import references
from tests.support import XY, decibels, feed, gather, make_chain, run, split, whole

STEER, OTHER = {"backazimuth": 40, "slowness": 0.08}, {"backazimuth": 200, "slowness": 0.05}
BAND = (0.5, 3)
BEAMS = [
    {"type": "frost"},
    {"type": "frost", "nulls": [{"backazimuth": 60, "slowness": 0.08}]},
    {"type": "wiener"},
    {"type": "wiener", "constrained": False},
    {"type": "mvdr", "lone_wave": False},
    {"type": "mvdr", "defaults": 1},
]
ENTRIES = [{**entry, "steer": STEER} for entry in BEAMS] + [{"type": "predict", "target": "S000", "leakage": 0}]
GENERATOR = np.random.default_rng(0)
NOISE = references.band_noise(GENERATOR, (len(XY), 24_000))
HUM = NOISE + 5 * references.plane_wave(references.band_noise(GENERATOR, 24_000), XY, **OTHER)


def chain_of(entry, **options):
    return make_chain({"type": "beam", "steer": STEER}, {"name": "out", **entry, **options}, band=BAND)


@pytest.mark.parametrize("entry", ENTRIES)
def test_each_column_is_what_the_traces_show(entry):
    """It learns a hum for 300 s. Frozen, it then meets independent noise, which measures its white-noise gain."""
    samples = np.where(np.arange(24_000) < 8000, HUM, NOISE)
    train = ["1970-01-01T00:00:00", "1970-01-01T00:05:00"]
    found = run(chain_of(entry, train=train, report_every=200), whole(samples, start=0))
    rows, output = found["out.activity"], found["out"][0]
    plain = samples[0] if entry["type"] == "predict" else found["beam"][0]
    assert rows["time"].astype("datetime64[s]").astype(int).tolist() == list(range(200, 1201, 200))
    expected = [decibels(*pair) for pair in zip(np.split(output, 6), np.split(plain, 6), strict=True)]
    np.testing.assert_allclose(rows["relative_power"], expected, atol=0.01)
    np.testing.assert_allclose(rows["learning"], [1, 0.5, 0, 0, 0, 0], atol=0.06)
    assert rows["white_noise_gain"][3] == pytest.approx(decibels(NOISE, output[9000:-1000]), abs=0.3)
    untold = run(chain_of(entry, train=train), whole(samples, start=0))
    assert "out.activity" not in untold
    np.testing.assert_array_equal(untold["out"][0], output)


@pytest.mark.parametrize("entry", [ENTRIES[0], ENTRIES[4], ENTRIES[6]])
def test_it_shows_when_an_arrival_stops_the_learning(entry):
    signal = 30 * references.band_noise(np.random.default_rng(1), 24_000) * (np.arange(24_000) // 400 == 30)
    samples = NOISE + references.plane_wave(signal, XY, **STEER)
    learning = run(chain_of(entry, report_every=20), whole(samples, start=0))["out.activity"]["learning"]
    assert learning[30] < 0.1
    assert learning[5:28].mean() > 0.9


@pytest.mark.parametrize("entry", [ENTRIES[0], ENTRIES[4]])
@pytest.mark.parametrize(("first", "then"), [(None, 60), (60, None)])
def test_turning_it_on_or_off_keeps_what_was_learnt(entry, first, then):
    block = whole(HUM[:, :6000])
    before, after = split(block, [3000])
    original, edited = chain_of(entry, report_every=first), chain_of(entry, report_every=then)
    products = [each for each in feed(original, [before]) if each[0] == "out"]
    edited.restore(original.snapshot())
    found = gather(edited, products + feed(edited, [after]) + edited.flush(), block)
    np.testing.assert_array_equal(found["out"], run(chain_of(entry), block)["out"])
