import numpy as np
import obspy
import pytest
from obspy.signal.array_analysis import array_processing

import streamproc
from streamproc.array.selection import ArrayOptions, select_array
from streamproc.errors import UserError
from streamproc.metadata.station import Station
from streamproc.theory.spectra import tukey
from tests import references
from tests.arrivals import ARRIVALS, miss, nearest, sections, vector
from tests.support import START, XY, make_array, make_chain, run, run_stage, whole

# McCowan and Lintz, Table 2.
WMSO = np.array(
    [
        [0, 0.67, 0.94, 0.27, -0.99, -0.34, 0.08, 1.35, 1.68, 1.19, -0.54, -1.51, -1.29],
        [0, 0.74, -0.17, -0.70, 0.12, 0.71, 1.41, 1.33, 0.34, -1.02, -0.78, -0.59, 0.95],
    ]
).T
APOK_KM = np.array([0.02, 1.68, 1.99, 2.29, 2.91])

FK = {"type": "fk", "band": [0.8, 3], "window": 6.4, "step": 3.2, "max_slowness": 0.15, "slowness_step": 0.01}
METHODS = {
    "bartlett": {},
    "capon": {"method": "capon"},
    "music": {"method": "music"},
    "high_resolution": {"method": "high_resolution"},
    "reference": {"method": "high_resolution", "reference": "S002"},
    "recursive": {"method": "high_resolution", "recursive": True},
    "recursive reference": {"method": "high_resolution", "recursive": True, "reference": "S002"},
}


def waves(xy, *directions, noise=0.0, length=4000, band=(0.3, 4), seed=0):
    generator = np.random.default_rng(seed)
    signals = [references.plane_wave(references.band_noise(generator, length, band), xy, *each) for each in directions]
    return sum(signals) + noise * references.band_noise(generator, (len(xy), length), band)


def with_maps(entry, samples, **chain_options):
    chain = make_chain({**entry, "maps": True}, **chain_options)
    results = run(chain, whole(samples))
    return results["fk"], results["fk.maps"], chain.outputs["fk.maps"].axes


@pytest.mark.parametrize("arrival", ARRIVALS, ids=lambda arrival: arrival.name)
def test_bartlett_agrees_with_obspy_on_real_arrivals(data, arrival):
    config = sections(data, arrival.array)
    reach, step, allowed = (4, 0.1, 0.15) if arrival.array == "brp" else (0.1, 0.002, 0.004)
    start = obspy.UTCDateTime(arrival.start)
    stream = obspy.read(config["source"]["paths"][0]).select(station=config["array"]["channels"][0])
    stream.trim(start - 2, start + arrival.seconds + 2)
    stage = {
        **FK,
        "band": arrival.band,
        "window": arrival.seconds,
        "step": 1,
        "max_slowness": reach,
        "slowness_step": step,
    }
    row = nearest(
        streamproc.replay({**config, "chain": [stage]}, stream).tables["fk"], arrival.start, arrival.seconds / 2
    )
    xy = references.positions(data / arrival.array / "stations.csv", [trace.id for trace in stream])
    for trace, (x, y) in zip(stream, xy, strict=True):
        trace.stats.coordinates = {"x": x, "y": y, "elevation": 0}
    _, semblance, _, backazimuth, slowness = array_processing(
        stream, arrival.seconds, 1, -reach, reach, -reach, reach, step, -1, -1, *arrival.band,
        start, start + arrival.seconds + 1, 0, coordsys="xy", timestamp="julsec",
    )[0]  # fmt: skip
    assert row["time"] == np.datetime64(arrival.start) + np.timedelta64(int(arrival.seconds * 500), "ms")
    assert miss(row, arrival.backazimuth, arrival.slowness) < allowed
    assert miss(row, backazimuth, slowness) < allowed / 2
    assert row["semblance"] == pytest.approx(semblance, abs=0.05)  # ObsPy pads, so its band edges differ.


