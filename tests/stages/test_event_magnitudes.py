"""From ground motion of a known size, through a sensor and `detect`, to magnitudes and QuakeML."""

import csv
import warnings

import numpy as np
import obspy
import pytest
from obspy.io.quakeml.core import _validate
from obspy.signal.invsim import paz_2_amplitude_value_of_freq_resp

import streamproc
from streamproc.array.selection import ArrayOptions, select_array
from streamproc.location.magnitude import body_wave_magnitude, local_magnitude
from streamproc.metadata.inventory import inventory_stations
from streamproc.stages.events.clipping import are_clipped
from streamproc.stages.events.swings import largest_swings
from streamproc.theory.filters import interpolators
from tests import inventories, references
from tests.support import T0, XY, as_stream, command, files_in, make_chain, write_config

DETECT = {"name": "arrivals", "type": "detect", "max_slowness": 0.1}
BAND = {"type": "bandpass", "band": [1.2, 4]}
RESPONSE = {"type": "response", "band": [0.4, 5], "to": "displacement"}
EVENTS = {"type": "events", "detections": "arrivals"}
GAIN = 1e9


def record(folder, waves, sensors, scale=1.0, rate=20):
    """Bursts of (seconds, nm, Hz, s/km) from 40 degrees, as each sensor gives them. It returns the configuration."""
    seconds = np.arange(240 * rate) / rate
    ground = 1e-9 * references.band_noise(np.random.default_rng(0), (len(XY), len(seconds)), (0.2 * 20 / rate, 8))
    for onset, size, hertz, slowness in waves:
        late = seconds - onset + slowness * scale * XY @ [[np.sin(np.radians(40))], [np.cos(np.radians(40))]]
        envelope = np.sin(np.pi * np.clip(late * hertz / 10, 0, 1)) ** 2
        ground += 1e-9 * size * envelope * np.sin(2 * np.pi * hertz * late)
    hertz = np.fft.rfftfreq(len(seconds), 1 / rate)
    responses = np.array([GAIN * 2j * np.pi * hertz * inventories.transfer(sensor, hertz) for sensor in sensors])
    counts = np.fft.irfft(np.fft.rfft(ground) * responses).astype(np.float32)
    as_stream(counts, rate=rate).write(folder / "data.mseed", "MSEED")
    places = [{"latitude": y * scale / 110.574, "longitude": 10 + x * scale / 111.319} for x, y in XY]
    channels = [
        [inventories.channel(n, inventories.response(sensor, GAIN), sample_rate=rate, **places[n])]
        for n, sensor in enumerate(sensors)
    ]
    inventories.inventory(channels).write(folder / "stations.xml", "STATIONXML")
    return {
        "source": {"type": "files", "paths": [str(folder / "data.mseed")]},
        "array": {"stations": str(folder / "stations.xml")},
    }


def events_of(config, *chain):
    with warnings.catch_warnings(record=True, action="always") as said:
        return streamproc.replay(config | {"chain": list(chain)}).tables["events"], [str(w.message) for w in said]


def read_by_obspy(stream, inventory, start, end):
    """The median sensor's A / T in nm/s, from ObsPy's WWSSN-SP simulation, between the extremes of two half cycles."""
    poles = [-3.725 + 6.22j, -3.725 - 6.22j, -5.612, -13.24, -21.08]
    wwssn = {"poles": poles, "zeros": [0j] * 3, "gain": 532.14, "sensitivity": 1}
    stream = stream.slice(start - 100, end + 100).detrend()
    stream.remove_response(inventory, output="DISP", pre_filt=(0.05, 0.1, 8, 9), water_level=None)
    found = []
    for trace in stream.simulate(paz_simulate=wwssn).resample(200).slice(start, end):
        halves = np.split(np.arange(len(nm := 1e9 * trace.data)), np.flatnonzero(np.diff(np.sign(nm))) + 1)
        peaks = np.array([half[np.abs(nm[half]).argmax()] for half in halves])
        largest = (heights := np.abs(np.diff(nm[peaks]))).argmax()
        period = 2 * np.diff(peaks)[largest] / 200
        found.append(heights[largest] / 2 / paz_2_amplitude_value_of_freq_resp(wwssn, 1 / period) / period)
    return np.median(found)


