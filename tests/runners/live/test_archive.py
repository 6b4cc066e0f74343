"""What an operator does to the day files of a real daemon."""

import os
import shutil
import signal
import time
import zipfile

import numpy as np
import obspy
import pytest

from streamproc.engine.data import Packet
from streamproc.io.checkpoint import CURRENT, PREVIOUS, Checkpoint, load_checkpoint, save_checkpoint
from streamproc.io.playback.tape import pack_records
from streamproc.times import DAY, SECOND, format_time
from tests.runners.live.rig import DataLinkServer, daemon, dropped, free_port, processed_until, running, serving
from tests.runners.live.scene import Gate, server
from tests.support import command, files_in, write_config

RATE, YEAR = 0.5, 365 * DAY
HOUR = DAY // 24
TODAY = time.time_ns() // DAY * DAY


class Days:
    """Three days and a half of an array, and a daemon for them. Each sample's value is its number."""

    def __init__(self, folder, first=TODAY - 4 * DAY, stations=3):
        self.folder, self.out, self.first, self.port = folder, folder / "out", first, free_port()
        self.records = self.cut(range(stations), first, 3.5 * DAY)
        rows = "".join(f"XX.S{n:02d}..LHZ,{n},{n * n % 7}\n" for n in range(stations))
        (folder / "stations.csv").write_text("id,x_km,y_km\n" + rows)
        self.configure()

    def cut(self, stations, start, length):
        numbers = (round((start - self.first) * RATE / SECOND) + np.arange(length * RATE / SECOND)).astype(np.int32)
        return pack_records(Packet(f"XX.S{n:02d}..LHZ", start, RATE, numbers) for n in stations)

    def configure(self, output=None, **options):
        config = {
            "source": {"type": "seedlink", "address": f"127.0.0.1:{self.port}", "max_wait": 0.5},
            "array": {"stations": "stations.csv", "rate": RATE},
            "chain": [{"type": "beam", "steer": {"slowness": 0}}],
            "output": output or {},
            "daemon": {"checkpoint_every": 0.1, "keep_days": 90, **options},
        }
        self.config = write_config(self.folder, config)

    def daemon(self, *arguments):
        return daemon(self.config, "--start", format_time(self.first), *arguments)

    def serve(self, days, more=()):
        until = self.first + days * DAY
        return serving([*(each for each in self.records if each.end <= until), *more], port=self.port)

    def gate(self, days):
        gate = Gate(0)
        gate.move = lambda days: gate.open_until(self.first + round(days * DAY))
        gate.move(days)
        return gate

    def wait(self, process, days):
        process.wait_until(lambda: processed_until(self.out) > format_time(self.first + round(days * DAY) - HOUR))

    def run(self, days):
        with self.serve(days), self.daemon() as process:
            process.wait_for_log("Running")
            self.wait(process, days)
            return process.stop()

    def day(self, number):
        return self.out / f"beam/{format_time(self.first + number * DAY)[:10]}.mseed"

    def assert_each_sample_once(self, *elsewhere, days=3.5):
        paths = [*self.out.glob("beam/*.mseed"), *elsewhere]
        numbers = np.sort(np.concatenate([trace.data for path in paths for trace in obspy.read(path)]))
        np.testing.assert_allclose(numbers, np.arange(len(numbers)), atol=0.1)
        assert len(numbers) > (days * DAY - HOUR) * RATE / SECOND


@pytest.fixture
def days(tmp_path):
    return Days(tmp_path)


