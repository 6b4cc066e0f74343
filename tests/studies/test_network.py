import json
import shutil

import numpy as np
import obspy
import pytest
from obspy.geodetics import locations2degrees

import streamproc
from streamproc.studies.depth.stacks import complexity
from tests import references
from tests.network import PLACES, quake, recorded, travel_time, write_network
from tests.support import ROOT, T0, as_stream, command, during, write_config

KURIL = {"latitude": 47.4249, "longitude": 151.5363, "depth": 126}
BAND = {"type": "bandpass", "band": [0.3, 2]}
P_WINDOW, NOISE_WINDOW = ("1991-12-17T06:49:42", 35), ("1991-12-17T06:45:00", 180)


@pytest.fixture
def examples(data, tmp_path):
    for path in (ROOT / "examples/network").glob("*.*"):
        (tmp_path / path.name).write_text(path.read_text().replace("../../../shared/data", str(data)))
    return tmp_path


def analyze(name, config, *flags):
    folder = config.parent / "study"
    result = command("analyze", name, config, "--output", folder, *flags)
    assert result.code == 0, result.err
    stem = name.replace("-", "_")
    assert (folder / f"{stem}.png").read_bytes().startswith(b"\x89PNG")
    return json.loads((folder / f"{stem}.json").read_text()), result


def peak_over_noise(trace):
    return 20 * np.log10(np.abs(during(trace, *P_WINDOW)).max() / during(trace, *NOISE_WINDOW).std())


def corrected_beams(data, folder, stream):
    """Measure corrections on the recording, and give the peak over noise of the beams that use them."""
    stream.write(folder / "grf.mseed", encoding="FLOAT64")
    steer = KURIL | {"corrections": str(folder / "study/corrections.csv")}
    beams = [{"name": name, "type": "beam", "steer": steer, "weights": name} for name in ("equal", "snr")]
    config = {
        "source": {"type": "files", "paths": [str(folder / "grf.mseed")]},
        "array": {"stations": str(data / "grf/stations.csv")},
        "chain": [BAND, *beams],
    }
    analyze("corrections", write_config(folder, config), "--origin", "1991-12-17T06:38:14")
    return {name: peak_over_noise(traces[0]) for name, traces in streamproc.replay(config).traces.items()}


@pytest.fixture(scope="module")
def grf(data):
    stream = obspy.read(data / "grf/waveforms.mseed").sort()
    for trace in stream:
        trace.data = trace.data - trace.data[:12_000].mean()
    return stream


def test_the_corrected_beam_gains_9_db_on_the_median_station(data, tmp_path, grf):
    stream = grf.slice(endtime=obspy.UTCDateTime("1991-12-17T06:52"))
    stations = [peak_over_noise(trace) for trace in stream.copy().filter("bandpass", freqmin=0.3, freqmax=2)]
    gain = corrected_beams(data, tmp_path, stream)["equal"] - np.median(stations)
    print(f"gain over the median of {len(stations)} stations: {gain:.1f} dB")
    assert len(stations) == 19
    assert gain >= 9


def test_snr_weights_gain_4_db_on_unequal_stations(data, tmp_path, grf):
    """Each station gets its own noise from six minutes earlier, to raise its level by 0 to 20 dB."""
    stream = grf.slice(obspy.UTCDateTime("1991-12-17T06:44:30"), obspy.UTCDateTime("1991-12-17T06:50:40")).copy()
    for trace, whole, raised in zip(
        stream, grf, np.random.default_rng(0).permutation(np.linspace(0, 20, 19)), strict=True
    ):
        trace.data = trace.data + np.sqrt(10 ** (raised / 10) - 1) * whole.data[: len(trace)]
    ratios = corrected_beams(data, tmp_path, stream)
    print(f"snr weights over equal ones: {ratios['snr'] - ratios['equal']:.1f} dB")
    assert ratios["snr"] - ratios["equal"] >= 4


def test_the_kuril_depth_and_its_ambiguity(examples):
    numbers, result = analyze("depth", examples / "kuril.yaml")
    best, *others = numbers["candidates"]
    assert (best["depth"], best["phase"]) == (pytest.approx(126, abs=15), "sP")
    assert [other["phase"] for other in best["ambiguous_with"]] == ["pP"]
    assert all(abs(other["delays"][other["phase"]] - best["delays"]["sP"]) > 10 for other in others)
    assert (others[-1]["doubtful"], others[-1]["ambiguous_with"][-1]["phase"]) == (True, "PP")
    assert "Ambiguous" in result.out
    assert numbers["complexity"]["beam"] < numbers["complexity"]["median_station"]


