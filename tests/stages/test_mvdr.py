from dataclasses import replace

import numpy as np
import pytest

from streamproc.stages.mvdr import MvdrOptions
from streamproc_kernels.complex_vectors import WIDTH, aligned_zeros
from streamproc_kernels.factors import add_outer, factorise, update_factor
from tests import references
from tests.buried import CATALOGUE, HINDU_KUSH, SANDWICH, score, yellowknife
from tests.known_signals import against_the_beam, fit, surface_waves
from tests.support import START, XY, decibels, make_chain, run, run_stage, whole

STEER = {"backazimuth": 40, "slowness": 0.08}
STAGE = {"type": "mvdr", "steer": STEER}


@pytest.mark.parametrize("edition", [1, 2])
def test_it_converges_to_the_minimum_variance(edition):
    """A common noise with unequal amplitudes b: R = I + b b', and the least variance is 1 / (1' R^-1 1)."""
    generator, amplitudes = np.random.default_rng(0), np.linspace(-1, 3, len(XY))
    samples = generator.standard_normal((len(XY), 60_000)) + np.outer(amplitudes, generator.standard_normal(60_000))
    options = {"steer": {"slowness": 0}, "loading": 1e-4, "time_constant": 2000, "guard": False}
    options |= {"window": 3.2, "defaults": edition}
    weights = np.linalg.solve(np.eye(len(XY)) + np.outer(amplitudes, amplitudes), np.ones(len(XY)))
    expected = weights @ samples / weights.sum()
    assert decibels((run_stage(STAGE | options, samples) - expected)[40_000:-100], expected) < -18


def solved_afresh(samples, valid, ahead, memory, hop=8):
    """For each frame, build the matrix of all others but its four neighbours, and solve it. No sensor is shifted."""
    length, starts = 4 * hop, np.arange(-START % hop, samples.shape[1] - 4 * hop, hop)
    taper, beam = np.sin(np.pi * (np.arange(length) + 0.5) / length), (samples * valid).sum(axis=0) / valid.sum(axis=0)
    live = np.array([valid[:, first : first + length].all(axis=1) for first in starts])
    x = np.array([np.fft.rfft(samples[:, first : first + length] * taper).T for first in starts]) * live[:, None]
    size = np.linalg.norm(x, axis=2)[..., None, None]
    outer = x[..., None] * x[..., None, :].conj() / size**0.5
    absent = size**1.5 * ((~live / live.sum(axis=1, keepdims=True))[:, None, None] * np.eye(len(samples)))
    for n in range(40, len(starts) - ahead):
        seen = np.arange(n + ahead + 1)
        shares = np.exp(-hop * seen[::-1] / memory)
        matrix = np.tensordot(shares * (abs(seen - n) > 2), outer[seen], 1) + np.tensordot(shares, absent[seen], 1)
        weights, own = np.linalg.inv(matrix[:, live[n]][..., live[n]]).sum(axis=2), x[n][:, live[n]]
        change = (weights.conj() * own).sum(axis=1) / weights.sum(axis=1) - own.mean(axis=1)
        beam[starts[n] : starts[n] + length] += np.fft.irfft(change) * taper / 2
    return beam


@pytest.mark.parametrize("ahead", [0, 1, 4, 7])
def test_updated_factors_give_what_solving_afresh_does(ahead):
    generator = np.random.default_rng(5)
    samples = (np.eye(7) + generator.standard_normal((7, 7)) / 6) @ generator.standard_normal((7, 2400))
    valid = np.ones(samples.shape, bool)
    valid[1, 900:1300] = valid[4, 1200:1210] = False
    options = {"window": 1.6, "foresight": 0.4 * ahead, "time_constant": 30, "loading": 1e-6}
    options |= {"steer": {"slowness": 0}, "guard": False, "lone_wave": False}
    found, expected = run_stage(STAGE | options, samples, valid, xy=XY[:7]), solved_afresh(samples, valid, ahead, 600)
    assert decibels((found - expected)[400:-150], expected) < -60


