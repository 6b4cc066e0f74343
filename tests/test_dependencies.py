"""A short use of every dependency. .ci/lowest runs this on the lowest versions that pyproject.toml allows."""

import json
import os

import obspy
import openpyxl
import psutil
import typer

from streamproc.cli.main import app
from streamproc.runners.cluster.client import dask_client
from tests.runners.live.rig import DataLinkServer, Webhook, free_port, get, metrics, running
from tests.runners.live.scene import CHAIN, Scene, server
from tests.support import XY, command


def test_every_command_has_its_help_and_reports_a_mistake():
    def paths(group, *above):
        yield above
        for name, inner in getattr(group, "commands", {}).items():
            yield from paths(inner, *above, name)

    for path in paths(typer.main.get_command(app)):
        result = command(*path, "--help")
        assert (result.code, "Usage" in result.out) == (0, True), path
    assert [command(*words).code for words in (["replay"], ["replay", "a.yaml", "--threads", "0"])] == [2, 2]
    assert "SeedlinkOptions" in json.loads(command("schema").out)["$defs"]


def test_a_local_cluster_listens_on_loopback_alone():
    with dask_client(1, None) as client:
        assert client.submit(abs, -2).result() == 2
        processes = [psutil.Process(), *(psutil.Process(pid) for pid in client.run(os.getpid).values())]
        listening = [each.laddr.ip for p in processes for each in p.net_connections() if each.status == "LISTEN"]
    assert (len(listening) >= 4, set(listening)) == (True, {"127.0.0.1"})


def test_a_daemon_and_a_replay_with_its_report(tmp_path, caplog, monkeypatch):
    scene, book, link = Scene(tmp_path, caplog), openpyxl.Workbook(), free_port()
    book.active.append(["id", "latitude", "longitude"])
    for number, (x, y) in enumerate(XY[:5]):
        book.active.append([f"S{number:03d}", 60 + y / 111, x / 56])
    book.save(tmp_path / "stations.xlsx")
    scene.configure(
        array={"stations": "stations.xlsx"},
        chain=CHAIN,
        output={"datalink": f"127.0.0.1:{link}", "plot": True},
        alerts={"to_env": "HOOK", "rules": [{"name": "Disk", "health": "disk", "limit": 1e9}]},
    )
    with server(scene.records, scene.port), running(DataLinkServer(link)) as ring, running(Webhook()) as hook:
        monkeypatch.setenv("HOOK", hook.url)
        with scene.daemon(start=10):
            scene.wait_for_data(590)
            scene.wait_until(lambda: hook.received and ring.written)
            assert metrics(scene.http)["streamproc_live_sensors",] == 5
            assert "5 of 5 sensors are live" in get(scene.http, "/")[1]
        scene.run()
    assert "s3cr3t" not in scene.log
    scene.assert_equals_replay(start=10)
    assert obspy.read(scene.out / "beam/*")[0].stats.sampling_rate == 20
    assert command("report", tmp_path / "replayed").code == 0
    assert all((tmp_path / "replayed" / name).stat().st_size > 10_000 for name in ("traces.png", "report.html"))