def test_rotating_the_newest_day_with_sighup_keeps_the_others(days):
    gate, link = days.gate(2.5), free_port()
    days.configure({"datalink": f"127.0.0.1:{link}"})
    with server(days.records, days.port, gate.session), running(DataLinkServer(link)) as ring, days.daemon() as process:
        days.wait(process, 2.5)
        process.wait_until(lambda: ring.written and ring.written[-1][2] * 1000 > days.first + 2.5 * DAY - HOUR)
        earlier = [days.day(n).read_bytes() for n in (0, 1)]
        days.day(2).rename(days.folder / "rotated.mseed")
        for number in (1, 2):
            process.child.send_signal(signal.SIGHUP)
            process.wait_until(lambda number=number: process.log.count("Reloaded") == number)
        gate.move(4)
        days.wait(process, 3.5)
        log = process.stop()
    assert f"Gone from {days.out / 'beam'}: {days.day(2).name}." in log
    assert [days.day(n).read_bytes() for n in (0, 1)] == earlier
    days.assert_each_sample_once(days.folder / "rotated.mseed")
    spans = np.array([(start, end) for _, start, end, _ in ring.written])
    assert (spans[1:, 0] - spans[:-1, 1]).tolist() == [1e6 / RATE] * (len(spans) - 1)
    assert spans[-1, 1] * 1000 > days.first + 3.4 * DAY


@pytest.mark.parametrize("size", [0, 10_240])
def test_a_truncated_day_a_start_a_kill_and_a_start_keep_the_others(days, size):
    days.run(2.5)
    earlier, whole = [days.day(n).read_bytes() for n in (0, 1)], days.day(2).read_bytes()
    (cut_off := days.folder / "cut.mseed").write_bytes(whole[size:])
    os.truncate(days.day(2), size)
    with days.daemon() as process:
        process.wait_for_log("Running")
        assert f"has shrunk from {len(whole)} to {size} bytes" in process.log
    assert ("set aside" in days.run(3.5)) == bool(size)
    assert [days.day(n).read_bytes() for n in (0, 1)] == earlier
    days.assert_each_sample_once(cut_off)


def test_a_checkpoint_from_a_backup_takes_nothing_back(days):
    days.run(0.5)
    backup = (days.out / CURRENT).read_bytes()
    days.run(2.5)
    written = set(files_in(days.out).values())
    (days.out / CURRENT).write_bytes(backup)
    assert days.run(3.5).count("set aside") == 3
    assert written < set(files_in(days.out).values())
    assert len(obspy.read(days.day(1))[0]) == DAY * RATE / SECOND


def test_reset_goes_on_after_the_day_files_and_not_from_an_old_checkpoint(days):
    days.run(0.5)
    backup = (days.out / CURRENT).read_bytes()
    days.run(2.5)
    before = files_in(days.out)
    (days.out / CURRENT).write_bytes(backup)
    assert (command("reset", days.config).code, files_in(days.out)) == (0, before)
    days.run(3.5)
    days.assert_each_sample_once()


def as_in_format_2(directory):
    """It had only the sizes of the newest day's files, and no journal."""
    saved, newest = load_checkpoint(directory), max(directory.glob("beam/*"))
    note = {key: value for key, value in saved.note.items() if key not in ("files", "id", "fallback")}
    note |= {"format_version": 2, "marks": {"beam": {newest.name: newest.stat().st_size}}}
    save_checkpoint(directory, Checkpoint(note, saved.state))
    (directory / "checkpoint.journal").unlink()


@pytest.mark.parametrize("restored", [[CURRENT], [CURRENT, "run.json"]])
def test_a_released_checkpoint_from_a_backup_destroys_no_day(days, restored):
    """With its own `run.json` it cannot be told from that of a killed daemon."""
    days.run(1.5)
    as_in_format_2(days.out)
    backup = {name: (days.out / name).read_bytes() for name in restored}
    days.run(2.2)
    written = set(files_in(days.out).values())
    for name, content in backup.items():
        (days.out / name).write_bytes(content)
    with days.daemon() as process:  # No server has those hours any more.
        process.wait_for_log("Running")
        days.day(0).rename(days.folder / "beam.mseed")
        process.wait_for_log(f"Gone from {days.out / 'beam'}: {days.day(0).name}")
    kept = {(days.folder / "beam.mseed").read_bytes(), *files_in(days.out).values()}
    assert (days.out / "taken-back.zip").exists() == ("run.json" in restored)
    if "run.json" in restored:
        with zipfile.ZipFile(days.out / "taken-back.zip") as copies:
            kept |= set(map(copies.read, copies.namelist()))
    assert written <= kept


