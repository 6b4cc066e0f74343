import numpy as np
import pytest
from obspy import UTCDateTime

import streamproc
from streamproc.errors import UserError
from tests import references
from tests.support import ROOT, XY, decibels, during, feed, gather, make_chain, run, run_stage, split, whole

STEER = {"backazimuth": 40, "slowness": 0.08}
TRAINED = {"type": "mcf", "steer": STEER, "train": ["1970-01-01T00:00:05", "1970-01-01T00:10:00"]}
MODEL = {"waves": [{"type": "point", "backazimuth": 70, "slowness": 0.1}], "white": 0.01}
LENGTH, LATER = 16_000, slice(12_100, -100)
SAMPLE = ROOT / "tests/samples/mcf-1.npz"


def wave(seed, backazimuth, slowness):
    source = references.band_noise(np.random.default_rng(seed), LENGTH)
    return source, references.plane_wave(source, XY, backazimuth, slowness)


def noise(backazimuth=70, slowness=0.1, white=0.1):
    own = references.band_noise(np.random.default_rng(1), (9, LENGTH))
    return wave(0, backazimuth, slowness)[1] + white * own


def trained(tmp_path, samples, valid=None, **options):
    """The results of the design run, and the entry that loads its filter."""
    found = run(make_chain({**TRAINED, "save": tmp_path / "f.npz", **options}), whole(samples, valid, start=0))
    return found, {"type": "mcf", "load": tmp_path / "f.npz"}


def test_a_design_passes_the_signal_cancels_the_noise_and_reports_its_true_gain(tmp_path):
    found, loaded = trained(tmp_path, noise())
    beam = run(make_chain({"type": "beam", "steer": STEER}), whole(noise(), start=0))["beam"][0]
    np.testing.assert_allclose(found["mcf"][0, 100:12_000], beam[100:12_000], atol=1e-5)
    assert decibels(found["mcf"][0, LATER], beam[LATER]) < -12
    source, signal = wave(2, **STEER)
    assert decibels((run_stage(loaded, signal) - source)[LATER], source) < -55
    assert np.array_equal(run_stage(loaded, noise())[LATER], found["mcf"][0, LATER])
    report = found["mcf.design"][(found["mcf.design"]["frequency"] > 0.5) & (found["mcf.design"]["frequency"] < 3)]
    for column, output in (("held_out_gain", found["mcf"][0]), ("beam_gain", beam)):
        reported = 10 * np.log10(np.mean(10 ** (-report[column] / 10)))
        assert reported == pytest.approx(decibels(output[LATER], noise()), abs=1.5)


def test_a_model_design_cancels_that_noise_with_or_without_a_sensor():
    entry, valid = {"type": "mcf", "steer": STEER, "noise": MODEL}, np.ones((9, LENGTH), bool)
    valid[2, 5000:] = False
    source, signal = wave(2, **STEER)
    for mask in (None, valid):
        assert decibels((run_stage(entry, signal + noise(), mask) - source)[LATER], source) < -20


def test_wiener_shrinks_the_beam_of_white_noise_by_the_textbook_factor():
    source, signal = wave(2, **STEER)
    entry = {"type": "mcf", "steer": STEER, "noise": {"white": 1}, "method": "wiener", "snr": 1 / 9, "gain_slop": 0}
    assert decibels((run_stage(entry, signal) - source / 2)[LATER], source) < -55


def test_a_signal_model_protects_a_wave_that_is_steered_wrong(tmp_path):
    source, signal = wave(2, 40, 0.095)
    losses = [
        decibels(run_stage(trained(tmp_path, noise(40, 0.1), **options)[1], signal)[LATER], source)
        for options in ({}, {"signal": {"type": "disk", "radius": 0.02}, "snr": 100})
    ]
    assert losses[0] < -6
    assert losses[1] > -2