def test_the_end_of_the_data_is_no_echo(examples):
    numbers, result = analyze("depth", examples / "kuril.yaml", "--end", "1991-12-17T06:51:00")
    assert "are not tried" in result.err
    best, *others = numbers["candidates"]
    assert best["depth"] == pytest.approx(126, abs=15)
    assert all(each["score"] < best["score"] / 5 for each in others if abs(each["delays"][each["phase"]] - 62) < 8)


def test_a_long_rupture_is_no_echo_and_scp_is_not_taken_for_p(yka, tmp_path):
    beam = {"type": "beam", "steer": {"latitude": 49.8, "longitude": 145.06, "depth": 583}}
    config = write_config(tmp_path, yka | {"chain": [BAND | {"band": [0.8, 3]}, beam]})
    numbers, result = analyze("depth", config, "--start", "2012-08-14T03:04", "--end", "2012-08-14T03:16")
    best = numbers["candidates"][0]
    assert (best["depth"], best["phase"], numbers["arrival_fits_better"]) == (pytest.approx(583, abs=60), "ScP", [])
    at_pcp = [each for each in numbers["candidates"] if 60 < each["delays"][each["phase"]] < 80]
    assert [each["doubtful"] for each in at_pcp] == [True]
    assert "could be PcP" in result.out
    _, result = analyze("depth", config, "--start", "2012-08-14T03:08", "--time", "2012-08-14T03:11:57")
    assert "as ScP or PcP would, not as P" in result.err


def test_the_kuril_earthquake_is_one_row_of_the_scan(examples):
    numbers, _ = analyze(
        "source-scan", examples / "kuril.yaml", "--start", "1991-12-17T06:42", "--end", "1991-12-17T07:00"
    )
    (event,) = numbers["events"]
    assert locations2degrees(event["latitude"], event["longitude"], KURIL["latitude"], KURIL["longitude"]) < 0.7


def world(folder, samples, *stages):
    as_stream(samples).write(folder / "world.mseed")
    write_network(folder / "stations.csv")
    source = {"type": "files", "paths": ["world.mseed"]}
    return write_config(folder, {"source": source, "array": {"stations": "stations.csv"}, "chain": list(stages)})


def test_corrections_recover_lags_polarities_and_amplitudes(tmp_path):
    generator = np.random.default_rng(0)
    lags, sizes = generator.uniform(-0.8, 0.8, 8), np.array([40, -90, 60, 200, 30, -50, 80, 100])
    samples = references.advance(recorded(quake(generator, 100, 2), (45.5, 152)), -lags, 20) * sizes[:, None]
    config = world(tmp_path, samples + generator.standard_normal(samples.shape))
    numbers, _ = analyze("corrections", config, "--latitude", 45.5, "--longitude", 152, "--band", 0.5, 2.5)
    found = {
        key: np.array([row[key] for row in numbers["sensors"].values()]) for key in ("correction", "polarity", "signal")
    }
    np.testing.assert_allclose(found["correction"], lags - np.median(lags), atol=0.01)
    np.testing.assert_array_equal(found["polarity"], np.sign(sizes))
    np.testing.assert_allclose(found["signal"] / found["signal"].sum(), np.abs(sizes) / np.abs(sizes).sum(), rtol=0.05)


def test_both_echoes_settle_the_depth_even_when_one_is_louder_than_p(tmp_path):
    generator = np.random.default_rng(0)
    sent, signs = 50 * quake(generator, 100, 0.7), np.array([1, -1, 1, 1, -1, -1, 1, -1])[:, None]
    echoes = {"P": 1, "pP": 1.2 * signs, "sP": 0.7}
    samples = sum(size * recorded(sent, (45.5, 152), depth=72, phase=phase) for phase, size in echoes.items())
    beam = {"type": "beam", "steer": {"latitude": 45.5, "longitude": 152, "depth": 72}}
    config = world(tmp_path, samples + generator.standard_normal(samples.shape), BAND | {"band": [0.8, 2.8]}, beam)
    numbers, _ = analyze("depth", config, "--max-depth", 200)
    best = numbers["candidates"][0]
    assert (best["depth"], best["phases"]) == (pytest.approx(72, abs=2), ["pP", "sP"])
    for technique in ("energy", "correlation_energy"):
        assert best["stacks"]["pP"][technique] > best["stacks"]["sP"][technique] > 0.3
    assert best["stacks"]["sP"]["correlation"] == pytest.approx(0.7, abs=0.15)


def test_complexity_is_the_codas_share_less_the_noise():
    trace = np.sqrt(np.repeat([9 + 0.5, 2 + 0.5, 100], [100, 600, 50]))
    assert complexity(trace, 0.5, 20) == pytest.approx(2 * 30 / (9 * 5))