def test_the_hindu_kush_amplitude_is_that_of_obspys_simulation(data):
    onset, stations = obspy.UTCDateTime("2012-08-14T02:51:23.7"), data / "yka/stations.xml"
    stream = obspy.read(data / "yka/*.mseed", starttime=onset - 200, endtime=onset + 120)
    config = {"array": {"stations": str(stations)}, "chain": [DETECT | {"band": [0.8, 3]}, EVENTS]}
    (row,) = (rows := streamproc.replay(config, stream).tables["events.arrivals"])[rows["phase"] == "P"]
    expected = read_by_obspy(stream, obspy.read_inventory(stations), onset - 3, onset + 20)
    assert np.log10(row["amplitude_nm"] / row["amplitude_period"] / expected) == pytest.approx(0, abs=0.08)


def test_a_ripple_that_does_not_cross_zero_is_part_of_its_swing():
    trace = np.array([0, 1, 4, 1, 2, 1, -1, -6, -1, 1, 3, 1, 0.0])
    amplitudes, periods = largest_swings(np.array([trace, trace + 7, -2 * trace, 0 * trace]))
    assert amplitudes == pytest.approx([5, np.nan, 10, np.nan], nan_ok=True)
    assert periods == pytest.approx([10, np.nan, 10, np.nan], nan_ok=True)


def test_long_periods_lose_nothing_to_our_high_pass_and_those_over_3_s_give_no_mb(tmp_path):
    chain = [DETECT | {"band": [0.15, 1]}, EVENTS]
    config = record(tmp_path, [(150, 3000, 1 / 2.8, 0.06)], [inventories.BROADBAND] * 9)
    (row, *_) = streamproc.replay(config | {"chain": chain}).tables["events.arrivals"]
    stream, inventory = obspy.read(tmp_path / "data.mseed"), obspy.read_inventory(tmp_path / "stations.xml")
    expected = read_by_obspy(stream[:3], inventory, T0 + 150, T0 + 170)
    assert row["amplitude_nm"] / row["amplitude_period"] == pytest.approx(expected, rel=0.07)
    (event,), (said,) = events_of(record(tmp_path, [(150, 3000, 1 / 4, 0.06)], [inventories.BROADBAND] * 9), *chain)
    assert (event["magnitude_type"], "periods under 3 s" in said) == ("", True)


def test_the_idcs_scale_reads_only_the_first_seconds(tmp_path):
    config = record(tmp_path, [(150, 100, 2, 0.06), (157, 150, 2, 0.06)], [inventories.BROADBAND] * 9)
    for scale, name, nm in (("iaspei", "mb", 150), ("idc", "mbIDC", 100)):
        (event,), _ = events_of(config, BAND, DETECT, EVENTS | {"body_wave_magnitude": scale})
        expected = body_wave_magnitude(nm * 2, event["distance"], event["depth"], name)
        assert (event["magnitude_type"], event["magnitude"]) == (name, pytest.approx(expected, abs=0.04))


@pytest.mark.parametrize(
    ("sensors", "chain"),
    [
        ([inventories.BROADBAND] * 9, [BAND, DETECT, EVENTS]),
        (
            [inventories.SHORT_PERIOD, inventories.BROADBAND, inventories.SHORT_PERIOD] * 3,
            [RESPONSE, BAND, DETECT, EVENTS],
        ),
        ([inventories.SHORT_PERIOD] * 9, [RESPONSE, BAND, DETECT, EVENTS | {"input": "response"}]),
    ],
)
def test_mb_is_that_of_the_ground_whatever_the_sensors_and_the_chain(tmp_path, sensors, chain):
    (event,), said = events_of(record(tmp_path, [(150, 100, 1.5, 0.06)], sensors), *chain)
    assert (event["magnitude_type"], said) == ("mb", [])
    assert event["magnitude"] == pytest.approx(body_wave_magnitude(100 * 1.5, event["distance"], 33), abs=0.04)


def test_mb_bears_time_anomalies_and_a_faulty_sensor(tmp_path):
    config = record(tmp_path, [(150, 100, 1.5, 0.06)], [inventories.BROADBAND] * 9, scale=0.6)
    stream = obspy.read(tmp_path / "data.mseed")
    for trace, late in zip(stream, (0, 0, 0, 0, 0, 3, -3, 2, 0), strict=True):
        trace.data = np.roll(trace.data, late)
    stream[8].data *= 50
    stream.write(tmp_path / "data.mseed", "MSEED")
    (event,), _ = events_of(config, BAND, DETECT | {"channels": ["S00[0-4]"]}, EVENTS)
    assert event["magnitude"] == pytest.approx(body_wave_magnitude(100 * 1.5, event["distance"], 33), abs=0.04)


