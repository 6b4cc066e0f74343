"""The daemon on a folder into which a recorder drops files, against a replay of the same files."""

import io
import os
import shutil
import signal
import time

import numpy as np
import obspy
import pytest
import yaml

from streamproc.catalog.record import read_record
from streamproc.engine.buffers import TALLIES
from streamproc.io.sources.folder import index
from streamproc.io.sources.folder.watcher import FolderLink
from streamproc.report.pages.status_page import status_page
from streamproc.runners.live.metrics import Metrics
from streamproc.runners.live.status import ChannelStatus, Status
from streamproc.times import DAY, SECOND
from tests.fibres import write_fibre
from tests.runners.live import rig
from tests.runners.live.scene import BEAM, CHAIN, at
from tests.support import T0, XY, command, write_config

RATE, LENGTH = 20, 30
NOISE = np.random.default_rng(0).normal(0, 5000, (5, RATE * LENGTH * 8)).astype(np.int32)
SCAN = {"type": "fk", "window": 6, "step": 3, "max_slowness": 0.1, "slowness_step": 0.05}


def trace(station, number, shift=0):
    header = {"network": "XX", "station": f"S{station:03d}", "channel": "SHZ", "sampling_rate": RATE}
    samples = NOISE[station, number * RATE * LENGTH :][: RATE * LENGTH]
    return obspy.Trace(samples, header | {"starttime": T0 + number * LENGTH + shift + 0.013})  # Off the grid.


def miniseed(number, stations=range(5), shift=0):
    obspy.Stream([trace(each, number, shift) for each in stations]).write(file := io.BytesIO(), "MSEED", reclen=512)
    return file.getvalue()


def sac(station, number, east=0):
    (made := trace(station, number)).stats.sac = {"stla": XY[station][1] / 111, "stlo": (XY[station][0] + east) / 111}
    made.write(file := io.BytesIO(), "SAC")
    return file.getvalue()


class Recorder:
    """A scene whose source is the folder `in`."""

    def __init__(self, scene):
        self.scene, self.folder = scene, scene.folder / "in"
        self.configure()

    def configure(self, sections=None, **source):
        source = {"type": "folder", "path": "in", "settle": 0.05, "max_wait": 0.4, **source}
        self.scene.configure(**sections or {})
        write_config(self.scene.folder, yaml.safe_load(self.scene.config.read_text()) | {"source": source})

    def drop(self, name, content):
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        return path

    def drop_all(self, *numbers, shift=0):
        for number in numbers:
            self.drop(f"{number}.mseed", miniseed(number, shift=shift))

    def drop_sac(self, number, stations=range(5)):
        for station in stations:
            self.drop(f"{station}/{number}.sac", sac(station, number))

    def assert_equals_replay(self, end, *files):
        replayed = self.scene.folder / "replayed"
        result = command("replay", self.scene.config, *files, "--end", T0 + end, "--output", replayed)
        assert result.code == 0, result.err
        assert rig.traces_in(replayed / "beam")
        rig.assert_same_outputs(self.scene.out, replayed)
        for table in replayed.glob("*/*.csv"):
            assert (self.scene.out / table.relative_to(replayed)).read_bytes() == table.read_bytes()

    @property
    def findings(self):
        return "\n".join(read_record(self.scene.out)["assumptions"])


@pytest.fixture
def recorder(scene, monkeypatch):
    monkeypatch.setattr("streamproc.io.sources.folder.options._STRAGGLER_WAIT", 0.1)
    monkeypatch.setattr("streamproc.runners.live.loop._IDLE_WAIT", 0.02)
    return Recorder(scene)