def test_a_folder_that_goes_is_made_again_and_a_directory_that_goes_stops_it(days):
    gate = days.gate(0.5)
    with server(days.records, days.port, gate.session), days.daemon() as process:
        days.wait(process, 0.5)
        shutil.move(days.out / "beam", days.folder / "moved")
        process.wait_for_log(f"The folder {days.out / 'beam'} has gone")
        gate.move(1.5)
        days.wait(process, 1.5)
        days.out.rename(days.folder / "unmounted")
        assert process.child.wait(60) == 1
    assert ("has gone, and the checkpoint with it" in process.log, "nothing is lost" in process.log) == (True, False)
    assert not days.out.exists()
    (days.folder / "unmounted").rename(days.out)
    days.run(3.5)
    days.assert_each_sample_once(*days.folder.glob("moved/*"))


def test_day_files_with_no_checkpoint_are_kept_and_reset_goes_on_after_them(days):
    days.run(2.5)
    for name in (CURRENT, PREVIOUS, "run.json"):
        (days.out / name).unlink()
    before = files_in(days.out)
    with days.daemon() as process:
        assert (process.child.wait(60), "streamproc reset" in process.log) == (2, True)
    assert (command("reset", days.config).code, files_in(days.out)) == (0, before)
    days.run(3.5)
    days.assert_each_sample_once()


@pytest.mark.parametrize("first", [TODAY - 4 * DAY, TODAY - 10 * YEAR], ids=["live", "playback"])
def test_bad_clocks_move_nothing_and_remove_nothing(tmp_path, first):
    """Two stations, while the rest are silent for longer than `max_wait`; and later nine, with no silence."""
    days = Days(tmp_path, first, 18)

    def misdate(session, pairs):
        faults = [(first + 1.5 * DAY, 2, 2.0), (first + 2.5 * DAY, 9, 0)]
        for pair in pairs:
            if faults and pair[1].end > faults[0][0]:
                _, stations, silence = faults.pop(0)
                yield from ((pair[0], each) for each in days.cut(range(stations), pair[1].end + YEAR, 200 * SECOND))
                for _ in range(round(silence / 0.1)):  # The server sends in batches; repeats push them out.
                    yield from [(pair[0], days.records[0])] * 64
                    time.sleep(0.1)
            yield pair

    with serving(days.records, port=days.port, mangle=misdate), days.daemon() as process:
        days.wait(process, 3.5)
        process.stop()
    assert processed_until(days.out) < format_time(first + 4 * DAY)
    assert dropped(days.out, "early") >= 200
    days.assert_each_sample_once()


def test_retention_outlasts_a_leap_and_reset_is_the_way_back(tmp_path):
    """A host that believed them too has left a checkpoint in what is now its future."""
    days = Days(tmp_path)
    days.run(2.5)
    days.configure(keep_days=3)
    before, ahead = files_in(days.out), days.cut(range(3), days.first + YEAR, 3 * HOUR)
    config = days.config.read_text()
    days.config.write_text(config.replace("max_wait: 0.5", "max_wait: 0.5\n  max_ahead: 40000000"))
    with days.serve(2.5, ahead), days.daemon() as process:
        days.wait(process, 365.1)
        assert "The data jump 362.5 days" in process.stop()
    assert all(files_in(days.out)[name].startswith(content) for name, content in before.items())
    days.config.write_text(config.replace("keep_days: 3", "keep_days: 90"))
    with days.daemon() as process:
        process.wait_for_log("which is in this host's future")
        assert "another run is writing" in command("reset", days.config).err
        process.stop()
    assert "afresh from " + format_time(days.first + 2 * DAY)[:10] in command("reset", days.config).out
    (future,) = days.out.glob("beam/*.1.mseed")
    future.unlink()
    days.run(3.5)
    days.assert_each_sample_once()