@pytest.mark.parametrize("clipped", [4, 9])
def test_clipped_sensors_give_no_amplitude(tmp_path, clipped):
    config = record(tmp_path, [(150, 1000, 1.5, 0.06)], [inventories.BROADBAND] * 9)
    stream = obspy.read(tmp_path / "data.mseed")
    for trace in stream[:clipped]:
        trace.data = trace.data.clip(-(rail := 0.3 * trace.data.max()), rail)
    stream.write(tmp_path / "data.mseed", "MSEED")
    (event,), said = events_of(config, BAND, DETECT, EVENTS)
    expected = body_wave_magnitude(1000 * 1.5, event["distance"], 33) if clipped == 4 else np.nan
    assert event["magnitude"] == pytest.approx(expected, abs=0.04, nan_ok=True)
    assert ["are clipped" in message for message in said] == [True] * (clipped == 9)


def test_a_missing_magnitude_has_its_reason(tmp_path):
    config = record(tmp_path, [(150, 100, 1.5, 0.06)], [inventories.BROADBAND] * 9)
    (event,), (said,) = events_of(config, BAND, DETECT, EVENTS | {"input": "bandpass"})
    assert (np.isnan(event["magnitude"]), event["magnitude_type"], "has only 1.2-4" in said) == (True, "", True)
    inventory = obspy.read_inventory(tmp_path / "stations.xml")
    inventory.write(tmp_path / "stations.txt", "STATIONTXT", level="channel")
    (event,), (said,) = events_of(
        config | {"array": {"stations": str(tmp_path / "stations.txt")}}, BAND, DETECT, EVENTS
    )
    assert (np.isnan(event["magnitude"]), "no mb: the metadata hold no instrument response" in said) == (True, True)


def test_ml_is_that_of_the_s_wave_on_horizontals_if_there_are_any(tmp_path):
    config = record(tmp_path, [(150, 60, 6, 0.16), (162, 400, 4, 0.28)], [inventories.SHORT_PERIOD] * 9, 0.05, 50)
    chain = [{"type": "bandpass", "band": [2, 9]}, DETECT | {"max_slowness": 0.4}, EVENTS]
    (event,), _ = events_of(config, *chain)
    slant = np.hypot(event["distance"] * 111.195, event["depth"])
    assert (event["phases"], event["magnitude_type"], 95 < slant < 110) == ("Pg Sg", "MLv", True)
    assert event["magnitude"] == pytest.approx(local_magnitude(400, slant), abs=0.04)

    stream, inventory = obspy.read(tmp_path / "data.mseed"), obspy.read_inventory(tmp_path / "stations.xml")
    for station, trace in zip(inventory[0], stream.copy(), strict=True):
        station.channels.append(north := station[0].copy())
        north.code, north.dip, trace.stats.channel, trace.data = "SHN", 0, "SHN", 2 * trace.data
        stream += trace
    stream.write(tmp_path / "data.mseed", "MSEED")
    inventory.write(tmp_path / "stations.xml", "STATIONXML")
    (again,), _ = events_of(config, *chain)
    assert again["magnitude"] == pytest.approx(event["magnitude"] + np.log10(2), abs=0.01)
    assert again["magnitude_type"] == "ML"


def test_obspy_validates_and_reads_the_quakeml_and_the_report_lists_the_event(tmp_path):
    config = record(tmp_path, [(120, 100, 1.5, 0.0645), (178, 60, 1.5, 0.035)], [inventories.BROADBAND] * 9)
    path, out = write_config(tmp_path, config | {"chain": [BAND, DETECT, EVENTS]}), tmp_path / "out"
    assert command("replay", path).code == 0
    (table,), (document,) = (out / "events").glob("*.csv"), (out / "events").glob("*.xml")
    assert _validate(str(document))
    (row,), (event,) = csv.DictReader(table.read_text().splitlines()), obspy.read_events(document)
    origin, magnitude = event.preferred_origin(), event.preferred_magnitude()
    found = (
        origin.latitude,
        origin.longitude,
        origin.depth / 1e3,
        origin.origin_uncertainty.horizontal_uncertainty / 1e3,
    )
    expected = [float(row[name]) for name in ("latitude", "longitude", "depth", "error_km", "magnitude")]
    assert [*found, magnitude.mag] == pytest.approx(expected)
    assert (origin.time, magnitude.magnitude_type) == (obspy.UTCDateTime(row["time"]), "mb")
    assert [arrival.phase for arrival in origin.arrivals] == ["P", "PcP"]
    picks = [arrival.pick_id.get_referred_object() for arrival in origin.arrivals]
    assert [pick.time - T0 for pick in picks] == pytest.approx([120, 178], abs=2)
    assert picks[0].horizontal_slowness == pytest.approx(0.0645 * 111.195, rel=0.03)
    towards = obspy.geodetics.gps2dist_azimuth(origin.latitude, origin.longitude, 0, 10)[1]
    assert origin.arrivals[0].azimuth == pytest.approx(towards, abs=0.5)

    assert command("replay", path, "--block", 7, "--output", tmp_path / "cut").code == 0
    assert files_in(tmp_path / "cut", "events*/*") == files_in(out, "events*/*")
    assert command("report", out).code == 0
    assert "P PcP" in (out / "report.html").read_text()


