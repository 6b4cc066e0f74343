"""Fibres' files, patches and spools, against DASCore's own reading of them."""

import gzip
import pickle
import shutil
import sys
from pathlib import Path

import dascore
import h5py
import numpy as np
import obspy
import pandas as pd
import pytest

import streamproc
from streamproc import UserError
from streamproc.io.sinks.folder import read_record
from streamproc.io.sources import recording
from streamproc.io.sources.fibre.spool import PatchStream
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.times import EARLIEST, LATEST
from tests.fibres import START, as_patch, write_fibre
from tests.support import command, write_config

pytestmark = pytest.mark.filterwarnings(
    "ignore:serializing objects",
    "ignore:automatic unpickling",
    "ignore:object name",
    "ignore:The fibre has no coordinates",
)

RATE, STEP = 100, np.timedelta64(10_000_000, "ns")
SAMPLES = np.random.default_rng(0).standard_normal((12, 900)).astype(np.float32)
DISTANCES = 50 + 4.0 * np.arange(12)
TIMES = START + STEP * np.arange(900)
MEAN = {"chain": [{"type": "beam", "steer": {"backazimuth": 0, "slowness": 0}}]}
MAKERS = ["decimated_optodas.hdf5", "dispersion_event.h5", "prodml_2.0.h5", "sample_tdms_file_v4713.tdms"]


@pytest.fixture(autouse=True)
def short_windows(monkeypatch):
    monkeypatch.setattr(recording, "_HELD_SAMPLES", 1)
    monkeypatch.setattr(recording, "_LEAST_WINDOW", 400)


def files(*paths):
    return FilesSource(FilesOptions(type="files", paths=list(paths)))


def bundles(source, rows=slice(None)):
    batches = source.read_channels(set(sorted(source.channels)[rows]), (EARLIEST, LATEST))
    return [bundle for batch in batches for bundle in batch.packets]


def samples_of(source, rows=slice(None)):
    return np.hstack([bundle.samples for bundle in bundles(source, rows)])


def written(folder, patch, name="a.h5"):
    dascore.write(patch, folder / name, "DASDAE")
    return folder / name


def write_thirds(folder, shifts=(0, 0, 0), distances=DISTANCES, **last):
    """Three consecutive files, of which the last may differ."""
    for n, shift in enumerate(shifts):
        along, attributes = (distances, last) if n == 2 else (DISTANCES, {})
        start = TIMES[300 * n] + np.timedelta64(round(shift * 1e7), "ns")
        part = SAMPLES[: len(along), 300 * n : 300 * n + 300]
        attributes = {"gauge_length": 10, "data_units": "1/s", **attributes}
        written(folder, as_patch(part, along, RATE, start).update_attrs(**attributes), f"{n}.h5")
    return folder


@pytest.mark.parametrize("name", MAKERS)
def test_a_makers_file_gives_dascores_samples_and_a_beam(data, tmp_path, name):
    patch = dascore.read(path := data / "fibre" / name)[0].transpose("distance", "time")
    source = files(path)
    np.testing.assert_array_equal(samples_of(source), patch.data)
    assert bundles(source)[0].start == patch.get_coord("time").min().astype(int)
    np.testing.assert_allclose([each.distance_m for each in source.headers], patch.get_array("distance"), atol=1e-4)
    result = command("replay", write_config(tmp_path, MEAN), path)
    assert (result.code, "A back-azimuth of 270 then means" in result.err) == (0, True), result.err
    assert ("1970-01-01, so times count" in result.err) == (name == "prodml_2.0.h5")
    (beam,) = obspy.read(tmp_path / "out/beam/*")
    assert abs(len(beam) - patch.shape[1]) <= 1
    if "tdms" not in name:  # Its samples lie between those of the grid, and are interpolated.
        mean = patch.data.mean(axis=0, dtype=float)
        np.testing.assert_allclose(beam.data, mean, atol=1e-4 * np.abs(mean).max())


