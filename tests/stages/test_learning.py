"""Training spans, saved weights and time constants, for every adaptive stage."""

import numpy as np
import pytest

import streamproc
from tests import references
from tests.support import ROOT, T0, XY, as_stream, decibels, make_chain, refused, run_stage, write_stations

STEER = {"backazimuth": 40, "slowness": 0.08}
STAGES = {
    "frost": {"steer": STEER, "taps": 21, "leakage": 0},
    "wiener": {"steer": STEER, "taps": 21, "leakage": 0},
    "mvdr": {"steer": STEER, "window": 0.8, "loading": 0.01},
    "predict": {"target": "S000", "taps": 31, "rate": 0.1},
}
each_stage = pytest.mark.parametrize("kind", STAGES)
PLACES = XY[:4] / 6


def scene(seed=0):
    """One wave for 300 s, then another."""
    generator = np.random.default_rng(seed)
    first, second = (references.plane_wave(references.band_noise(generator, 6000), PLACES, b, 0.3) for b in (200, 300))
    return np.hstack([first, second]) + 0.01 * generator.standard_normal((4, 12_000))


def replay(folder, kind, samples=None, **options):
    config = {
        "array": {"stations": write_stations(folder / "stations.csv", PLACES)},
        "chain": [{"type": kind, "name": "out", **STAGES[kind], **options}],
    }
    return streamproc.replay(config, as_stream(scene() if samples is None else samples)).traces["out"][0].data


@each_stage
def test_trained_on_a_span_saved_and_loaded(kind, tmp_path):
    trained = replay(tmp_path, kind, train=[str(T0), str(T0 + 200)], save=tmp_path / "new/weights.npz")
    loaded = replay(tmp_path, kind, load=tmp_path / "new/weights.npz", adapt=False)
    untrained = replay(tmp_path, kind, adapt=False)
    assert decibels(trained[4500:5800], untrained[4500:5800]) < -6
    assert decibels(trained[10_000:], replay(tmp_path, kind)[10_000:]) > 6
    np.testing.assert_allclose(loaded[4500:], trained[4500:], atol=1e-5)


@each_stage
def test_the_first_format_still_loads(kind, tmp_path):
    found = replay(tmp_path, kind, scene(1), load=ROOT / f"tests/samples/weights-1/{kind}.npz", adapt=False)
    assert decibels(found[500:5500], replay(tmp_path, kind, scene(1), adapt=False)[500:5500]) < -6


@pytest.mark.parametrize("kind", ["frost", "wiener", "mvdr"])
def test_weights_bring_the_defaults_that_they_were_learnt_with(kind, tmp_path):
    """The first format's have no edition in them, and must go on learning as they did."""
    first = ROOT / f"tests/samples/weights-1/{kind}.npz"
    found = replay(tmp_path, kind, load=first, save=tmp_path / "again.npz")
    np.testing.assert_array_equal(found, replay(tmp_path, kind, load=first, defaults=1))
    replay(tmp_path, kind, save=tmp_path / "new.npz")
    for name, edition in (("again", 1), ("new", 2)):
        chain = make_chain({"type": kind, **STAGES[kind], "load": tmp_path / f"{name}.npz"}, xy=PLACES)
        assert chain.nodes[0].stage.options.defaults == edition


def test_the_second_edition_of_mvdr_still_loads(tmp_path):
    found = replay(tmp_path, "mvdr", scene(1), load=ROOT / "tests/samples/weights-2/mvdr.npz", adapt=False)
    assert decibels(found[500:5500], replay(tmp_path, "mvdr", scene(1), adapt=False)[500:5500]) < -6