def test_no_way_of_writing_gets_half_a_file_read(scene, recorder):
    recorder.configure({"array": {}}, max_wait=30)
    recorder.drop_sac(0), recorder.drop_sac(1)
    with scene.daemon(start=None, end=6 * LENGTH):
        scene.wait_for_data(59)

        whole = sac(0, 2)  # Written in place, in any order, by a writer that keeps it open.
        with recorder.drop("0/2.sac", whole[:700] + bytes(1000) + whole[1700:]).open("r+b") as file:
            recorder.drop_sac(2, range(1, 5))
            time.sleep(0.4)
            file.write(whole)

        for number, half in ((3, sac(0, 3)[:1500].ljust(len(whole), b"\0")), (4, sac(0, 4)[:1500])):
            scene.wait_for_data(number * LENGTH - 1)  # Laid out and filled later; cut. Both are closed meanwhile.
            recorder.drop(f"0/{number}.sac", half), recorder.drop_sac(number, range(1, 5))
            time.sleep(0.4)
            recorder.drop_sac(number, [0])

        drafts = [recorder.drop(name, sac(0, 5)[:700].ljust(len(whole), b"\1")) for name in ("0/5.sac.part", "0/.5.x")]
        recorder.drop_sac(5, range(1, 5))
        time.sleep(0.3)
        drafts[0].write_bytes(sac(0, 5)), os.utime(drafts[0], (0, 0)), drafts[0].rename(recorder.folder / "0/5.sac")
    recorder.assert_equals_replay(6 * LENGTH)
    assert ".sac" not in recorder.findings


def test_files_out_of_order_and_the_rest_of_one_that_looked_whole_are_waited_for(scene, recorder):
    recorder.configure({"chain": [*CHAIN, SCAN]}, max_wait=30)
    with scene.daemon(start=None, end=4 * LENGTH):
        scene.wait_for_log("Cannot list")
        recorder.drop_all(0)
        scene.wait_for_data(29)
        recorder.drop_all(3), recorder.drop("1.mseed", miniseed(1)[: 7 * 512])
        time.sleep(0.3)
        recorder.folder.rename(away := scene.folder / "away")
        scene.wait_for_log("Cannot list", 2)
        away.rename(recorder.folder)
        recorder.drop_all(2, 1)
    recorder.assert_equals_replay(4 * LENGTH)
    assert ".mseed" not in recorder.findings


def test_a_dead_channel_an_unreadable_file_and_an_hour_off_become_gaps_and_what_is_late_is_named(scene, recorder):
    recorder.drop_all(0), recorder.drop("1.mseed", b"\xff" * 5000), recorder.drop("notes.xml", b"<a/>")
    recorder.drop("2.mseed", miniseed(2, range(4)))
    with scene.daemon(start=None, end=3600 + 5 * LENGTH):
        scene.wait_for_data(89)
        scene.wait_for_log("XX.S004..SHZ is behind")
        late = recorder.drop("2b.mseed", miniseed(2, [4])[:1024])
        scene.wait_for_log("2b.mseed: came or changed when its times had been processed")
        late.unlink(), recorder.drop_all(3, 4, shift=3600)
    recorder.assert_equals_replay(3600 + 5 * LENGTH)
    assert recorder.findings.count("1.mseed") == 1
    assert "notes.xml" not in scene.log


def test_a_file_that_grows_after_its_time_was_given_up_is_named(scene, recorder):
    recorder.drop("0.mseed", miniseed(0, range(4))), recorder.drop("last.mseed", miniseed(0, [4])[:512])
    with scene.daemon():
        scene.wait_for_data(29)
        recorder.drop("last.mseed", miniseed(0, [4]))
        scene.wait_for_log("last.mseed: grew too late")


def test_a_last_file_that_stays_cut_is_used_and_so_is_its_rest_if_that_comes(scene, recorder):
    recorder.configure(max_lag=0.6)
    recorder.drop_all(0), recorder.drop("1.mseed", miniseed(1)[:-100])
    with scene.daemon(start=None, end=3 * LENGTH):
        scene.wait_for_data(LENGTH + 10)
        recorder.drop_all(1, 2)
    recorder.assert_equals_replay(3 * LENGTH)


def test_a_file_that_grows_during_a_restart_is_not_given_up_for_the_backlog(scene, recorder):
    recorder.configure(max_wait=0.7)
    recorder.drop("0.mseed", miniseed(0, range(4))), recorder.drop("S4.day", miniseed(0, [4]))
    scene.run(start=None, end=20)
    recorder.drop("1.mseed", miniseed(1, range(4)))
    time.sleep(0.8)
    with (recorder.folder / "S4.day").open("ab") as growing, scene.daemon(start=None):
        scene.wait_for_log("Following", 2)
        time.sleep(0.2)
        growing.write(miniseed(1, [4])), growing.close()
        scene.wait_for_data(58)
    assert "Lost" not in scene.log