SHAPES = {
    "time first": lambda patch: patch.transpose("time", "distance"),
    "descending": lambda patch: patch.sort_coords("distance", reverse=True),
    "feet": lambda patch: patch.convert_units(distance="ft"),
    "jittered": lambda patch: patch.update_coords(time=TIMES + np.resize([0, 9, -9, 0], 900) * STEP // 100),
    "in two patches": lambda patch: dascore.spool(patch).chunk(time=4.5),
    "in two stretches": lambda p: dascore.spool(
        [p.select(distance=(None, 71)).update_attrs(tag="a"), p.select(distance=(71, None))]
    ),
    "numbered": lambda patch: patch.rename_coords(distance="channel").update_coords(
        channel=np.arange(12), distance=("channel", DISTANCES)
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_any_shape_of_patch_gives_the_same_channels(tmp_path, shape):
    source = files(written(tmp_path, SHAPES[shape](as_patch(SAMPLES, DISTANCES, RATE))))
    assert [each.distance_m for each in source.headers] == DISTANCES.tolist()
    found = bundles(source, slice(1, 6, 2))
    np.testing.assert_array_equal(np.hstack([each.samples for each in found]), SAMPLES[1:6:2])
    assert {(each.rate, each.channels[0]) for each in found} == {(RATE, "XX.00001..HSF")}
    assert (found[0].start, max(each.samples.shape[1] for each in found)) == (START.astype(int), 400)


@pytest.mark.parametrize("times", [TIMES - START, np.arange(900) / RATE], ids=["durations", "seconds"])
def test_relative_times_count_from_1970(tmp_path, caplog, times):
    patch = dascore.Patch(SAMPLES, {"distance": DISTANCES, "time": times}, ("distance", "time"))
    source = files(written(tmp_path, patch))
    np.testing.assert_array_equal(samples_of(source), SAMPLES)
    assert (bundles(source)[0].start, bundles(source)[0].rate, "1970-01-01" in caplog.text) == (0, RATE, True)


def test_a_file_with_an_index_of_its_own(tmp_path):
    pd.HDFStore(tmp_path / "a.h5").close()  # DASCore cannot write an index before pandas has opened a store.
    dascore.write(as_patch(SAMPLES, DISTANCES, RATE), tmp_path / "b.h5", "DASDAE", index=True)
    np.testing.assert_array_equal(samples_of(files(tmp_path / "b.h5")), SAMPLES)


def test_a_gap_within_a_file_stays_a_gap(tmp_path):
    kept, uneven = np.r_[0:300, 301:500, 700:900], DISTANCES**1.1
    with h5py.File(tmp_path / "simple.h5", "w") as file:
        file.update({"data": SAMPLES[:, kept].T, "time": TIMES[kept].astype(int) / 1e9, "distance": uneven})
    source = files(tmp_path / "simple.h5")
    np.testing.assert_allclose([each.distance_m for each in source.headers], uneven, atol=1e-4)
    found = bundles(source)
    times = np.concatenate([each.start + 10**7 * np.arange(each.samples.shape[1]) for each in found])
    assert np.abs(times - TIMES[kept].astype(int)).max() < 1000
    np.testing.assert_array_equal(np.hstack([each.samples for each in found]), SAMPLES[:, kept])


def test_febus_windows_have_the_times_of_the_whole_file(tmp_path):
    """DASCore stamps a window of this format one sample late."""
    with h5py.File(path := tmp_path / "febus.h5", "w") as file:
        source = file.create_group("fa1/Source1")
        source.attrs.update(dict.fromkeys(("AmpliPower", "Hostname", "WholeExtent", "SamplingRate"), 1))
        source["time"] = 1.6e9 + np.arange(9.0)
        zone = source.create_group("Zone1")
        zone["StrainRate"] = SAMPLES.T.reshape(9, 100, 12)
        shape = {"Extent": [0, 11, 0, 99], "Spacing": [4.0, 10.0], "Origin": [0.0, 0.0], "Overlap": 0}
        zone.attrs.update(shape | {"BlockRate": 1000, "GaugeLength": 10, "SamplingRate": 100})
    np.testing.assert_array_equal(samples_of(files(path), slice(2, 5)), SAMPLES[2:5])
    assert bundles(files(path))[0].start == 16 * 10**17


def test_a_format_that_ignores_windows_is_read_once(data, monkeypatch):
    monkeypatch.setattr(recording, "_LEAST_WINDOW", 50)
    source, read, calls = files(data / "fibre" / MAKERS[3]), dascore.read, []
    monkeypatch.setattr(dascore, "read", lambda *given, **named: calls.append(named) or read(*given, **named))
    assert (len(bundles(source)), len(calls)) == (5, 1)


@pytest.mark.parametrize(
    ("units", "kind", "gain", "name"),
    [
        ("nanostrain/s", "strain_rate", 1e9, "strain/s"),
        ("(nm/m)/s", "", 1e9, "strain/s"),
        ("microstrain", "strain", 1e6, "strain"),
        ("1e-6 / s", "strain_rate", 1e6, "strain/s"),
        ("mm/s", "velocity", 1e3, "m/s"),
        ("rad/s", "phase_rate", 1, "rad/s"),
        (None, "strain_rate", None, None),
    ],
)
def test_a_patchs_units_become_a_gain(units, kind, gain, name):
    patch = as_patch(SAMPLES.astype(np.int16), DISTANCES, RATE).update_attrs(data_units=units, data_type=kind)
    (bundle,), headers = (stream := PatchStream()).unpack(patch), stream.headers
    assert (headers[0].gain, headers[0].units) == (gain and pytest.approx(gain), name)
    np.testing.assert_array_equal(bundle.samples, patch.data)


def test_coordinates_in_a_file_place_its_channels(tmp_path, caplog):
    places = {"x": ("distance", 0.6 * DISTANCES), "y": ("distance", 0.8 * DISTANCES), "z": ("distance", 0 * DISTANCES)}
    path = written(tmp_path, as_patch(SAMPLES, DISTANCES, RATE).update_coords(**places))
    result = command("replay", write_config(tmp_path, MEAN), path)
    assert (result.code, result.err) == (0, "")
    assert read_record(tmp_path / "out")["array"]["aperture_km"] == pytest.approx(0.044)
    assert (files(path).stations[0].x_km, files(path).stations[0].y_km) == pytest.approx((0.03, 0.04))


@pytest.mark.parametrize(
    ("places", "metres", "finding"),
    [
        ({"latitude": 0 * DISTANCES - 119, "longitude": 39 + DISTANCES / 111e3}, 44, "are beyond 90"),
        ({"latitude": np.r_[-999, DISTANCES[1:] / 110574], "longitude": 0 * DISTANCES + 50}, 40, "are beyond 90"),
        ({"x": np.r_[0, 327e3 + DISTANCES[1:]], "y": np.r_[0, [44e5] * 11]}, 40, "XX.00000..HSF"),
        ({"x": DISTANCES / 1000, "y": 0 * DISTANCES}, 44, "do not fit the fibre's length"),
        ({"x": DISTANCES * 100, "y": 0 * DISTANCES}, 44, "do not fit the fibre's length"),
    ],
)
def test_coordinates_that_cannot_be_right_are_named_and_not_used(places, metres, finding):
    patch = as_patch(SAMPLES, DISTANCES, RATE).update_coords(**{k: ("distance", v) for k, v in places.items()})
    with pytest.warns(UserWarning, match=finding):
        record = streamproc.replay(MEAN, patch).record
    assert 1000 * record["array"]["aperture_km"] == pytest.approx(metres, rel=0.001)


def test_jittered_files_a_patch_and_a_spool_are_one_stream(tmp_path):
    folder = write_thirds(tmp_path, (0, 0.4, -0.3))
    source = files(folder)
    assert len({id(each) for each in source.channels.values()}) == 1
    assert len({id(each.layout) for each in source._recordings.values()}) == 1
    from_files = streamproc.replay(MEAN | {"source": {"type": "files", "paths": str(folder)}})
    from_python = [as_patch(SAMPLES, DISTANCES, RATE), dascore.spool(folder).update(progress=None)]
    for result in (from_files, *(streamproc.replay(MEAN, each) for each in from_python)):
        (beam,) = result.traces["beam"]
        assert beam.stats.starttime.ns == START.astype(int)
        np.testing.assert_allclose(beam.data, SAMPLES.mean(axis=0), atol=1e-6)


def test_a_lost_sample_between_files_is_not_closed(tmp_path):
    assert [each.start for each in bundles(files(write_thirds(tmp_path, (0, 1, 1))))][1] == TIMES[301].astype(int)


@pytest.mark.parametrize(("rows", "unit", "message"), [(12, 1, "cannot read"), (900, 1000, "must be seconds since")])
def test_plain_hdf5_that_cannot_be_read_says_why_and_is_closed(tmp_path, rows, unit, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"], file["time"] = SAMPLES.T[:rows], unit * (1.7e9 + np.arange(rows) / RATE)
    with pytest.raises(UserError, match=message):
        files(tmp_path)
    assert str(tmp_path / "a.h5") not in sys.modules["tables.file"]._open_files


def test_many_short_gaps_between_files_are_named(tmp_path, caplog):
    files(write_thirds(tmp_path, (0, 1, 2)))
    assert "2 of the fibre's files begin just after the one before ends" in caplog.text


@pytest.mark.parametrize("form", ["packed", "with a copy"])
def test_jitter_leaves_no_seam_in_files_that_are(tmp_path, form):
    write_thirds(tmp_path, (0, -0.6, 0.6))
    if form == "with a copy":
        shutil.copy(tmp_path / "1.h5", tmp_path / "1b.h5")
    for path in list(tmp_path.iterdir()) if form == "packed" else ():
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert {each.start for each in bundles(files(tmp_path))} == set(TIMES[::300].astype(int))


def test_pushed_patches_lose_their_jitter_and_a_start_in_1970_is_named():
    starts = np.datetime64(0, "ns") + STEP * np.array([0, 2994, 6006]) // 10
    patches = [as_patch(x, DISTANCES, RATE, at) for x, at in zip(np.split(SAMPLES, 3, axis=1), starts, strict=True)]
    processor = streamproc.Processor(MEAN, max_wait=1)
    with pytest.warns(UserWarning, match="the date is unset or 1970"):
        outputs = [*map(processor.push, patches), processor.finish()]
    beam = np.concatenate([trace.data for each in outputs for trace in each.traces.get("beam", [])])
    np.testing.assert_allclose(beam, SAMPLES.mean(axis=0), atol=1e-6)


def test_a_fibres_masked_row_keeps_its_place_and_transposed_samples_are_named():
    survey = [{"channel": 0, "x_m": 0, "y_m": 0}, {"channel": 11, "x_m": 44, "y_m": 0}]
    masked = np.ma.array(SAMPLES, mask=np.zeros(SAMPLES.shape, bool))
    masked[0] = np.ma.masked
    result = streamproc.replay(MEAN, streamproc.Waveforms(masked, RATE), stations=survey)
    assert result.record["array"]["aperture_km"] == pytest.approx(0.044)
    np.testing.assert_allclose(result.traces["beam"][0].data, SAMPLES[1:].mean(axis=0), atol=1e-6)
    with pytest.warns(UserWarning, match="give samples.T"):
        streamproc.replay(MEAN, streamproc.Waveforms(SAMPLES[:, :8].T, RATE), stations=survey)


@pytest.mark.parametrize(
    ("change", "message", "is_refused"),
    [
        ({"gauge_length": 20}, "gauge length changes from 10 m to 20 m", False),
        ({"distances": DISTANCES[:8]}, "channel count changes from 12 to 8", False),
        ({"distances": DISTANCES[4:]}, "to 8 channels at a spacing of 4 m that begin at 66 m", True),
        ({"distances": 50 + 5.0 * np.arange(12)}, "to 12 channels at a spacing of 5 m", True),
        ({"data_units": "strain", "data_type": "strain"}, "units change from strain/s to strain", True),
    ],
)
def test_a_change_between_files_is_named(tmp_path, change, message, is_refused):
    (folder := tmp_path / "data").mkdir()
    result = command("replay", write_config(tmp_path, MEAN), write_thirds(folder, **change))
    assert (result.code, message in result.err) == (2 * is_refused, True), result.err
    assert f"between {folder / '1.h5'} and {folder / '2.h5'}" in result.err


def test_files_in_an_archive_are_joined_and_checked(tmp_path):
    (folder := tmp_path / "data").mkdir()
    packed = Path(shutil.make_archive(tmp_path / "a", "tar", write_thirds(folder, (0, 0.4, 0))))
    assert [each.start for each in bundles(files(packed))] == TIMES[::300].astype(int).tolist()
    written(folder, as_patch(SAMPLES, 2 * DISTANCES, RATE, START + 900 * STEP), "3.h5")
    with pytest.raises(UserError, match=r"channels change between .*2\.h5 and .*3\.h5"):
        files(Path(shutil.make_archive(tmp_path / "b", "tar", folder)))


def test_files_that_cannot_be_run_are_named_and_the_rest_runs(tmp_path, caplog):
    cut = write_thirds(tmp_path) / "1.h5"
    cut.write_bytes(cut.read_bytes()[:9000])
    write_fibre(tmp_path / "warm.h5", SAMPLES, DISTANCES, RATE, data_category="DTS", data_type="temperature")
    np.testing.assert_array_equal(samples_of(files(tmp_path)), SAMPLES[:, np.r_[0:300, 600:900]])
    assert f"{cut}: it is cut off, at 9,000 bytes" in caplog.text
    assert "warm.h5: it holds temperatures, and no waveforms" in caplog.text
    with pytest.raises(UserError, match=r"1\.h5: it is cut off"):
        files(cut)


def test_a_file_that_is_spoilt_after_the_index_leaves_a_gap_and_a_finding(tmp_path, caplog):
    source = files(write_thirds(tmp_path))
    (tmp_path / "1.h5").write_bytes((tmp_path / "1.h5").read_bytes()[:9000])
    assert (samples_of(source).shape, "1.h5: it is cut off" in caplog.text) == ((12, 600), True)


def test_a_tdms_file_that_ends_within_a_row_is_named(data, tmp_path):
    (cut := tmp_path / "cut.tdms").write_bytes((data / "fibre" / MAKERS[3]).read_bytes()[:-1001])
    result = command("replay", write_config(tmp_path, MEAN), cut)
    assert (result.code in (0, 2), "cut.tdms: it is cut off" in result.err) == (True, True), result.err


def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch):
    path = write_fibre(tmp_path / "a.h5", SAMPLES, DISTANCES, RATE)
    monkeypatch.setitem(sys.modules, "dascore", None)
    for given in (path, tmp_path / "*.h5"):
        with pytest.raises(UserError, match=r"pip install 'streamproc\[fibre\]'"):
            files(given)


class Touching:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_no_pickle_is_run(tmp_path):
    mark, path = tmp_path / "mark", write_fibre(tmp_path / "a.h5", SAMPLES, DISTANCES, RATE)
    with h5py.File(path, "a") as file:
        for group in file["waveforms"].values():
            group.attrs["_attrs_remark"] = np.bytes_(pickle.dumps(Touching(mark), 0))
    for name in ("b.pkl", "b.das"):
        (tmp_path / name).write_bytes(pickle.dumps(["dascore.core", "Patch", "Spool", Touching(mark)]))
    np.testing.assert_array_equal(samples_of(files(tmp_path)), SAMPLES)
    assert not mark.exists()
    dascore.read(path)
    assert mark.exists()


def test_a_segy_file_needs_a_survey_by_channel(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = shutil.copy(data / "fibre/small_channel_patch.sgy", tmp_path)
    for result in (command("init", path), command("replay", write_config(tmp_path, MEAN, "a.yaml"), path)):
        assert (result.code, "channel,x_m,y_m" in result.err) == (2, True), result.err
    Path("survey.csv").write_text("channel,x_m,y_m\n1,0,0\n10,27,36\n")
    result = command("replay", write_config(tmp_path, MEAN | {"array": {"stations": "survey.csv", "stride": 3}}), path)
    assert result.code == 0, result.err
    assert list(read_record(tmp_path / "out")["channels"]) == [".1..", ".10..", ".4..", ".7.."]


def test_init_refuses_sensors_at_one_point(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    traces = [obspy.Trace(row, {"station": f"S{n}", "channel": "HHZ", "delta": 0.01}) for n, row in enumerate(SAMPLES)]
    obspy.Stream(traces).write("a.mseed")
    Path("list.csv").write_text("id,x_km,y_km\n" + "".join(f"S{n},1,2\n" for n in range(12)))
    result = command("init", "a.mseed", "--stations", "list.csv")
    assert (result.code, "have one position" in result.err) == (2, True), result.err


def test_pushed_patches_give_the_replays_bits_and_another_layout_is_refused():
    samples, distances = np.random.default_rng(0).standard_normal((30, 1000), np.float32), 5.0 * np.arange(30)
    survey = [{"distance_m": 0, "x_m": 0, "y_m": 0}, {"distance_m": 145, "x_m": 87, "y_m": 116}]
    config = {"chain": [{"type": "beam", "steer": {"backazimuth": 30, "slowness": 0.5}}]}
    whole = streamproc.replay(config, as_patch(samples, distances, 100), stations=survey)
    processor, beam = streamproc.Processor(config, stations=survey, max_wait=1), []
    for second, part in enumerate(np.split(samples, 10, axis=1)):
        beam += processor.push(as_patch(part, distances, 100, START + np.timedelta64(second, "s"))).traces.get(
            "beam", []
        )
    with pytest.raises(streamproc.UserError, match="differs from the first"):
        processor.push(as_patch(part, 2 * distances, 100, START + np.timedelta64(10, "s")))
    beam += processor.finish().traces["beam"]
    np.testing.assert_array_equal(np.concatenate([trace.data for trace in beam]), whole.traces["beam"][0].data)
    assert processor.record["outputs"]["beam"]["units"] == "strain/s"
