import io
import itertools
import random
import resource
import shutil
import time

import numpy as np
import obspy
import pytest

from streamproc.catalog.record import read_record
from streamproc.io.checkpoint import CURRENT, PREVIOUS, load_checkpoint
from streamproc.io.packing import pack
from streamproc.runners.live.recovery import recover
from streamproc.runners.serve import load_tape
from streamproc.times import DAY, SECOND, parse_time
from tests.runners.live.rig import (
    FULL_CHAIN,
    YKA_SPAN,
    DataLinkServer,
    Process,
    assert_same_outputs,
    daemon,
    dropped,
    free_port,
    processed_until,
    running,
    serving,
    traces_in,
)
from tests.support import TFO, command, files_in, write_config

HALF_WAY = "2012-08-14T03:00:00"


def run_to_the_end(config, *span):
    with daemon(config, *(span or YKA_SPAN)) as process:
        return process.finish()


@pytest.mark.parametrize("protocol", [3, 4])
def test_live_equals_replay(records, replayed, configure, port, tmp_path, protocol):
    with serving(records, 3000, port):
        assert f"protocol {protocol}" in run_to_the_end(configure({"protocol": protocol}), *YKA_SPAN, "--threads", 2)
    assert_same_outputs(tmp_path / "out", replayed)
    assert read_record(tmp_path / "out")["status"] == "complete"


def test_with_station_codes_alone_and_no_start(records, replayed, configure, port, tmp_path, data):
    (tmp_path / "codes.csv").write_text((data / "yka/stations.csv").read_text().replace("CN.", "").replace("..SHZ", ""))
    with serving(records, 3000, port):
        run_to_the_end(configure({"max_wait": 3}, array={"stations": "codes.csv"}), *YKA_SPAN[2:])
    assert_same_outputs(tmp_path / "out", replayed)


def test_sigkill_at_random_instants(records, replayed, configure, port, tmp_path):
    generator, config, out = random.Random(0), configure(), tmp_path / "out"
    for _ in range(4):
        if (before := processed_until(out)) > "2012-08-14T03:29":  # On a busy machine, a daemon meets a backlog.
            break
        with serving(records, 600, port), daemon(config, *YKA_SPAN) as process:
            process.wait_until(lambda before=before: processed_until(out) > before)
            time.sleep(generator.uniform(0, 0.3))
    with serving(records, port=port):
        run_to_the_end(config)
    assert_same_outputs(out, replayed)


def test_a_kill_between_the_last_checkpoint_and_the_flush(records, configure, port, tmp_path):
    config, out, span = configure(), tmp_path / "out", (*YKA_SPAN[:3], HALF_WAY)
    with serving(records, port=port):
        assert f"checkpoint at {HALF_WAY}" in run_to_the_end(config, *span)
    shutil.copytree(out, whole := tmp_path / "whole")
    recover(out, load_checkpoint(out))
    assert traces_in(out / "okhotsk") != traces_in(whole / "okhotsk")
    run_to_the_end(config, *span)
    assert_same_outputs(out, whole)
    assert "nothing to do" in run_to_the_end(config, "--end", "2012-08-14T02:45")