def test_the_factors_of_a_large_array_are_those_of_its_matrix():
    """It has several panels and chunks of columns, and a sensor that is left out."""
    generator, sensors = np.random.default_rng(9), 84
    rows, triangle, factor = np.delete(np.arange(sensors), 5), *aligned_zeros(2, sensors * (sensors + 1) // 2)
    frames, size, squares = generator.standard_normal((21, sensors, 2 * WIDTH)), len(rows), np.empty(WIDTH)
    for frame in frames[:-1]:
        add_outer(triangle, 1.0, frame, np.arange(sensors) != 5, squares)
    factorise(triangle, rows, np.full(WIDTH, 0.1), factor)
    update_factor(factor, size, 0.9, np.full(WIDTH, 2.0), frames[-1, rows], np.empty_like(frames[0]))

    x, lower = frames[:, rows, 3] + 1j * frames[:, rows, WIDTH + 3], np.zeros((size, size), complex)
    matrix = x[:-1].T @ x[:-1].conj()
    assert squares[3] == pytest.approx(np.square(np.abs(np.tril(matrix, -1))).sum())
    lower[np.tril_indices(size)] = (factor[:, 3] + 1j * factor[:, WIDTH + 3])[: size * (size + 1) // 2]
    unit = np.tril(lower, -1) + np.eye(size)
    expected = 0.9 * (matrix + 0.1 * np.eye(size)) + 2 * np.outer(x[-1], x[-1].conj())
    np.testing.assert_allclose(unit * lower.diagonal() @ unit.conj().T, expected, atol=1e-9)


def test_subarrays_converge_to_the_minimum_variance_of_their_blocks():
    """Seven sensors make two of every other sensor. The weights are those of R with no entry between the two."""
    generator, amplitudes = np.random.default_rng(0), np.linspace(-1, 3, 7)
    samples = generator.standard_normal((7, 30_000)) + np.outer(amplitudes, generator.standard_normal(30_000))
    options = {"steer": {"slowness": 0}, "loading": 1e-4, "time_constant": 2000, "guard": False, "window": 3.2}
    found = run_stage(STAGE | options | {"subarray": 4, "lone_wave": False}, samples, xy=XY[:7])
    matrix, parity = np.eye(7) + np.outer(amplitudes, amplitudes), np.arange(7) % 2

    def error(kept):
        weights = np.linalg.solve(matrix * kept, np.ones(7))
        return decibels((found - weights @ samples / weights.sum())[20_000:-100], found)

    assert error(parity[:, None] == parity) < -18 < error(np.eye(7))


def test_a_subarray_with_one_live_sensor_is_left_out():
    signal = references.band_noise(np.random.default_rng(1), 3000)
    valid = np.ones((8, 3000), bool)
    valid[[0, 2, 4], 1000:2000] = False
    chain = make_chain(STAGE | {"steer": {"slowness": 0}, "subarray": 4, "guard": False}, xy=XY[:8], band=(0.5, 3))
    np.testing.assert_allclose(run(chain, whole(np.tile(signal, (8, 1)), valid))["mvdr"][0], signal, atol=1e-4)
    assert np.isfinite(chain.nodes[0].stage.state["totals"].tolist()).all()


@pytest.mark.parametrize(
    "pair",
    [
        {},
        {"strength": 1},
        {"wanted": 300, "other": 30, "strength": 8, "lead": 300},
        {"other": 200, "strength": 2, "lead": -80},
    ],
)
@pytest.mark.parametrize("shift", [0, 40, 80])
def test_it_keeps_a_surface_wave_beneath_another(pair, shift):
    """Wherever the frames fall. Its amplitude does not rest on `lone_wave`."""
    scene, known, scored = surface_waves(**pair)
    scene = replace(scene, start=shift)
    amplitude, gain = against_the_beam(scene, known, scored, scene.through({"type": "mvdr"}))
    assert abs(amplitude) < 1
    assert gain > 6
    assert against_the_beam(scene, known, scored, scene.through({"type": "mvdr", "lone_wave": False}))[0] > -3


@pytest.mark.parametrize("slowness", [0.084, 0.095])
def test_a_clean_signal_that_is_steered_wrong_is_no_lone_wave(slowness):
    generator = np.random.default_rng(6)
    signal = 1000 * references.band_noise(generator, 6000) * (np.arange(6000) // 500 == 9)
    samples = references.plane_wave(signal, XY, 40, slowness) + references.band_noise(generator, (len(XY), 6000))
    found, beam = (run_stage({"type": kind, "steer": STEER}, samples, band=(0.5, 3)) for kind in ("mvdr", "beam"))
    assert decibels(found, beam) > -0.3


def test_a_lone_wave_is_not_taken_out_when_the_weights_are_frozen():
    scene, *_ = surface_waves()
    beam = scene.through({"type": "beam"})
    assert decibels(scene.through({"type": "mvdr", "adapt": False}) - beam + 1e-30, beam) < -100


def test_the_latency_is_two_and_a_quarter_frames_and_can_be_cut():
    def latency(**options):
        return make_chain({"type": "mvdr", "steer": {"slowness": 0}, **options}, band=(0.5, 3)).latency["mvdr"]

    assert latency() == pytest.approx(2.25 * 12.8 + 0.6)
    assert latency(window=3.2, foresight=0) == pytest.approx(1.25 * 3.2 + 0.6)


def test_the_steered_wave_passes_whichever_sensors_are_live():
    signal, other = references.band_noise(np.random.default_rng(1), (2, 9000))
    other[4000:] = signal[:5000] = 0
    samples = references.plane_wave(signal, XY, **STEER) + references.plane_wave(other, XY, 200, 0.2)
    valid = np.ones(samples.shape, bool)
    valid[:3, 6000:7000] = False
    found = run_stage(STAGE, samples, valid, band=(0.5, 3))
    assert decibels(found[2000:3900], other[:4000]) < -25
    assert np.abs(found - signal)[5200:-200].max() < 0.05


def test_a_lasting_signal_that_is_steered_wrong_survives():
    generator = np.random.default_rng(2)
    samples = 30 * references.plane_wave(references.band_noise(generator, 40_000), XY, 45, 0.084)
    samples += references.band_noise(generator, samples.shape)
    beam = run_stage({"type": "beam", "steer": STEER}, samples)[20_000:]
    assert decibels(run_stage(STAGE, samples, band=(0.5, 3))[20_000:], beam) > -1
    assert decibels(run_stage({**STAGE, "guard": False, "loading": 0.01}, samples, band=(0.5, 3))[20_000:], beam) < -10


def test_a_great_event_does_not_spoil_the_noise_after_it():
    """Weights that null it raise independent noise. Either default alone mends that, and what is named is kept to."""
    generator = np.random.default_rng(7)
    event = 1000 * references.band_noise(generator, 24_000) * (np.arange(24_000) // 1000 == 6)
    samples = references.plane_wave(event, XY, 70, 0.08) + references.band_noise(generator, (len(XY), 24_000))
    beam = run_stage({"type": "beam", "steer": STEER}, samples)

    def excess(**options):
        return decibels(run_stage(STAGE | options, samples, band=(0.5, 3))[14_000:], beam[14_000:])

    assert excess(time_constant=614) < 0.2
    assert excess(loading=0.05) < 0.6
    assert excess(time_constant=614, loading=0.05) > 1


def test_a_sensor_that_returns_is_not_taken_for_a_quiet_one():
    samples = references.band_noise(np.random.default_rng(3), (len(XY), 12_000))
    valid = np.ones(samples.shape, bool)
    valid[0, :10_000] = False
    found = run_stage({**STAGE, "loading": 0.01}, samples, valid, band=(0.5, 3))
    assert decibels(found[10_050:10_400], samples) < -8


@pytest.mark.parametrize(
    ("event", "least"), [({}, 4.8), ({"at": "03:08:20", "below": 10}, 2), ({"onset": "02:33:11", "steer": SANDWICH}, 0)]
)
def test_it_hears_a_buried_event(data, event, least):
    yka, steer = yellowknife(data), event.get("steer", HINDU_KUSH)
    samples, truth, scored = yka.bury(**event)
    found = yka.outputs({"type": "beam", "steer": steer}, {"type": "mvdr", "steer": steer}, samples=samples)
    assert score(found["mvdr"], truth, scored) >= max(least, score(found["beam"], truth, scored) + 2)
    if not event:
        assert score(found["beam"], truth, scored) == pytest.approx(-8.3, abs=0.1)


@pytest.mark.parametrize(("event", "least"), [({}, 6), ({"onset": "02:33:11", "steer": SANDWICH}, 5)])
def test_it_leads_the_beam_beneath_a_later_coda(data, event, least):
    yka = yellowknife(data)
    samples, truth, scored = yka.bury(at="03:08:28", **event)
    scene = yka.scene(event.get("steer", HINDU_KUSH), samples)
    amplitude, lead = against_the_beam(scene, truth, scored, scene.through({"type": "mvdr"}))
    assert lead > least
    assert amplitude > -3.5  # Silence would lead the beam too.


def with_scattered_coda(signal_level):
    """Independent noise that rises by 20 dB, which no weights can lower, and a narrower signal in the last of it."""
    generator, index = np.random.default_rng(8), np.arange(9000)
    signal = signal_level * references.band_noise(generator, 9000, (1, 1.6)) * (index >= 8000)
    noise = references.band_noise(generator, (len(XY), 9000)) * np.where(index < 7000, 1, 10)
    return references.plane_wave(signal, XY, **STEER) + noise, signal


def test_by_default_only_noise_beyond_the_usual_is_turned_down():
    samples, signal = with_scattered_coda(5)
    found, linear = (run_stage(STAGE | each, samples, band=(0.5, 3)) for each in ({}, {"post_filter": 0}))
    np.testing.assert_array_equal(found[:6500], linear[:6500])
    assert decibels(found[7300:7800], linear[7300:7800]) < -6
    (amplitude, ratio), (_, linear_ratio) = (fit(each[8100:8800], signal[8100:8800]) for each in (found, linear))
    assert ratio > linear_ratio + 1.5
    assert amplitude > -3


def test_a_clear_signal_in_a_coda_keeps_its_amplitude():
    samples, signal = with_scattered_coda(12)
    assert abs(fit(run_stage(STAGE, samples, band=(0.5, 3))[8100:8800], signal[8100:8800])[0]) < 0.2


@pytest.mark.parametrize("options", [{"post_filter": 0}, {"adapt": False}])
def test_a_coda_is_not_turned_down_with_no_post_filter_or_frozen_weights(options):
    samples, _ = with_scattered_coda(0)
    found, beam = (run_stage(each, samples, band=(0.5, 3)) for each in (STAGE | options, STAGE | {"type": "beam"}))
    assert abs(decibels(found[7300:8800], beam[7300:8800])) < 0.5


@pytest.mark.parametrize("edition", [1, 2])
def test_a_state_that_was_saved_with_no_post_filter_still_fits(edition):
    named, unnamed = (MvdrOptions(**STAGE, name="mvdr", defaults=edition, **each) for each in ({"post_filter": 0}, {}))
    assert named.identity() == unnamed.identity()


def test_it_keeps_the_mis_steered_okhotsk_p(data):
    yka = yellowknife(data)
    found = yka.outputs({"type": "beam", "steer": CATALOGUE}, {"type": "mvdr", "steer": CATALOGUE})
    change, correlation = yka.strong_change(found["mvdr"], found["beam"])
    assert change > -1.5
    assert correlation > 0.98


def test_the_post_filter_turns_noise_down_and_leaves_a_clear_signal():
    generator = np.random.default_rng(4)
    signal = 3 * references.band_noise(generator, 12_000)
    signal[:9000] = signal[9400:] = 0
    samples = references.plane_wave(signal, XY, **STEER) + references.band_noise(generator, (len(XY), 12_000))
    plain, filtered = (run_stage({**STAGE, "post_filter": share}, samples, band=(0.5, 3)) for share in (0, 1))
    assert decibels(filtered[4000:8800], plain[4000:8800]) < -3
    assert decibels((filtered - signal)[9000:9400], signal[9000:9400]) < -17


@pytest.mark.parametrize("event", [{}, {"at": "03:07:53"}, {"onset": "02:33:11", "steer": SANDWICH, "at": "03:08:05"}])
def test_the_post_filter_hears_a_buried_event_better(data, event):
    yka, stage = yellowknife(data), {"type": "mvdr", "steer": event.get("steer", HINDU_KUSH)}
    samples, truth, scored = yka.bury(**event)
    found = yka.outputs({**stage, "post_filter": 0}, {**stage, "name": "post", "post_filter": 1}, samples=samples)
    assert score(found["post"], truth, scored) > score(found["mvdr"], truth, scored) + 0.5
