import numpy as np
import pytest

from streamproc.array.fibre_response import motion_of, response_patterns
from streamproc.array.plane import SlownessPlane
from streamproc.errors import UserError
from streamproc.theory.band_survey import Segment, survey_band
from tests import fibres
from tests.bent_fibres import MOTIONS, SHAPES, Scene, is_close, is_covered, misses
from tests.support import make_chain, run, run_stage, whole

L = Scene(SHAPES["L"](1.0, 0.7), 42)
FK = {"type": "fk", "max_slowness": 0.45, "window": 4, "step": 1}
DETECT = {"type": "detect", "max_slowness": 0.45}


def recording(scene, seconds, *arrivals, seed=0):
    """Each arrival is its peak over the noise, its onset, motion, back-azimuth and slowness."""
    generator = np.random.default_rng(seed)
    waves = [size * scene.arrival(generator, seconds, *arrival) for size, *arrival in arrivals]
    return sum(waves) + scene.noise(generator, seconds)


def loudest(rows):
    return rows[rows["power"].argmax()]


@pytest.mark.parametrize("units", ["strain/s", "m/s"])
@pytest.mark.parametrize("motion", ["P", "SV", "SH"])
def test_a_beam_is_what_the_best_channel_would_record_in_a_deviated_well(motion, units):
    distances, positions, tangents = fibres.laid_out([(0, 0, 0), (0, 0, -0.3), (0.3, 0.1, -0.4), (0.3, 0.5, -0.4)], 37)
    array = fibres.fibre_array(distances, positions, units)
    tangents, (vector, moves) = array.tangents, fibres.body_wave(motion, 70, 0.2, 3)
    sizes = (tangents @ moves) * (tangents @ vector if units == "strain/s" else 1)
    times = np.arange(400) / 40
    samples = sizes[:, None] * np.sin(2 * np.pi * 3 * (times - (array.positions @ vector)[:, None]))
    valid = np.ones(samples.shape, bool)
    valid[-8:, 200:] = False
    steer = {"backazimuth": 70, "slowness": 0.2, "vertical_slowness": vector[2], "motion": motion}
    beam = run_stage({"type": "beam", "steer": steer}, samples * valid, valid, array=array, rate=40)[30:-30]
    wanted = np.abs(sizes).max() * np.sin(2 * np.pi * 3 * times[30:-30])
    assert np.abs(beam * np.sign(beam @ wanted) - wanted).max() < 0.01 * wanted.max()


def test_a_deaf_leg_adds_no_noise_to_a_beam_and_a_deaf_fibre_is_refused():
    samples = np.zeros((L.channels, 200))
    samples[26:] = np.random.default_rng(0).standard_normal((16, 200))
    steer = {"backazimuth": 90, "slowness": 0.2}
    assert not np.nan_to_num(L.run({"type": "beam", "steer": steer | {"motion": "P"}}, samples)).any()
    with pytest.raises(UserError, match="whole fibre is deaf to SH"):
        L.run({"type": "beam", "steer": steer | {"motion": "SH"}}, samples)
    with pytest.raises(UserError, match="only to a fibre"):
        make_chain({"type": "beam", "steer": steer | {"motion": "SH"}})


@pytest.mark.parametrize("scene", [Scene([(0, 0), (1, 0)]), Scene([(0, 0), (1, 0), (2, 0.05)]), L])
def test_a_beam_at_zero_slowness_is_the_plain_mean(scene):
    samples = scene.noise(np.random.default_rng(0), 3)
    beam = scene.run({"type": "beam", "steer": {"slowness": 0}}, samples)[0]
    assert np.allclose(beam, samples.mean(axis=0), atol=1e-6)
    assert (response_patterns(scene.array) is None) == (scene is not L)


def test_the_motion_follows_the_phase():
    phases = ["P", "ScP", "PKIKP", "4kmps", "S", "sS", "Sdiff", "ScS", "SKS", "PcS"]
    assert [motion_of(phase) for phase in phases] == ["p"] * 4 + ["sh"] * 4 + ["sv"] * 2


@pytest.mark.parametrize(("shape", "motion"), [*(("L", each) for each in MOTIONS), *((s, "SH") for s in [*SHAPES][1:])])
def test_fk_finds_any_polarisation(shape, motion):
    scene = Scene(SHAPES[shape](1.0, 0.7), 60)
    row = loudest(scene.run(FK, recording(scene, 6, (40, 2, motion, 233, 0.3))))
    assert (is_close(row, 233, 0.3), row["semblance"] > 0.85, row["backazimuth_error"] < 1) == (True,) * 3


@pytest.mark.parametrize("method", ["capon", "music"])
def test_the_other_methods_take_the_signs_of_the_clearest_wave(method):
    rows = L.run(FK | {"method": method, "window": 2}, recording(L, 8, (40, 3, "SH", 233, 0.3)))
    assert is_close(rows[rows["semblance"].argmax()], 233, 0.3)


def test_fk_has_an_f_of_about_1_in_noise_and_claims_no_direction():
    rows = L.run(FK | {"step": 4, "maps": True}, recording(L, 40))
    assert 1 < np.median(rows["fstat"]) < 1.7
    assert np.median(rows["slowness_error"]) > 0.1


