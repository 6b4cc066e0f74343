"""A daemon of the release 37c4a40, stopped in the middle of an event, is upgraded."""

import csv
import tarfile

import numpy as np
import obspy
import pytest

from streamproc.catalog.amended_run import AmendedRun
from streamproc.catalog.reviewed import reviewed_csv
from streamproc.runners.serve import load_tape
from tests import references
from tests.runners.live.rig import daemon, free_port, serving
from tests.support import ROOT, T0, XY, as_stream, command, write_config

SAMPLE = ROOT / "tests/samples/mid-event-2.tar.gz"
"""The folder `out` of that release's daemon, stopped at 380 s. Its viewer's code reviewed the first event and its S.

The first event is written, the second is final but held back, and the third has had its P and not yet its S.
"""
ONSETS = [(100, 108), (250, 256), (350, 372)]
END = 450
POSITIONS = XY / 3
CHAIN = [
    {"type": "bandpass", "band": [1, 6]},
    {"name": "arrivals", "type": "detect", "max_slowness": 0.4, "max_duration": 6},
    {"type": "events", "detections": "arrivals", "max_distance": 2},
]


def write_recording(folder):
    """RandomState's numbers are the same in every NumPy."""
    random, seconds = np.random.RandomState(0), np.arange(20 * END) / 20
    samples = random.normal(0, 100, (len(XY), len(seconds)))
    for onsets, backazimuth in zip(ONSETS, (40, 160, 280), strict=True):
        for onset, slowness in zip(onsets, (0.16, 0.28), strict=True):
            since = np.maximum(seconds - onset, 0)
            wave = 6000 * references.band_noise(random, len(seconds), (1, 6)) * since * np.exp(-3 * since)
            samples += references.plane_wave(wave, POSITIONS, backazimuth, slowness)
    as_stream(samples.round().astype(np.int32)).write(folder / "data.mseed", "MSEED", reclen=512)
    places = "".join(f"S{n:03d},{y / 111.195:.6f},{x / 111.195:.6f}\n" for n, (x, y) in enumerate(POSITIONS))
    (folder / "stations.csv").write_text("id,latitude,longitude\n" + places)


def configure(folder, port):
    source = {"type": "seedlink", "address": f"127.0.0.1:{port}"}
    return write_config(folder, {"source": source, "array": {"stations": "stations.csv"}, "chain": CHAIN})


@pytest.fixture
def out(tmp_path):
    with tarfile.open(SAMPLE) as archive:
        archive.extractall(tmp_path, filter="data")
    return tmp_path / "out"


def reviewed(run):
    tables = (csv.DictReader(reviewed_csv(run, name).splitlines()) for name in ("events", "arrivals"))
    return [(row.get("id") or row["event"], row["review"], row["note"]) for t in tables for row in t if row["review"]]


def test_its_folder_and_its_reviews_open(out):
    run = AmendedRun(out)
    (event,) = run.events("events")
    assert [each.phase for each in event.associations] == ["Pg", "Sg"]
    assert [pick.time for pick in event.picks.values()] == pytest.approx([(T0 + t).ns for t in ONSETS[0]], abs=3e8)
    assert reviewed(run) == [(event.id, "accepted", "A blast"), (event.associations[1].pick_id, "rejected", "")]
    assert command("report", out).code == 0
    assert ">Sg<" in (out / "report.html").read_text()


def test_it_resumes_with_every_event_whole(out, tmp_path):
    write_recording(tmp_path)
    before, config = reviewed(AmendedRun(out)), configure(tmp_path, port := free_port())
    with serving(load_tape([tmp_path / "data.mseed"], 1).records, port=port), daemon(config, "--end", T0 + END) as live:
        assert "afresh" not in live.finish()
    assert command("replay", config, tmp_path / "data.mseed", "--output", tmp_path / "replayed").code == 0
    resumed, replayed = AmendedRun(out), AmendedRun(tmp_path / "replayed")

    def members(run):
        places = {pick.id: place for place, pick in enumerate(run.picks("arrivals"))}
        return [[(places[each.pick_id], each.phase) for each in event.associations] for event in run.events("events")]

    # The five picks that the release wrote keep its onsets, which may be a sample from today's.
    *_, last = pairs = list(zip(resumed.picks("arrivals"), replayed.picks("arrivals"), strict=True))
    assert all(abs(ours.time - theirs.time) <= 5e7 for ours, theirs in pairs)
    assert last[0].id == last[1].id
    assert members(resumed) == members(replayed)
    assert [[phase[0] for _, phase in each] for each in members(resumed)] == [["P", "S"]] * 3
    assert reviewed(resumed) == before

    # The two events that the new release wrote name their picks as the bulletin does.
    events = [event for path in sorted((out / "events").glob("*.xml")) for event in obspy.read_events(path)]
    picks = [event.picks[0] for event in obspy.read_events(tmp_path / "replayed/arrivals/*.xml")]
    prefix = str(picks[-1].resource_id).removesuffix(last[1].id)
    assert [(str(p.resource_id), p.time.ns) for event in events[1:] for p in event.picks] == [
        (prefix + pick.id, pick.time) for pick in list(resumed.picks("arrivals"))[2:]
    ]
    assert [a.pick_id for e in events for a in e.origins[0].arrivals] == [
        p.resource_id for e in events for p in e.picks
    ]