@pytest.mark.parametrize(
    ("named", "kept"),
    [
        ({"type": "mvdr"}, {}),
        ({"type": "mvdr", "loading": 0.2}, {}),
        ({"type": "mvdr", "loading": 0.015, "window": 12.8}, {"loading": 0.015, "window": 12.8}),
        ({"type": "frost", "rate": 0.2, "taps": 31}, {"rate": 0.2}),
        ({"type": "wiener", "rate": 0.1, "report_every": 60}, {"rate": 0.1}),
    ],
)
def test_the_first_edition_has_the_identity_that_was_released(named, kept):
    """That was every option but those equal to their defaults."""
    first, second = (make_chain({"steer": STEER, "defaults": n, **named}).nodes[0].stage.options for n in (1, 2))
    assert first.identity() == {"type": named["type"], "name": named["type"], "steer": STEER, **kept}
    assert second.identity()["defaults"] == 2
    assert second.identity().get("loading") == named.get("loading")


def test_a_triggered_stage_follows_the_edition_of_its_owner():
    """The first edition's margins are those of a released checkpoint."""
    detect = {"type": "detect", "max_slowness": 0.1}

    def margins(inner, **options):
        entry = {"type": "triggered", "detections": "detect", "stage": {"type": "mvdr", **inner}, **options}
        stage = make_chain(detect, entry, band=(0.5, 3)).nodes[1].stage
        return stage.history, stage.lookahead

    assert margins({}, defaults=1) == margins({"defaults": 1}) == (2627, 970)
    assert margins({}) == margins({"defaults": 2}, defaults=1) != (2627, 970)


def test_weights_for_something_else_are_refused(tmp_path):
    saved = ROOT / "tests/samples/weights-1/frost.npz"
    (notes := tmp_path / "notes.txt").write_text("mine")
    for kind, options, message in [
        ("frost", {"load": saved, "channels": "S00[012]"}, "other sensors.*S003"),
        ("frost", {"load": saved, "taps": 13}, "load: .*other taps"),
        ("mvdr", {"load": saved.with_name("mvdr.npz"), "defaults": 2}, "load: .*other .*window, band or `defaults`"),
        ("mvdr", {"load": saved.with_name("mvdr.npz"), "lone_wave": True}, "lone_wave: .*defaults: 2"),
        ("wiener", {"load": saved}, "frost stage"),
        ("frost", {"load": notes}, "damaged, or is not"),
        ("frost", {"load": tmp_path / "absent.npz"}, "cannot read"),
        ("frost", {"save": notes}, "save: .*exists"),
        ("frost", {"rate": 2.5}, "rate: .*from 0 to 1"),
        ("frost", {"time_constant": 0.1}, r"time_constant: .*Use 4\.2 s or more"),
        ("frost", {"time_constant": 100, "rate": 0.1}, "either rate or time_constant"),
        ("frost", {"train": ["2020-01-02", "2020-01-01"]}, "train: .*later end"),
    ]:
        with refused(message):
            replay(tmp_path, kind, **options)
    assert notes.read_text() == "mine"


def test_a_span_with_no_data_warns_and_saves_nothing(tmp_path):
    with pytest.warns(UserWarning, match="no data fell within `train`"):
        replay(tmp_path, "frost", train=["2001-01-01", "2001-01-02"], save=tmp_path / "weights.npz")
    assert not (tmp_path / "weights.npz").exists()


@pytest.mark.parametrize("band", [None, (1, 3.5)])
def test_the_error_falls_by_e_in_a_time_constant(band):
    samples = references.band_noise(np.random.default_rng(0), (3, 12_000), band or (0, 10))
    samples[0] = samples[1] - samples[2]
    stage = {"type": "predict", "target": "S000", "time_constant": 300, "leakage": 0}
    errors = run_stage(stage, samples, xy=XY[:3], band=band)
    assert decibels(errors[5500:6500], samples[0]) == pytest.approx(-8.7, abs=1.2)


def test_a_narrow_band_at_a_fast_rate_warns(caplog):
    make_chain({"type": "frost", "steer": STEER, "rate": 0.2}, band=(0.5, 3))
    make_chain({"type": "frost", "steer": STEER}, band=(0.1, 0.6))
    assert not caplog.text
    make_chain({"type": "frost", "steer": STEER, "rate": 0.2}, band=(0.1, 0.6))
    assert "oversampled about 20 times" in caplog.text