@pytest.mark.parametrize("method", list(METHODS)[:5])
def test_maps_equal_the_textbook_formulas(method):
    samples = waves(XY, (60, 0.07), (200, 0.1), noise=0.5, length=1000)
    _, maps, axes = with_maps({**FK, **METHODS[method], "snapshots": 4}, samples)
    centre = round(maps["time"][3].astype(int) / 5e7) - START
    segments = np.array([samples[:, first : first + 128] for first in centre - 160 + 64 * np.arange(4)])
    spectra = np.fft.rfft((segments - segments.mean(axis=2, keepdims=True)) * tukey(128))[..., 5:20]
    matrices = np.einsum("kmf,knf->fmn", spectra, spectra.conj()) / 4 * 2 / (128 * np.sum(tukey(128) ** 2))
    nodes = np.stack(np.meshgrid(axes["east_slowness"], axes["north_slowness"]), axis=-1)
    steering = np.exp(2j * np.pi * np.arange(5, 20)[:, None, None, None] / 6.4 * (nodes @ (XY - XY.mean(axis=0)).T))

    def form(matrix):
        return np.einsum("fyxm,fmn,fyxn->fyx", steering.conj(), matrix, steering).real

    power, identity = np.einsum("fmm->fm", matrices).real, np.eye(9)
    whitening = np.linalg.inv(matrices / np.sqrt(power[:, None] * power[..., None]) + 2 * identity)
    noise_space = np.linalg.eigh(matrices)[1][..., :-1]
    expected = {
        "bartlett": lambda: form(matrices).sum(0) / 81,
        "capon": lambda: (1 / form(np.linalg.inv(matrices + 0.05 * power.mean(1)[:, None, None] * identity))).sum(0),
        "music": lambda: 9 / np.average(form(noise_space @ noise_space.conj().mT), axis=0, weights=power.sum(1)),
        "high_resolution": lambda: (1 / form(whitening @ whitening)).mean(0),
        "reference": lambda: np.minimum(1 / form(whitening[..., 2:3] @ whitening[:, 2:3]), 121).mean(0),
    }[method]()
    np.testing.assert_allclose(maps["power"][3], expected, rtol=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_peaks_are_refined_between_nodes_even_with_sensors_down(method):
    samples = waves(XY, (237.3, 0.0834), noise=0.2)
    valid = np.ones(samples.shape, bool)
    valid[[2, 5], 1000:3000] = False
    rows = run_stage({**FK, **METHODS[method]}, samples, valid)
    for channels in (7, 9):
        assert np.median(miss(rows[rows["channels"] == channels], 237.3, 0.0834)) < 0.0015


def test_semblance_f_and_power():
    rows = run_stage({**FK, "band": [0.3, 4]}, 3 * waves(XY, (0, 0), noise=0.5, length=20_000))
    assert rows["semblance"].mean() == pytest.approx((1 + 0.25 / 9) / 1.25, abs=0.01)
    np.testing.assert_allclose(rows["fstat"], 8 * rows["semblance"] / (1 - rows["semblance"]))
    assert rows["power"].mean() == pytest.approx(9 * (1 + 0.25 / 9), rel=0.05)


@pytest.mark.parametrize(("noise", "snapshots"), [(0.7, 1), (1.3, 1), (1.5, 4)])
def test_the_stated_errors_are_the_real_scatter(noise, snapshots):
    rows = run_stage({**FK, "snapshots": snapshots}, waves(XY, (100, 0.08), noise=noise, length=40_000))
    for column in ("backazimuth", "slowness"):
        scatter = np.subtract(*np.percentile(rows[column], [84.1, 15.9])) / 2  # A few windows pick a sidelobe.
        assert scatter / np.median(rows[f"{column}_error"]) == pytest.approx(1, abs=0.25)


def test_zero_slowness_has_no_direction():
    rows = run_stage(FK, waves(XY, (0, 0)))
    assert np.isnan(rows["backazimuth"]).all()
    assert np.isnan(rows["velocity"]).all()
    assert not rows["slowness"].any()


def test_bands_see_their_own_waves():
    samples = waves(XY, (45, 0.1), band=(0.5, 1.2)) + waves(XY, (300, 0.05), band=(2, 4), seed=1)
    rows = run_stage({**FK, "band": None, "bands": [[0.5, 1.2], [2, 4]]}, samples)
    assert rows["band_low"][:4].tolist() == [0.5, 2, 0.5, 2]
    assert max(np.median(miss(rows[::2], 45, 0.1)), np.median(miss(rows[1::2], 300, 0.05))) < 0.003


ON_WMSO = {**FK, "band": [0.99, 1.01], "window": 10, "step": 50, "max_slowness": 0.4, "slowness_step": 0.004}


def sine(delays, length=12_000):
    return np.cos(2 * np.pi * (np.arange(length) / 20 - delays[:, None]))


@pytest.mark.parametrize("c", [0.5, 2])
@pytest.mark.parametrize("method", ["high_resolution", "recursive"])
def test_high_resolution_peaks_where_the_report_says_and_narrows_the_lobe(method, c):
    samples = sine(references.delays(WMSO, 160, 0.055))
    options = {**METHODS[method], "loading": c, "memory": 1}
    (_, wide, _), (rows, narrow, _) = (with_maps({**ON_WMSO, **more}, samples, xy=WMSO) for more in ({}, options))
    assert rows["power"][-1] == pytest.approx((13 + c) ** 2 / 13, rel=2e-3)
    areas = [np.sum(maps["power"][-1] >= maps["power"][-1].max() / 2) for maps in (wide, narrow)]
    assert np.sqrt(areas[0] / areas[1]) > 2


@pytest.mark.parametrize("method", ["high_resolution", "capon", "music"])
def test_two_waves_that_bartlett_merges(method):
    truths = [(90, 0.09), (270, 0.09)]
    samples = waves(WMSO, *truths, noise=0.05, length=12_000)
    stage = {**ON_WMSO, "snapshots": 40, "peaks": 2}
    merged = run_stage(stage, samples, xy=WMSO)
    assert (merged["slowness"][merged["peak"] == 1] < 0.09).all()  # One peak between the two, then only sidelobes.
    assert (merged["power"][merged["peak"] == 2] < merged["power"].max() / 10).all()
    first, second = run_stage({**stage, "method": method}, samples, xy=WMSO)[:2]
    east, west = sorted([first, second], key=lambda row: row["backazimuth"])
    assert max(miss(east, *truths[0]), miss(west, *truths[1])) < 0.03


@pytest.mark.parametrize("method", ["bartlett", "high_resolution"])
@pytest.mark.parametrize("upward", [0.25, -0.25])
def test_a_vertical_array_tells_up_from_down(method, upward):
    stations = [Station(f"XX.DW{n}..SHZ", x_km=0, y_km=0, depth_m=1000 * km) for n, km in enumerate(APOK_KM)]
    array = select_array(ArrayOptions(), stations, [station.id for station in stations])
    samples = references.advance(references.band_noise(np.random.default_rng(0), 3000, (0.3, 4)), upward * APOK_KM, 20)
    rows, maps, axes = with_maps({**FK, "max_slowness": 0.5, "method": method}, samples, array=array)
    assert np.median(rows["vertical_slowness"]) == pytest.approx(upward, abs=0.003)
    assert np.isnan(rows["backazimuth"]).all()
    ridge = np.array(axes["wavenumber"])[maps["power"].mean(axis=0).argmax(axis=1)]
    np.testing.assert_allclose(ridge, upward * np.array(axes["frequency"]), atol=0.03)


@pytest.mark.parametrize(("backazimuth", "apparent"), [(90, 30), (180, 210)])
def test_a_line_measures_one_component_and_says_so(caplog, backazimuth, apparent):
    xy = np.outer([-5, -3, -2, 0, 1.5, 4], [np.sin(np.pi / 6), np.cos(np.pi / 6)])
    rows = run_stage(FK, waves(xy, (backazimuth, 0.1)), xy=xy)
    assert "only one component of slowness" in caplog.text
    np.testing.assert_allclose(rows["backazimuth"], apparent)
    assert np.median(rows["slowness"]) == pytest.approx(0.1 * np.cos(np.radians(backazimuth - apparent)), abs=0.001)


def test_heights_count_with_a_surface_velocity():
    heights = 0.15 * XY[:, 0]  # A slope, which would pass for slowness.
    stations = [
        Station(f"XX.S{n}..SHZ", x_km=x, y_km=y, elevation_m=1000 * z) for n, (x, y, z) in enumerate(np.c_[XY, heights])
    ]
    array = select_array(ArrayOptions(surface_velocity=4), stations, [station.id for station in stations])
    samples = references.advance(waves(XY, (20, 0.12)), -heights * np.sqrt(1 / 16 - 0.12**2), 20)
    rows = run_stage(FK, samples, array=array)
    assert abs(np.median(vector(rows["backazimuth"], rows["slowness"])) - vector(20, 0.12)) < 0.001


@pytest.mark.parametrize(
    ("options", "sensors", "message"),
    [
        ({"slowness_step": 1e-6}, 9, r"300,001 x 300,001 nodes.* would need [\d,.]+ GiB"),
        ({"window": 1e6}, 9, r"20,000,000 samples would need [\d,.]+ GiB"),
        ({"window": 0.2}, 9, "too short"),
        ({"method": "capon", "snapshots": 1}, 9, "too few snapshots"),
        ({"method": "music", "sources": 3, "snapshots": 3}, 9, "too few snapshots"),
        ({"method": "music", "sources": 4}, 4, "too few sensors"),
        ({"method": "capon"}, 2, "too few sensors"),
        ({"recursive": True}, 9, "only to the method high_resolution"),
        ({"method": "high_resolution", "reference": "S099"}, 9, "not a sensor"),
        ({"band": [1, 11]}, 9, "Nyquist"),
    ],
)
def test_bad_options(options, sensors, message):
    with pytest.raises(UserError, match=message):
        make_chain({**FK, **options}, array=make_array(XY[:sensors]))