def test_a_damaged_checkpoint_falls_back_and_an_end_can_be_moved(records, replayed, configure, port, tmp_path):
    config, out = configure(), tmp_path / "out"
    with serving(records, 3000, port):
        run_to_the_end(config, *YKA_SPAN[:3], HALF_WAY)
        content = bytearray((out / CURRENT).read_bytes())
        content[len(content) // 2] ^= 1
        (out / CURRENT).write_bytes(content)
        assert "Falling back" in run_to_the_end(config)
    assert_same_outputs(out, replayed)
    for name in (CURRENT, PREVIOUS):
        (out / name).write_bytes(b"")
    before = files_in(out)
    with daemon(config) as process:
        assert (process.child.wait(60), "every checkpoint" in process.log, files_in(out)) == (2, True, before)


def test_the_server_is_down_then_killed_and_restarted(replayed, configure, port, tmp_path, data):
    def serve(speed):
        return Process(tmp_path / "serve.log", "serve", data / "yka/waveforms.mseed", "--port", port, "--speed", speed)

    with daemon(configure({"timeout": 2}), *YKA_SPAN) as process:
        process.wait_for_log("Trying again")
        with serve(100):
            process.wait_until(lambda: processed_until(tmp_path / "out"))
        with serve(1e6) as server:
            assert process.finish().count("connected with") == 2
            server.stop()
    assert_same_outputs(tmp_path / "out", replayed)


def test_a_connection_that_goes_silent(records, replayed, configure, port, tmp_path):
    connections = itertools.count()

    def freeze(session, pairs):
        yield from itertools.islice(pairs, 1500 if (is_first := next(connections) == 0) else None)
        time.sleep(30 * is_first)

    with serving(records, port=port, mangle=freeze):
        assert "no answer for 1 s" in run_to_the_end(configure({"timeout": 1}))
    assert_same_outputs(tmp_path / "out", replayed)


def test_duplicated_reordered_and_misdated_packets(records, replayed, configure, port, tmp_path):
    def jumble(session, pairs):
        generator, pairs = random.Random(1), list(pairs)
        keyed = [(n + generator.uniform(0, 150), pair) for n, pair in enumerate(pairs) for _ in range(1 + (n % 7 == 0))]
        record = pairs[0][1]
        (content,) = pack(record.channel, record.start + 1000 * DAY, 20, np.arange(100, dtype=np.int32), 512)
        return [pair for _, pair in sorted([*keyed, (900, (1, record._replace(content=content)))])]

    with serving(records, 2000, port, jumble):
        run_to_the_end(configure())
    assert_same_outputs(tmp_path / "out", replayed)
    assert (dropped(tmp_path / "out", "late"), dropped(tmp_path / "out", "duplicate") > 100_000) == (0, True)


@pytest.mark.parametrize("protocol", [3, 4])
def test_a_damaged_record_costs_only_itself(records, configure, port, tmp_path, protocol):
    damaged = list(records)
    for position, (first, stop) in {1000: (0, 512), 2000: (20, 30), 3000: (200, 240)}.items():
        content = records[position].content
        damaged[position] = records[position]._replace(
            content=content[:first] + b"\xaa" * (stop - first) + content[stop:]
        )
    (tmp_path / "damaged.mseed").write_bytes(b"".join(record.content for record in damaged))
    config = configure({"protocol": protocol, "max_wait": 1})
    assert command("replay", config, tmp_path / "damaged.mseed", "--output", tmp_path / "replayed").code == 0
    with serving(damaged, port=port):
        log = run_to_the_end(config)
    assert ("Skipped" in log, "Trying again" in log) == (True, False)
    assert 0 < dropped(tmp_path / "out", "missing") < 3 * 750
    assert_same_outputs(tmp_path / "out", tmp_path / "replayed")


def test_a_backfill_station_by_station_that_outlasts_the_wait(records, replayed, configure, port, tmp_path):
    def by_station(session, pairs):
        for _, group in itertools.groupby(
            sorted(pairs, key=lambda pair: pair[1].channel), lambda pair: pair[1].channel
        ):
            yield from group
            time.sleep(0.25)

    with serving(records, port=port, mangle=by_station):
        assert "Going on without" not in run_to_the_end(configure({"max_wait": 2, "timeout": 30}))
    assert_same_outputs(tmp_path / "out", replayed)


def test_a_dead_station_does_not_hold_up_the_rest(records, configure, port, tmp_path, yka):
    alive = [r for r in records if r.channel != "CN.YKB3..SHZ" or r.end < parse_time("2012-08-14T02:45:00")]
    (tmp_path / "alive.mseed").write_bytes(b"".join(record.content for record in alive))
    config, out = configure({"max_wait": 1}), tmp_path / "out"
    assert command("replay", config, tmp_path / "alive.mseed", "--output", tmp_path / "replayed").code == 0
    with serving(alive, port=port):
        with daemon(config, *YKA_SPAN[:2]) as process:
            process.wait_until(lambda: processed_until(out) > "2012-08-14T03:29:50")
            assert "CN.YKB3..SHZ is behind and has been silent" in process.stop()
        (_, _, stopped), (_, _, whole) = (traces_in(folder / "pair.weak")[0] for folder in (out, tmp_path / "replayed"))
        assert whole.startswith(stopped)
        assert len(whole) - len(stopped) > 4 * 200  # The look-ahead was not flushed.
        run_to_the_end(config)
    assert_same_outputs(out, tmp_path / "replayed")


def test_after_an_edit_unchanged_stages_keep_their_state(records, replayed, configure, port, tmp_path):
    edited = [
        {**stage, **{"okhotsk": {"stack": "nth_root"}, "scan": {"slowness_step": 0.02}}.get(stage["name"], {})}
        for stage in FULL_CHAIN
    ]
    with serving(records, port=port):
        run_to_the_end(configure(), *YKA_SPAN[:3], HALF_WAY)
        log = run_to_the_end(configure(chain=[*edited, {"name": "added", "type": "beam", "steer": {"slowness": 0}}]))
    assert "fed by one that is: okhotsk, scan, added." in log
    assert_same_outputs(tmp_path / "out", replayed, ["quiet", "pair.weak", "arrivals", "closeup"])
    assert [np.load(path)["power"].shape[1] for path in sorted((tmp_path / "out/scan.maps").iterdir())] == [21, 11]
    assert len(traces_in(tmp_path / "out/okhotsk")) <= 2


def test_a_second_daemon_and_a_replays_directory_are_refused(configure, replayed):
    with daemon(config := configure()) as first:
        first.wait_for_log("Trying again")
        with Process(config.parent / "second.log", "daemon", config) as second:
            assert (second.child.wait(60), "another run is writing" in second.log) == (2, True)
        assert "Stopped before any data" in first.stop()
    with daemon(config, "--output", replayed) as process:
        assert (process.child.wait(60), "no checkpoint" in process.log) == (2, True)


def test_when_files_cannot_grow_it_stops_and_later_loses_nothing(records, replayed, configure, port, tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))

    config = configure(chain=[{**stage, "write": True} for stage in FULL_CHAIN])
    with serving(records, 3000, port):
        with daemon(config, *YKA_SPAN, preexec_fn=limit_file_size) as process:
            assert process.child.wait(120) == 1
            assert "cannot write to" in process.log.splitlines()[-1]
            assert "Traceback" not in process.log
        run_to_the_end(config)
    assert_same_outputs(tmp_path / "out", replayed)