def test_a_fibres_dead_end_is_not_taken_for_an_unfilled_file(scene, recorder):
    pytest.importorskip("dascore")
    recorder.configure({"array": {}}, max_wait=300)
    recorder.folder.mkdir()
    for number, samples in enumerate(np.split(NOISE[:, :1200] * np.c_[[1, 1, 1, 0, 0]], 2, axis=1)):
        start = np.datetime64(at(number * LENGTH), "ns")
        write_fibre(recorder.folder / f"{number}.h5", samples, 5.0 * np.arange(5), RATE, start)
    scene.run(end=50)
    assert "zeros" not in scene.log


def test_misdated_files_are_named_and_do_not_move_the_stream(scene, recorder):
    shifts = {"1970": -T0.timestamp, "later": 400 * DAY / SECOND, "future": time.time() - T0.timestamp + 86400}
    for name, shift in shifts.items():
        recorder.drop(f"{name}.mseed", miniseed(0, shift=shift))
    recorder.drop_all(0)
    with scene.daemon(start=None):
        for words in ("1970.mseed: dated 1970", "dated far ahead of the files", "dated in this host's future"):
            scene.wait_for_log(words)
        recorder.drop_all(1, 2)
        scene.wait_for_data(89)
    scene.run(end=90)
    recorder.assert_equals_replay(90, *(recorder.folder / f"{number}.mseed" for number in range(3)))


def test_a_restart_needs_no_files_for_its_geometry_and_opens_none_that_it_is_done_with(scene, recorder, monkeypatch):
    recorder.configure({"array": {}}, max_wait=30)
    for number in range(3):
        recorder.drop_sac(number)
    with scene.daemon(start=None):
        scene.wait_for_data(89)
    opened, open_each = [], index.open_each
    monkeypatch.setattr(index, "open_each", lambda files: opened.extend(files) or open_each(files))
    recorder.drop_sac(3)
    with scene.daemon(start=None):
        scene.wait_for_data(119)
    assert {path.stem for path in opened} == {"2", "3"}
    shutil.move(recorder.folder, kept := scene.folder / "kept")
    with scene.daemon(start=None, end=5 * LENGTH):
        scene.wait_for_log("Running 5 channels", 3)
        recorder.drop_sac(4)
    recorder.assert_equals_replay(5 * LENGTH, kept, recorder.folder)
    assert ".sac" not in scene.log.split("Running", 1)[1]


def test_a_first_start_passes_over_old_files_and_our_own_output_and_reloads(scene, recorder, monkeypatch):
    monkeypatch.setattr("streamproc.runners.live.folder_source._MOST_NEW", 2)
    sections = {"output": {"directory": "in/out"}}
    recorder.configure(sections)
    for number in range(4):
        os.utime(recorder.drop(f"{number}.mseed", miniseed(number)), (number, number))
    with scene.daemon(start=None):
        scene.wait_for_data(119)
        recorder.configure(sections | {"chain": [*CHAIN, BEAM | {"name": "other"}]})
        scene.controls.reload.set()
        scene.wait_for_log("Reloaded the configuration.")
        recorder.drop_all(4)
        scene.wait_for_data(149)
    ((_, start, _),) = rig.traces_in(recorder.folder / "out/beam")
    assert abs(start - (T0 + 2 * LENGTH)) < 1
    assert "Passing over 2 older files" in scene.log
    assert "in/out/" not in scene.log
    assert command("check", scene.config).code == 0


def test_a_sensor_that_moves_and_a_file_that_is_replaced_are_named(scene, recorder):
    recorder.configure({"array": {}}, max_wait=30)
    recorder.drop_sac(0), recorder.drop_sac(1)
    with scene.daemon(start=None, end=3 * LENGTH):
        scene.wait_for_data(59)
        recorder.drop("1/1.sac", sac(1, 1)[:-4] + b"\1\1\1\1")
        scene.wait_for_log("1/1.sac: changed after it was read")
        recorder.drop("0/2.sac", sac(0, 2, east=3)), recorder.drop_sac(2, range(1, 5))
    assert "For XX.S000..SHZ, the position has moved by 3,0" in recorder.findings
    assert read_record(scene.out)["channels"]["XX.S000..SHZ"]["missing"] == pytest.approx(RATE * LENGTH, abs=2)


