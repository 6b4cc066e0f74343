"""A short use of every dependency. .ci/lowest runs this on the lowest versions that pyproject.toml allows."""

import json
import os
import tomllib

import obspy
import openpyxl
import psutil
import pytest
import typer
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from streamproc.cli.main import app
from streamproc.runners.cluster.client import dask_client
from streamproc_kernels.compiler import TESTED_VERSIONS
from streamproc_kernels.stock import fallback
from tests.runners.live.rig import DataLinkServer, Webhook, free_port, get, metrics, running
from tests.runners.live.scene import CHAIN, Scene, server
from tests.support import ROOT, XY, command


@pytest.mark.parametrize(
    ("system", "machine"), [("linux", "x86_64"), ("linux", "aarch64"), ("darwin", "arm64"), ("darwin", "x86_64")]
)
def test_only_intel_macs_have_an_upper_bound_on_numba_and_the_pins_suit_each_platform(system, machine):
    def applying(lines):
        platform = {"sys_platform": system, "platform_machine": machine}
        found = [each for each in map(Requirement, lines) if not each.marker or each.marker.evaluate(platform)]
        assert len({each.name for each in found}) == len(found)
        return {canonicalize_name(each.name): each.specifier for each in found}

    required = applying(tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"])
    pins = applying(line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#"))
    pinned = {name: str(specifier).removeprefix("==") for name, specifier in pins.items()}
    is_intel_mac = (system, machine) == ("darwin", "x86_64")
    allowed = [version in required["numba"] for version in ("0.61.0", "0.61.2", "0.62.1", "0.63.0", "99.0")]
    assert allowed == [False, True, True, not is_intel_mac, not is_intel_mac]
    assert [name for name, specifier in required.items() if pinned[name] not in specifier] == []
    assert pinned["numba"] in TESTED_VERSIONS
    if is_intel_mac:  # What Numba 0.62 requires.
        assert pinned["llvmlite"] in Requirement("llvmlite>=0.45,<0.46").specifier
        assert pinned["numpy"] in Requirement("numpy<2.4").specifier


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
    assert fallback.reason is None  # Stock Numba would hide a patch that does not suit this version.