def test_two_waves_are_not_taken_for_the_crossing_of_their_ridges():
    """Each is the louder on one leg."""
    rows = L.run(FK | {"peaks": 2}, recording(L, 6, (40, 2, "P", 58, 0.3), (40, 2, "P", 212, 0.3)))
    pair = np.sort(rows[rows["time"] == loudest(rows)["time"]], order="backazimuth")
    assert [misses(row, each, 0.3)[0] < 5 for row, each in zip(pair, (58, 212), strict=True)] == [True, True]


def test_the_errors_cover_the_ridge_of_a_deaf_leg():
    azimuths = range(80, 101, 2)
    rows = [loudest(L.run(FK, recording(L, 5, (20, 1.5, "P", each, 0.3), seed=each))) for each in azimuths]
    assert sum(is_covered(row, each, 0.3) for row, each in zip(rows, azimuths, strict=True)) >= 10
    assert (is_close(rows[5], 90, 0.3), rows[5]["backazimuth_error"] > 10) == (True, True)


@pytest.mark.parametrize(
    ("shape", "motion", "delay"), [("L", "SH", 8), ("L", "SV, SH unlike", 2.5), ("zigzag", "SH", 8)]
)
def test_detect_gives_a_p_and_an_s_one_row_each(shape, motion, delay):
    scene = Scene(SHAPES[shape](1.0, 0.7), 42)
    samples = recording(scene, 42, (40, 22, "P", 233, 0.17), (150, 22 + delay, motion, 233, 0.3))
    p, s = rows = scene.run(DETECT, samples)
    assert (is_close(p, 233, 0.17), is_close(s, 233, 0.3), *rows["grade"]) == (True, True, "clear", "clear")
    assert np.abs(scene.seconds(rows) - (22, 22 + delay)).max() < 0.2


def test_detect_hears_a_wave_on_the_short_leg_alone_in_any_blocks_and_nothing_as_a_leg_returns():
    samples, valid = recording(L, 60, (100, 48, "P", 0, 0.3)), np.ones((L.channels, 2400), bool)
    valid[31:, :1200] = False
    (row,), (again,) = (L.run(DETECT, samples * valid, valid, cuts) for cuts in ((), (333, 1250, 1931)))
    assert (is_covered(row, 0, 0.3), row["backazimuth_error"] > 10) == (True, True)
    assert abs(L.seconds(row) - 48) < 0.2
    assert (again["time"], again["slowness"]) == (row["time"], row["slowness"])


def test_the_survey_hears_sh():
    samples = recording(L, 30, (100, 15, "SH", 225, 0.3)).astype(np.float32)
    plane = SlownessPlane(L.array)
    survey = survey_band([Segment(0, samples)], L.rate, plane.positions, (3, 6), plane.patterns)
    best = survey.beam_power.argmax()
    assert (abs(survey.slowness[best] - 0.3) < 0.01, survey.semblance[best] > 0.9) == (True, True)
    assert (survey.significance[np.abs(survey.times - 17) > 6] < 0).all()


def test_stages_that_take_one_sign_say_so(caplog):
    make_chain({"type": "pmcc", "max_slowness": 0.4}, array=L.array, rate=L.rate, band=L.band)
    assert "on this bent fibre" in caplog.text


def test_a_fibre_gives_no_magnitude():
    chain = make_chain(DETECT, {"type": "events", "detections": "detect"}, array=L.array, rate=L.rate, band=L.band)
    meter = chain.nodes[-1].stage._magnitudes
    assert "fibre" in meter.why_no_ml
    assert "fibre" in meter.why_no_mb


@pytest.mark.parametrize(
    ("motion", "backazimuth", "slowness"), [("P", 125, 0.14), ("SH", 50, 0.2), ("SV, SH unlike", 215, 0.3)]
)
def test_a_wave_as_long_as_the_fibre_keeps_its_direction_after_common_mode(motion, backazimuth, slowness):
    scene = Scene(SHAPES["L"](0.6, 0.5), 42)
    samples = recording(scene, 6, (300, 2, motion, backazimuth, slowness))
    samples += 30 * scene.noise(np.random.default_rng(1), 6, 1)
    chain = make_chain({"type": "common_mode"}, FK, array=scene.array, rate=scene.rate, band=scene.band)
    assert is_close(loudest(run(chain, whole(samples))["fk"]), backazimuth, slowness)


def test_a_loud_scattered_arrival_soon_after_the_start_has_a_row_that_claims_no_direction():
    """Both it and the noise are waves from all sides, and it takes four seconds to grow to twelve times the noise."""
    generator, times = np.random.default_rng(0), np.arange(1000) / L.rate
    _, positions, tangents = L.layout
    waves = (fibres.body_wave("P", side, generator.uniform(0.8, 2), 0.5) for side in range(0, 360, 5))
    field = sum(fibres.strain_rate(L.noise(generator, 25, 1)[0], L.rate, positions, tangents, *each) for each in waves)
    growth = np.interp(times, (7, 11, 14, 20), (0, 1, 1, 0))
    row = L.run(DETECT | {"max_slowness": 2}, field * 12**growth)[0]
    assert 7 < L.seconds(row) < 10
    assert row["backazimuth_error"] > 30


def test_the_errors_cover_a_wave_just_beyond_the_search():
    row = loudest(L.run(FK, recording(L, 6, (100, 2, "SH", 250, 0.54))))
    assert (row["slowness"] < 0.53, is_covered(row, 250, 0.54)) == (True, True)