@pytest.mark.parametrize(("failing", "chain"), [(6, []), (9, []), (9, [RESPONSE])])
def test_no_magnitude_comes_from_a_response_that_fails(tmp_path, failing, chain):
    config = record(tmp_path, [(150, 100, 1.5, 0.06)], [inventories.BROADBAND] * 9)
    for station in (known := obspy.read_inventory(tmp_path / "stations.xml"))[0].stations[:failing]:
        station[0].response.instrument_sensitivity.value *= 2.5
    known.write(tmp_path / "stations.xml", "STATIONXML")
    (event,), said = events_of(config, *chain, BAND, DETECT, EVENTS | {"input": "response" if chain else "source"})
    expected = body_wave_magnitude(100 * 1.5, event["distance"], 33) if failing < 9 else np.nan
    assert event["magnitude"] == pytest.approx(expected, abs=0.04, nan_ok=True)
    assert "XX.S000..SHZ" in said[0]
    assert "0.4 times the overall sensitivity" in said[-1]
    assert ("has no mb" in said[-1]) == (failing == 9)


@pytest.mark.parametrize(
    ("gain", "units", "why"),
    [
        (GAIN, "NM/S", "the ground's motion would be far under"),
        (1, "M/S", "the ground's motion would be over any recorded"),
        (GAIN / 1e4, "M/S", "it would be over 8.5"),
    ],
)
def test_no_magnitude_comes_from_impossible_motion(tmp_path, gain, units, why):
    config = record(tmp_path, [(150, 100, 1.5, 0.06)], [inventories.BROADBAND] * 9)
    for station in (known := obspy.read_inventory(tmp_path / "stations.xml"))[0]:
        station[0].response = inventories.response(gain=gain, units=units)
    known.write(tmp_path / "stations.xml", "STATIONXML")
    (event,), said = events_of(config, BAND, DETECT, EVENTS)
    assert np.isnan(event["magnitude"])
    assert f"has no mb: {why}" in said[-1]


def test_rotated_channels_keep_the_fault_of_each_that_is_in_them():
    failing = inventories.two_stages(digitiser={"stage_gain": 1e4})
    parts = (
        ("SHE", 90, 0, inventories.two_stages()),
        ("SHN", 0, 0, failing),
        ("SHZ", 0, -90, inventories.two_stages()),
    )
    channels = [inventories.channel(0, made, code=code, azimuth=turn, dip=dip) for code, turn, dip, made in parts]
    stations = inventory_stations(inventories.inventory([channels]))
    array = select_array(ArrayOptions(), stations, [station.id for station in stations])
    rotated = make_chain({"type": "rotate", "to": "ZRT", "backazimuth": 40}, array=array).outputs["rotate"].array
    assert {each.id[-1] for each in rotated.stations if each.amplitude_fault} == {"R", "T"}


def test_each_channel_is_judged_clipped_by_itself_also_after_interpolation():
    time = np.arange(1000)
    wave = 1000 * np.sin(0.55 * time) * (1 + 0.1 * np.sin(0.013 * time))
    flat = wave.clip(-600, 2000)
    shifted = np.convolve(flat, interpolators(np.array([0.25]))[0], "same")
    rows = np.array([wave, flat, 0 * wave, shifted, -wave, -shifted, wave + 5e4], np.float32)[:, 50:-50]
    assert are_clipped(rows).tolist() == [False, True, False, True, False, True, False]
