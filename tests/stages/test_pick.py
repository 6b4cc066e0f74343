"""The `pick` stage, on seeded onsets whose times are known, and on single sensors of real recordings."""

import numpy as np
import obspy
import pytest

from tests import onsets
from tests.onsets import ENZ, SETTINGS, Setting, picks_in, seconds
from tests.support import make_chain, refused, run, whole

REGIONAL, LOCAL = SETTINGS["regional"], SETTINGS["local"]


def clear(rows):
    return rows[rows["grade"] == "clear"]


def times_of(samples, setting):
    return np.arange(samples.shape[-1]) / setting.rate


@pytest.mark.parametrize("name", SETTINGS)
def test_a_sharp_onset_after_ten_seconds_has_its_time_size_and_period(name):
    setting = SETTINGS[name]
    samples = onsets.noise(np.random.default_rng(0), setting, 10 + 40 * setting.period, slope=1)[0]
    after = np.maximum(times_of(samples, setting) - 10, 0) / setting.period
    (row,) = picks_in(samples + 5000 + 100 * np.sin(2 * np.pi * after) * np.exp(-after / 20), setting)
    assert row["grade"] == "clear"
    assert seconds(row) == pytest.approx(10, abs=0.15 * setting.period)
    assert row["time_error"] < 0.2 * setting.period
    assert (row["amplitude"], row["period"]) == pytest.approx((95, setting.period), rel=0.15)
    assert 40 < row["snr"] < 110


def test_the_error_holds_the_truth_as_often_as_it_claims():
    generator, scores = np.random.default_rng(1), []
    for setting in list(SETTINGS.values()) * 30:
        lead = round(40 * setting.period * setting.rate) / setting.rate
        snr, rise = 10 ** generator.uniform((0.6, -1), (2, 0.7))
        rows = picks_in(onsets.record(generator, setting, snr, rise, lead), setting)
        scores.append(np.min(np.abs(seconds(rows) - lead) / rows["time_error"]))
    assert 0.6 < np.mean(np.less(scores, 1)) < 0.88
    assert np.mean(np.less(scores, 2)) > 0.88


def test_a_faint_first_arrival_is_picked_before_the_loud_one_that_follows():
    generator = np.random.default_rng(2)
    samples = onsets.record(generator, REGIONAL, 8, 0.3, 20)
    onsets.add(samples, REGIONAL, 21.5, 400 * onsets.wave(generator, REGIONAL))
    assert seconds(picks_in(samples, REGIONAL))[0] == pytest.approx(20, abs=0.25)


def test_red_noise_gives_about_the_stated_rate_and_nothing_clear():
    samples = onsets.noise(np.random.default_rng(3), REGIONAL, 86400 / 10, slope=1.5)
    rows = picks_in(samples, REGIONAL, false_alarms_per_day=300)
    assert (8 <= len(rows) <= 60, len(clear(rows))) == (True, 0)
    assert len(picks_in(samples, REGIONAL, false_alarms_per_day=1)) <= 1


@pytest.mark.parametrize("width", [1, 2, 5, 10**6])
def test_a_spike_or_a_step_is_no_pick_and_hides_none(width):
    samples = onsets.record(np.random.default_rng(4), REGIONAL, 10, 0.3, 40)
    samples[1500 : 1500 + width] += 3e4
    assert seconds(picks_in(samples, REGIONAL)) == pytest.approx([40], abs=0.2)


@pytest.mark.parametrize("gap", [0.02, 0.3, 0.7, 1.5, 5])
def test_gaps_in_loud_microseisms_give_no_pick(gap):
    samples = onsets.noise(np.random.default_rng(5), REGIONAL, 300, slope=1)[0]
    times = times_of(samples, REGIONAL)
    assert not len(picks_in(samples + 300 * np.sin(times), REGIONAL, times % 8.4 >= gap))


def test_an_onset_among_drop_outs_is_found_and_is_weak_only_if_one_hides_it():
    generator = np.random.default_rng(6)
    for onset, grade in ((17.1, "weak"), (19.5, "clear"), (24.6, "clear")):
        samples = onsets.record(generator, REGIONAL, 30, 0.2, onset)
        row = picks_in(samples, REGIONAL, times_of(samples, REGIONAL) % 8.4 >= 0.7)[0]
        assert (row["grade"], abs(seconds(row) - onset) < 2 * row["time_error"] < 1.5) == (grade, True)


def test_a_long_gap_hides_an_onset_and_the_next_record_starts_afresh():
    generator = np.random.default_rng(7)
    first, second = (onsets.record(generator, REGIONAL, 30, 0.3, lead) for lead in (30, 10))
    samples = np.concatenate([first, np.zeros(500), second])
    valid = np.ones(len(samples), bool)
    valid[1300:1600] = valid[len(first) : len(first) + 500] = False
    assert seconds(picks_in(samples, REGIONAL, valid)) == pytest.approx([len(first) / 50 + 20], abs=0.15)


