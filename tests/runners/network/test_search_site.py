"""The second search at one site, on channels made here, and its predictions against TauP."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from obspy.taup import TauPyModel

from streamproc.array.calibration import SlownessField
from streamproc.catalog.model import Association, Event, Origin, Pick, Site
from streamproc.engine.data import Block
from streamproc.engine.grid import Grid
from streamproc.io.written_channels import WrittenChannels, WrittenSensor
from streamproc.location.earth import Earth
from streamproc.runners.network.search.chance import noise_chance
from streamproc.runners.network.search.history import Sought
from streamproc.runners.network.search.one_site import Detected, Listener, Window, is_pick, search_site
from streamproc.runners.network.search.outcomes import NotSearchedError
from streamproc.runners.network.search.prediction import Expected, Forecast
from streamproc.times import SECOND
from tests.references import band_noise

RATE, BAND, ONSET = 20, (1, 5), 700
RING = np.array([(0, 0), *((np.sin(turn), np.cos(turn)) for turn in np.arange(8) * np.pi / 4)]) * 5
P_WAVE = Expected("P", ONSET * SECOND, 1.6, 70, 0.08, 0.006, 0.006, 40)


@dataclass(frozen=True)
class InMemory(WrittenChannels):
    whole: Block | None = None

    def read(self, start, end, rows=None):
        part = self.whole.between(self.grid.index(start), self.grid.index(end))
        return Block(part.start, (part.samples * part.valid)[rows].astype("f4"), part.valid[rows])


def listener(samples, xy=((0, 0),), codes=None, valid=None, **more):
    ids = [f"XX.S{n}..SHZ" for n in range(len(xy))] if codes is None else [f"XX.S..{code}" for code in codes]
    sensors = tuple(WrittenSensor(each, each, *place, 0) for each, place in zip(ids, xy, strict=True))
    whole = Block(0, samples, np.ones(samples.shape, bool) if valid is None else valid)
    return Listener(InMemory(None, Grid.at(RATE), "m/s", sensors, 1000, whole=whole, **more), (BAND,), 3.6)


def noise(seed, sensors=1, seconds=760):
    return band_noise(np.random.default_rng(seed), (sensors, seconds * RATE), BAND, RATE)


def plane(trace, xy, backazimuth, slowness):
    """Return a trace as a plane wave at each place, by exact phase shifts."""
    delays = -slowness * np.asarray(xy) @ (math.sin(math.radians(backazimuth)), math.cos(math.radians(backazimuth)))
    shifts = np.exp(-2j * np.pi * np.outer(delays, np.fft.rfftfreq(len(trace), 1 / RATE)))
    return np.fft.irfft(np.fft.rfft(trace) * shifts, len(trace))


def burst(size, onset=ONSET, seconds=760, decay=3):
    lapse = np.arange(seconds * RATE) / RATE - onset
    return size * noise(99, 1, seconds)[0] * np.exp(-np.abs(lapse) / decay) * (lapse >= 0)


def finds(own, expected=P_WAVE, picks=(), earlier=(), false_rate=0.01):
    window = Window(expected, false_rate)
    finding = search_site(own, window, picks, earlier)
    return finding if is_pick(finding, window) else None


def test_an_array_finds_a_wave_a_beamwidth_off_the_prediction_but_not_one_from_elsewhere():
    samples = 1e-9 * (noise(1, 9) + plane(burst(1.1, ONSET + 2), RING, 76, 0.088))
    found = finds(listener(samples, RING))
    assert abs(found.time / SECOND - ONSET - 2) < 2 * found.time_error < 2
    assert not finds(listener(samples, RING), replace(P_WAVE, backazimuth=250))


def test_the_beam_follows_the_arrays_calibration():
    samples = noise(1, 9) + plane(burst(1.1), RING, 90, 0.14)
    expected, field = replace(P_WAVE, backazimuth=90), SlownessField(constant=(-0.06, 0))
    assert finds(listener(samples, RING, slowness_corrections=field), expected)
    assert not finds(listener(samples, RING), expected)


def test_coherent_noise_a_dead_sensor_and_one_sensors_spikes_hide_nothing():
    samples = noise(2, 9) + plane(6 * noise(3)[0], RING / 4, 200, 0.3) + plane(burst(2.0), RING / 4, 70, 0.08)
    samples[3], samples[5, ::1234] = 0, 1e4
    assert finds(listener(samples, RING / 4))
    spiked = noise(2, 9)
    spiked[5, ONSET * RATE] = 1e4
    assert not finds(listener(spiked, RING))


def test_three_components_find_a_shallow_p_that_the_vertical_alone_does_not():
    away, expected = math.radians(70 + 180), replace(P_WAVE, slowness=0.16)
    samples = noise(4, 3) + np.outer([0.87 * math.sin(away), 0.87 * math.cos(away), 0.5], burst(3.4))
    station = listener(samples, [(0, 0)] * 3, ["BHE", "BHN", "BHZ"])
    assert finds(station, expected)
    assert not finds(listener(samples[2:]), expected)
    assert not finds(station, replace(expected, backazimuth=160))


def test_microphones_find_sound_minutes_from_its_predicted_time():
    xy, expected = RING[:4] / 40, Expected("I", 3000 * SECOND, 60, 300, 2.8, 0.2, 0.15, 2.5, is_acoustic=True)
    quiet = noise(5, 4, 3400)
    found = finds(listener(quiet + plane(burst(0.9, 3100, 3400, 40), xy, 303, 2.95), xy), expected)
    assert abs(found.time / SECOND - 3100) < 3 * found.time_error < 30
    assert not finds(listener(quiet, xy), expected)


def test_another_events_waves_are_no_noise_and_are_not_found_twice():
    earlier = [Sought((at - 4) * SECOND, (at + 4) * SECOND, None) for at in (200, 350, 500)]
    station = listener(noise(6) + sum(burst(3, at) for at in (200, 350, 500)) + burst(2.5))
    assert not finds(station)
    found = finds(station, earlier=earlier)
    with pytest.raises(NotSearchedError, match="it has a pick already"):
        finds(station, earlier=[*earlier, Sought(found.time, found.time, found.time)])


def masked(first, stop):
    valid = np.ones((1, 760 * RATE), bool)
    valid[:, first * RATE : stop * RATE] = False
    return valid


@pytest.mark.parametrize(
    ("reason", "changes"),
    [
        ("it has 16 s of noise before the window, and the false rate takes 60", {"valid": masked(0, 680)}),
        ("a gap in the window", {"valid": masked(701, 702)}),
        ("no data then", {"valid": masked(600, 760)}),
        ("it has a pick already", {"picks": [Detected((ONSET + 6) * SECOND, math.nan)]}),
        ("in the coda of the pick at 1970-01-01T00:10:30", {"picks": [Detected(630 * SECOND, 40)]}),
        ("raised the noise's power", {"added": burst(100, 660, decay=15), "picks": [Detected(660 * SECOND, 0)]}),
        ("a window of 150 s is too wide", {"expected": replace(P_WAVE, time_error=30)}),
        ("a window of 8 s is too wide", {"false_rate": 1e-4}),
    ],
)
def test_a_search_that_could_not_keep_its_rate_is_refused_with_the_reason(reason, changes):
    options = dict(changes)
    station = listener(noise(7) + options.pop("added", 0), valid=options.pop("valid", None))
    with pytest.raises(NotSearchedError, match=reason):
        finds(station, **options)


def test_the_rate_holds_in_noise_that_swells_and_bursts():
    generator, seconds = np.random.default_rng(8), 3700
    gusts = np.exp(0.25 * band_noise(generator, (1, seconds * RATE), (0.002, 0.2), RATE))
    station, results = listener(noise(9, 1, seconds) * gusts), []
    for moment in range(600, seconds - 60, 10):
        try:
            results.append(bool(finds(station, replace(P_WAVE, time=moment * SECOND), false_rate=0.1)))
        except NotSearchedError:
            continue
    assert len(results) > 280
    assert 0.03 < np.mean(results) <= 0.11


@pytest.mark.parametrize("windows", [5, 30])
@pytest.mark.parametrize("freedom", [6, 1000])
def test_the_chance_is_near_the_truth_or_above_it_for_light_and_heavy_tails(windows, freedom):
    scores = np.random.default_rng(windows).standard_t(freedom, (1500, 40 * (windows + 1)))
    chances = np.array([noise_chance(row[-40:].max(), row[:-40], 40, 4) for row in scores])
    # Five windows seldom show that a tail is a power law, and the rate is then doubled.
    assert np.mean(chances <= 0.01) < (0.025 if (windows, freedom) == (5, 6) else 0.016)
    assert 0.015 < np.mean(chances <= 0.1) < 0.125


def site_at(azimuth, degrees, **more):
    line = Geodesic(6371, 0).ArcDirect(10, 20, azimuth, degrees)
    return Site(f"S{azimuth}", line["lat2"], line["lon2"], **more)


def forecast(degrees, is_acoustic=False, **errors):
    picks = {str(n): Pick(str(n), 0, site=site_at(n, degrees, is_acoustic=is_acoustic)) for n in (80, 90, 100)}
    named = tuple(Association(name, "e", "I" if is_acoustic else "P") for name in picks)
    origin = Origin(0, latitude=10, longitude=20, depth=15, **({"error_km": 10} | errors))
    return Forecast(Event("e", origin, None, named, picks), Earth())


@pytest.mark.parametrize(
    ("degrees", "phase", "ray"),
    [(0.6, "Pg", "p"), (6, "Pn", "Pn"), (60, "P", "P"), (125, "PKPdf", "PKIKP"), (149, "PKPbc", "PKP")],
)
def test_predictions_are_taups(degrees, phase, ray):
    site = site_at(20, degrees)
    towards = Geodesic(6371, 0).Inverse(site.latitude, site.longitude, 10, 20)["azi1"]
    expected, true = forecast(60).at(site), TauPyModel("ak135").get_travel_times(15, degrees, [ray])[0]
    assert expected.phase == phase
    assert expected.backazimuth == pytest.approx(towards % 360, abs=0.01)
    assert expected.time / SECOND == pytest.approx(true.time, abs=0.05 + degrees / 100)  # TauP's earth is round.
    assert expected.slowness == pytest.approx(true.ray_param / 6371, rel=0.05)


def test_an_origin_that_is_loose_along_the_path_widens_the_window_only_on_its_far_side():
    loose = forecast(60, ellipse_major_km=300, ellipse_minor_km=10, ellipse_azimuth=90)
    shift = 2 * 0.0617 * 300 / 2.146  # Each km east is as much earlier for the picks as it is later in the west.
    assert loose.at(site_at(270, 60)).time_error == pytest.approx(shift, rel=0.05)
    assert loose.at(site_at(91, 60)).time_error < 1.6


def test_sound_is_predicted_by_celerity_and_some_sites_are_not_worth_a_search():
    expected = forecast(2, True).at(site_at(0, 3, is_acoustic=True))
    slowest, fastest = (333.6 / (expected.time / SECOND + side * expected.half_window) for side in (1, -1))
    assert 0.22 < slowest < 0.26
    assert fastest > 0.34
    for degrees, site, reason in [
        (60, site_at(0, 105), "the core's shadow"),
        (2, site_at(0, 11), "over 5 times as far"),
        (2, site_at(0, 1, is_acoustic=True), "placed by waves in the ground"),
    ]:
        with pytest.raises(NotSearchedError, match=reason):
            forecast(degrees).at(site)