def test_a_killed_process_catches_up_on_what_was_dropped_meanwhile(scene, recorder):
    recorder.configure({"daemon": {"checkpoint_every": 0.2}, "chain": [*CHAIN, SCAN]}, max_wait=1)
    recorder.drop_all(0, 1)
    with rig.daemon(scene.config) as process:
        process.wait_until(lambda: rig.processed_until(scene.out) > str(T0 + 59))
        recorder.drop_all(2)
        process.wait_until(lambda: len(rig.rows_in(scene.out / "fk")) > 22)
        process.child.send_signal(signal.SIGKILL)
    recorder.drop_all(5, 4, 3)
    scene.run(end=170)
    recorder.assert_equals_replay(170)


def test_a_first_file_that_is_deleted_before_the_run_begins_is_done_without(scene, recorder):
    recorder.configure({"array": {}}, max_wait=30)
    recorder.drop_sac(0)
    with scene.daemon(start=None, end=3 * LENGTH):
        scene.wait_for_log("Waiting for whole files")
        shutil.rmtree(recorder.folder)
        recorder.drop_sac(1), recorder.drop_sac(2)
    recorder.assert_equals_replay(3 * LENGTH)


def drop_fibre(recorder, number, count=40, spacing=5.0, **attributes):
    """Of 30 s. The stamps jitter by up to 0.3 samples."""
    samples = np.random.default_rng(number).standard_normal((count, RATE * LENGTH), np.float32)
    start = np.datetime64(at(number * LENGTH + 0.015 * (number % 3 - 1) * (number > 0)), "ns")
    recorder.folder.mkdir(exist_ok=True)
    draft = write_fibre(recorder.folder / ".draft.h5", samples, spacing * np.arange(count), RATE, start, **attributes)
    return draft.rename(recorder.folder / f"{number}.h5")


def test_a_fibre_equals_its_replay_across_a_restart_and_a_change_of_its_layout_is_named(scene, recorder):
    pytest.importorskip("dascore")
    recorder.configure({"array": {"stride": 2}}, max_wait=30)
    for number in range(3):
        drop_fibre(recorder, number, gauge_length=10)
    with scene.daemon(start=None):
        scene.wait_for_data(88)
    whole = (path := drop_fibre(recorder, 3, gauge_length=20)).read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    drop_fibre(recorder, 4, count=30, gauge_length=10)
    with scene.daemon(start=None):
        scene.wait_for_log("Running 20 channels", 2)
        time.sleep(0.3)
        path.write_bytes(whole)
        scene.wait_for_data(119)
    assert "The gauge length changes from 10 m to 20 m" in recorder.findings
    recorder.configure({"array": {"stride": 2}})
    scene.run(end=149)
    assert "The channel count changes from 40 to 30" in recorder.findings
    assert "cut off" not in scene.log
    recorder.assert_equals_replay(149)

    drop_fibre(recorder, 5, spacing=4.0)
    with scene.daemon(start=None):
        scene.wait_for_log("to 40 channels at a spacing of 4 m")
    assert read_record(scene.out)["end"] < str(T0 + 151)
    assert command("reset", scene.config).code == 0
    with scene.daemon(start=None):
        scene.wait_for_data(178)
    assert read_record(scene.out)["array"]["aperture_km"] == pytest.approx(0.004 * 38)


def test_a_dense_array_is_summed_up_on_the_page_and_in_the_metrics():
    tally = dict.fromkeys(TALLIES, 0) | {"valid": 7, "lost": 1}
    channels = [ChannelStatus(f"XX.{n:05d}..HSF", at(0), time.monotonic(), n < 60, tally) for n in range(1500)]
    status = Status(channels=channels, servers=[FolderLink("in", True)], source_name="Folder")
    page = status_page(status)
    assert all(text in page for text in ("Folder in", "1,440 live, 60 late", "10,500", "XX.00049..HSF"))
    assert "XX.00050..HSF" not in page
    samples = {(s.name, s.labels.get("channel")): s.value for m in Metrics(status).collect() for s in m.samples}
    assert samples["streamproc_channel_lost_samples_total", "all"] == 1500
    assert len(samples) < 50
    assert (len(status.summary()["channels"]), status.summary()["channel_states"]) == (1500, {"live": 1440, "late": 60})