def test_three_components_give_p_and_s_and_the_back_azimuth():
    generator, misses, named = np.random.default_rng(8), [], 0
    for backazimuth in range(5, 360, 18):
        rows = picks_in(onsets.p_and_s(generator, LOCAL, 20, backazimuth, 10, 3), LOCAL)
        assert seconds(rows)[:2] == pytest.approx([10, 13], abs=0.3)
        assert (rows["given_phase"][0], "P" in rows["given_phase"][1:]) == ("P", False)
        assert np.isnan(rows["backazimuth"][1])
        named += rows["given_phase"][1] == "S"
        misses.append(((rows["backazimuth"][0] - backazimuth + 180) % 360 - 180) / rows["backazimuth_error"][0])
    assert (named >= 17, np.abs(misses).max() < 2) == (True, True)


def test_horizontals_with_no_azimuth_give_phases_but_no_direction(caplog):
    samples = onsets.p_and_s(np.random.default_rng(9), LOCAL, 20, 70, 10, 3)
    rows = picks_in(samples, LOCAL, codes=("SH1", "SH2", "SHZ"))
    assert (rows["given_phase"].tolist(), np.isnan(rows["backazimuth"]).all()) == (["P", "S"], True)
    assert "have no azimuths" in caplog.text


@pytest.mark.parametrize("dead", [slice(0, 2), slice(2, 3)])
def test_dead_components_leave_onsets_with_no_phase(dead):
    samples = onsets.p_and_s(np.random.default_rng(9), LOCAL, 30, 70, 10, 3)
    samples[dead] = 0
    rows = picks_in(samples, LOCAL)
    assert (seconds(rows)[0], set(rows["given_phase"])) == (pytest.approx(10, abs=0.1), {""})


def test_of_several_verticals_one_may_burst_or_drop_out_or_have_another_gain():
    generator = np.random.default_rng(10)
    samples = onsets.noise(generator, REGIONAL, 90, 4)
    onsets.add(samples, REGIONAL, 70, 15 * onsets.wave(generator, REGIONAL))
    onsets.add(samples[0], REGIONAL, 20, 100 * onsets.wave(generator, REGIONAL))
    samples[1] *= 1000
    valid = np.ones(samples.shape, bool)
    valid[1, 1500:2200] = False
    rows = picks_in(samples, REGIONAL, valid, codes=[f"0{n}.SHZ" for n in range(4)])
    assert seconds(rows) == pytest.approx([70], abs=0.15)


def test_any_blocks_give_the_same_bits_on_three_components_with_gaps():
    generator = np.random.default_rng(11)
    samples = np.hstack([onsets.p_and_s(generator, REGIONAL, 20, 100, 12, 6) for _ in range(3)])
    samples[2, 2000] += 1e4
    valid = np.ones(samples.shape, bool)
    valid[:, 1700:1900] = valid[0, 2500:2530] = valid[:, 4100:4130] = False
    cuts = ((), range(7, samples.shape[1], 37))
    one, many = (run(onsets.picker(REGIONAL, ENZ), whole(samples, valid), each)["pick"] for each in cuts)
    assert (len(one) >= 5, one.tobytes()) == (True, many.tobytes())


def test_it_picks_on_a_beam():
    samples = np.tile(onsets.record(np.random.default_rng(12), SETTINGS["teleseismic"], 20, 0.3, 30), (9, 1))
    steer = {"type": "beam", "steer": {"backazimuth": 0, "slowness": 0}}
    chain = make_chain({"type": "bandpass", "band": [0.5, 3]}, steer, {"type": "pick", "input": "beam"})
    assert seconds(run(chain, whole(samples, start=0))["pick"]) == pytest.approx([30], abs=0.3)


def test_it_needs_a_band_and_warns_of_a_wide_array(caplog):
    with refused("input: .*Put one before it"):
        make_chain({"type": "pick"})
    make_chain({"type": "pick"}, band=(2, 8))
    assert "km apart" in caplog.text


def test_real_shots_are_picked_as_obspy_does_and_not_once_their_p_has_passed(data):
    from obspy.signal.trigger import aic_simple

    misses, late = [], 0
    for trace in list(onsets.shots(data))[:8]:
        rows = clear(picks_in(trace.data, REGIONAL))
        onset = round(seconds(rows)[0] * 50)
        around = onsets.band_passed(trace.data - trace.data[0], REGIONAL)[onset - 250 : onset + 30]
        misses.append((aic_simple(around)[2:-2].argmin() + 2 - 250) / 50)
        assert len(rows) <= 3
        assert seconds(clear(picks_in(trace.data[onset - 500 :][:1500], REGIONAL)))[0] == pytest.approx(10, abs=0.4)
        late += sum(len(clear(picks_in(trace.data[onset + each :][:1500], REGIONAL))) for each in (25, 100, 400))
    assert (np.abs(misses).max() < 0.5, late) == (True, 0)


def test_two_like_events_at_kev_have_the_same_s_less_p(data):
    apart = []
    for event in ("H01", "H02"):
        samples = np.array([each.data for each in obspy.read(data / f"kev/{event}*").sort()], float)
        rows = picks_in(samples, Setting(40, (2, 10)))
        assert rows["given_phase"].tolist() == ["P", "S"]
        apart.append((*np.diff(seconds(rows)), rows["backazimuth"][0]))
    assert np.all(np.abs(np.subtract(*apart)) < (0.3, 10))