def test_the_two_events_example(tmp_path):
    shutil.copytree(ROOT / "examples/network", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("out"))
    numbers, _ = analyze("source-scan", tmp_path / "two-events.yaml")
    events = [(event["time"][11:19], event["latitude"], event["longitude"]) for event in numbers["events"]]
    assert events == [("00:05:00", 45.5, 152), ("00:05:10", 46.5, 152)]


def test_the_global_scan_is_the_power_of_the_time_domain_beam(tmp_path):
    generator, source, band = np.random.default_rng(0), (46, 152), (0.02, 0.05)
    signal = recorded(quake(generator, 300, 30, 1500, band=band, rate=1), source, rate=1, depth=33)
    samples = 10 * signal + references.band_noise(generator, signal.shape, band, 1)
    as_stream(samples * np.geomspace(1, 1e4, 8)[:, None], rate=1).write(tmp_path / "world.mseed")
    config = write_config(tmp_path, {"array": {"stations": str(write_network(tmp_path / "stations.csv"))}})
    numbers, _ = analyze("global-scan", config, tmp_path / "world.mseed", "--band", *band, "--grid-step", 2)
    best = numbers["peaks"][0]
    assert (best["latitude"], best["longitude"], best["channels"]) == (*source, 8)
    assert 0 < obspy.UTCDateTime(best["time"]) - (T0 + 300) < 90
    filtered = np.pad(references.bandpass(samples, band, 1), ((0, 0), (1000, 0)))
    aligned = references.advance(filtered, [travel_time(source, place, 33) for place in PLACES], 1)
    beam = (aligned / np.linalg.norm(aligned, axis=1, keepdims=True)).mean(axis=0)
    assert best["power"] == pytest.approx(np.square(beam).sum(), abs=0.04)


def test_a_network_of_arrays_equals_the_beam_of_all_their_sensors(examples):
    for name in ("subarray-a", "subarray-b", "subarray-c", "arrays"):
        result = command("replay", examples / f"{name}.yaml")
        assert (result.code, result.err) == (0, "")
    record = json.loads((examples / "out/arrays/run.json").read_text())
    (beam,) = obspy.read(examples / "out/arrays/kuril/*.mseed")
    centre = travel_time((47.4249, 151.5363), tuple(record["array"]["centre"].values()), 126)
    first = json.loads((examples / "out/subarray-a/run.json").read_text())["configuration"]
    places = np.genfromtxt(first["array"]["stations"], delimiter=",", dtype=None, names=True, encoding="utf-8")
    stream, subarrays = obspy.read(first["source"]["paths"][0]), []
    for letter in "ABC":
        rows = [row for row in places if row["id"].startswith(f"GR.GR{letter}")]
        samples = [during(stream.select(id=row["id"])[0], "1991-12-17T06:48", 300) for row in rows]
        delays = [travel_time((47.4249, 151.5363), (row["latitude"], row["longitude"]), 126) - centre for row in rows]
        subarrays.append(references.advance(references.bandpass(samples, (0.3, 2), 20), delays, 20).mean(axis=0))
    expected = np.mean(subarrays, axis=0)[2000:4000]
    np.testing.assert_allclose(during(beam, "1991-12-17T06:49:40", 100), expected, atol=3e-3 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["depth"], "the event's place is needed"),
        (["depth", "--latitude", 100, "--longitude", 0], "--latitude: should be less than or equal to 90"),
        (["depth", "--max-depth", 5000], "--max-depth must be"),
        (["depth", "--stage", "other"], "no steered stage called 'other'"),
        (["depth", "--latitude", 45.5, "--longitude", 152], "no arrival stands out"),
        (
            ["corrections", "--latitude", 45.5, "--longitude", 152, "--time", "2020-03-01T12:50"],
            "no arrival stands out",
        ),
        (["corrections", "--latitude", 45.5, "--longitude", 152, "--window", 1e9], "must fit within the data"),
        (["corrections", "--time", "noon"], "--time: 'noon' is not a time"),
        (["source-scan"], "the chain has no source_scan"),
        (["global-scan", "--grid-step", 0.01], "would need"),
        (["global-scan", "--grid-step", 0], "--grid-step: should be greater"),
        (["global-scan", "--phase", "xyz"], "no phase 'xyz'"),
        (["global-scan", "--model", "moon"], "no model 'moon'"),
        (["global-scan", "--band", 5, 50], "Nyquist"),
    ],
)
def test_mistakes(tmp_path, arguments, message):
    config = world(tmp_path, np.random.default_rng(0).standard_normal((8, 12_000)), BAND)
    result = command("analyze", arguments[0], config, *arguments[1:])
    assert result.code == 2
    assert message in result.err