def test_gain_slop_keeps_the_signal_through_gain_errors_of_a_fifth(tmp_path):
    """The noise holds a little from the look direction, which a plain design learns to cancel by the gain errors."""
    source, signal = wave(2, **STEER)
    for seed in range(3):
        errors = np.random.default_rng(seed).standard_normal((9, 1))
        gains = 1 + 0.2 * (errors - errors.mean()) / errors.std()
        recorded = gains * (noise(200, 0.3) + 0.3 * wave(3, **STEER)[1])
        plain, slop = (
            decibels(run_stage(trained(tmp_path, recorded, gain_slop=slop)[1], gains * signal)[LATER], source)
            for slop in (0, 0.2)
        )
        assert plain < -3
        assert abs(slop) < 1


def test_training_gives_the_same_bits_across_cuts_gaps_and_a_restart():
    valid = np.ones((9, LENGTH), bool)
    valid[3, 2000:2300] = valid[5, :10_000] = valid[:, 7000:7100] = valid[1, 13_000:13_500] = False
    block, products, chain = whole(noise(), valid, start=0), [], make_chain(TRAINED)
    for part in split(block, [1, 777, 9000, 12_020, 12_050, 12_051, 13_010]):
        products += feed(chain, [part])
        snapshot, chain = chain.snapshot(), make_chain(TRAINED)
        chain.restore(snapshot)
    found, expected = gather(chain, products + chain.flush(), block), run(make_chain(TRAINED), block)
    assert all(found[name].tobytes() == expected[name].tobytes() for name in ("mcf", "mcf.design"))
    assert chain.nodes[0].stage.filter["used"].tolist() == [row != 5 for row in range(9)]


def test_too_little_noise_warns_and_flatters_itself(tmp_path, caplog):
    white = np.random.default_rng(0).standard_normal((9, 1000))
    report = trained(tmp_path, white, train=["1970-01-01T00:00:05", "1970-01-01T00:00:45"])[0]["mcf.design"]
    assert "too little noise" in caplog.text
    assert report["design_gain"].mean() > 10 * np.log10(9) > report["held_out_gain"].mean()


def test_a_singular_matrix_is_named(tmp_path):
    with pytest.raises(UserError, match=r"singular .* white part"):
        make_chain({"type": "mcf", "steer": STEER, "noise": {"waves": MODEL["waves"]}, "gain_slop": 0})
    with pytest.raises(UserError, match=r"singular .* Sensors repeat"):
        trained(tmp_path, noise()[[0, *range(8)]], steer={"slowness": 0}, gain_slop=0)


def test_a_file_of_the_first_format_still_loads():
    fresh = {"type": "mcf", "steer": STEER, "noise": MODEL, "taps": 7}
    found, expected = (run_stage(entry, noise()[:3], xy=XY[:3]) for entry in ({"type": "mcf", "load": SAMPLE}, fresh))
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("entry", "array", "message"),
    [
        ({}, {"xy": XY[:4]}, "other sensors"),
        ({}, {"rate": 40}, "20 Hz"),
        ({"taps": 9}, {}, "another `taps`"),
        ({"type": "equalize"}, {}, "mcf stage"),
        ({"load": ROOT / "README.md"}, {}, "damaged"),
        ({"noise": MODEL}, {}, "exactly one of"),
    ],
)
def test_a_file_that_does_not_suit_is_refused(entry, array, message):
    with pytest.raises(UserError, match=message):
        make_chain({"type": "mcf", "load": SAMPLE, **entry}, **{"xy": XY[:3], **array})


def test_a_design_on_yellowknife_noise_beats_the_beam_on_the_hindu_kush_p(yka, yka_stream):
    steer, train = {"backazimuth": 352.9, "slowness": 0.0484}, ["2012-08-14T02:37:00", "2012-08-14T02:50:00"]
    chain = [{"type": "bandpass", "band": [0.5, 3]}, {"type": "beam", "steer": steer}]
    chain.append({"type": "mcf", "steer": steer, "train": train})
    excerpt = yka_stream.slice(UTCDateTime("2012-08-14T02:36"), UTCDateTime("2012-08-14T03:08"))
    traces = streamproc.replay({**yka, "chain": chain}, excerpt).traces
    signal, before, after = (
        decibels(*(during(traces[name][0], f"2012-08-14T{start}", seconds) for name in ("mcf", "beam")))
        for start, seconds in (("02:51:21", 6), ("02:50:00", 75), ("02:53:30", 850))
    )
    assert abs(signal) < 1
    assert signal - max(before, after) > 0.5
