import numpy as np
import scipy.signal
from obspy import UTCDateTime

import streamproc
from tests import references
from tests.arrivals import ARRIVALS
from tests.support import XY, decibels, during, feed, gather, make_chain, run, run_stage, split, whole

STEER = {"backazimuth": 40, "slowness": 0.08}
ENTRY = {"type": "equalize", "steer": STEER, "train": ["1970-01-01T00:00:05", "1970-01-01T00:01:00"], "damping": 1e-3}
LATER = slice(1250, -50)
GAINS = np.array([1, 0.5, 2, -1, 1.3, 0.8, 1, 1.1, 0.7])[:, None]


def wave():
    return references.plane_wave(references.band_noise(np.random.default_rng(0), 2000, (0.2, 7)), XY, **STEER)


def equalized(samples, **options):
    return run(make_chain({**ENTRY, "reference": "S000", **options}), whole(samples, start=0))["equalize"]


def test_gains_and_polarity_are_undone_from_the_end_of_the_span():
    found = equalized(GAINS * wave(), method="gain")
    np.testing.assert_allclose(found[:, :1200], (GAINS * wave())[:, :1200], atol=1e-6)
    assert decibels((found - wave())[:, 1200:], wave()) < -55


def test_levinson_undoes_delays_too():
    faulty = GAINS * references.advance(wave(), np.linspace(0, 0.06, 9) * (-1) ** np.arange(9), 20)
    assert decibels((equalized(faulty) - wave())[:, LATER], wave()) < -40


def test_minimum_phase_undoes_a_seismometers_pole_from_amplitudes_alone():
    poles = np.linspace(0, 0.5, 9) * (-1) ** np.arange(9)
    faulty = np.array([scipy.signal.lfilter([1], [1, -pole], row) for pole, row in zip(poles, wave(), strict=True)])
    errors = [decibels((equalized(faulty, method=m) - wave())[:, LATER], wave()) for m in ("gain", "minimum_phase")]
    assert errors[1] < errors[0] - 8


def test_the_same_bits_across_cuts_a_restart_and_a_file(tmp_path, caplog):
    entry, valid = {**ENTRY, "save": tmp_path / "e.npz"}, np.ones((9, 2000), bool)
    valid[4, 500] = False
    block, products, chain = whole(GAINS * wave(), valid, start=0), [], make_chain(entry)
    for part in split(block, [50, 600, 1215, 1231, 1232]):
        products += feed(chain, [part])
        snapshot, chain = chain.snapshot(), make_chain(entry)
        chain.restore(snapshot)
    found = gather(chain, products + chain.flush(), block)["equalize"]
    assert found.tobytes() == run(make_chain(entry), block)["equalize"].tobytes()
    loaded = run_stage({"type": "equalize", "load": tmp_path / "e.npz"}, block.samples)
    assert np.array_equal(loaded[:, LATER], found[:, LATER])
    assert "XX.S004..SHZ did not record the whole event" in caplog.text


def test_errors_put_into_yellowknife_are_recovered_and_other_events_gain(yka, yka_stream, data, tmp_path):
    generator = np.random.default_rng(0)
    gains, delays = np.exp(generator.normal(0, 0.3, 18)), generator.normal(0, 0.05, 18)
    xy = references.positions(data / "yka/stations.csv", [trace.id for trace in yka_stream])

    def replay(start, entry, faulty=True):
        stream = yka_stream.slice(UTCDateTime(start) - 30, UTCDateTime(start) + 30).copy()
        for trace, gain, delay in zip(stream, gains, delays, strict=True) if faulty else ():
            trace.data = gain * references.advance(trace.data.astype(float), [-delay], 20)[0]
        chain = [{"type": "bandpass", "band": [0.5, 3], "write": True}, {"type": "equalize", "write": True, **entry}]
        return streamproc.replay({**yka, "chain": chain}, stream)

    def correlation(stream, arrival):
        samples = np.array([during(trace, UTCDateTime(arrival.start) - 10, 26) for trace in stream])
        aligned = references.advance(samples, references.delays(xy, arrival.backazimuth, arrival.slowness), 20)
        return np.corrcoef(aligned[:, 200:320])[np.triu_indices(18, 1)].mean()

    okhotsk = ["2012-08-14T03:07:48", "2012-08-14T03:08:08"]
    design = {"steer": {"backazimuth": 306.3, "slowness": 0.0608}, "train": okhotsk, "save": tmp_path / "e.npz"}
    clean, faulty = (replay(okhotsk[0], design, faulty).tables["equalize.design"] for faulty in (False, True))
    # The array has errors of its own, and a gain or delay common to all cannot be seen.
    assert np.std(np.log(faulty["gain"] / clean["gain"] * gains)) < 0.03
    assert np.std(faulty["delay"] - clean["delay"] + delays) < 0.005
    for arrival in (ARRIVALS[0], ARRIVALS[2]):
        traces = replay(arrival.start, {"load": tmp_path / "e.npz"}).traces
        assert correlation(traces["equalize"], arrival) > correlation(traces["bandpass"], arrival) + 0.02