def test_datalink_catches_up_after_an_outage_and_a_restart(records, replayed, configure, port, tmp_path):
    link = free_port()
    config = configure(output={"datalink": f"127.0.0.1:{link}"})
    half = [record for record in records if record.start < parse_time(HALF_WAY)]
    with (
        serving(half, 600, port),
        running(DataLinkServer(link, limit=900)) as first,
        daemon(config, *YKA_SPAN[:2]) as process,
    ):
        process.wait_for_log("Output waits in the day files")
        process.wait_until(lambda: processed_until(tmp_path / "out") > "2012-08-14T02:59")
        process.stop()
    (tmp_path / "out" / CURRENT).unlink()
    with serving(records, 3000, port), running(DataLinkServer(link)) as second:
        run_to_the_end(config)
    written = first.written + second.written
    received = obspy.read(io.BytesIO(b"".join(record for *_, record in written)))
    for name in ("okhotsk", "quiet", "pair.weak"):
        ((trace_id, start, samples),) = traces_in(replayed / name)
        (trace,) = received.select(id=trace_id)
        assert (trace.stats.starttime, len(trace)) == (start, 72_000)
        assert trace.data.tobytes() == samples
    stream_id, start, end, record = written[0]
    (trace,) = obspy.read(io.BytesIO(record))
    assert stream_id == "FDSN:" + "_".join([*trace.id.split(".")[:3], "S_H_Z/MSEED"])
    assert (start, end, len(record)) == (trace.stats.starttime.ns // 1000, trace.stats.endtime.ns // 1000, 512)


def test_old_day_files_are_removed(tmp_path, port):
    array = {"stations": str(TFO), "channels": ["Z0[123]"]}
    scene = {
        "source": {"type": "synthetic", "start": "2020-01-01", "duration": 5 * DAY / SECOND, "rate": 0.1},
        "array": array,
    }
    records = load_tape([write_config(tmp_path, scene, "scene.yaml")], 1).records
    live = {"source": {"type": "seedlink", "address": f"127.0.0.1:{port}"}, "daemon": {"keep_days": 2}, "array": array}
    with serving(records, port=port):
        config = write_config(tmp_path, {**live, "chain": [{"type": "beam", "steer": {"slowness": 0}}]})
        run_to_the_end(config, "--start", "2020-01-01", "--end", "2020-01-05T12:00")
    assert list(files_in(tmp_path / "out/beam", "*")) == [f"2020-01-0{day}.mseed" for day in (3, 4, 5)]


def test_check_needs_no_server_and_replay_names_the_daemon(configure):
    assert "Live data" in command("check", configure()).out
    assert "streamproc daemon" in command("replay", configure()).err
    assert "HOST:PORT" in command("check", configure({"address": ":18000"})).err
