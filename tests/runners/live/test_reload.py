import signal
import time
from pathlib import Path

import pytest

from streamproc.catalog.record import read_record
from streamproc.engine.stage import VersionedOptions
from streamproc.io.checkpoint import load_checkpoint
from streamproc.stages import bandpass
from tests.runners.live.rig import daemon, free_port, get, metrics, traces_in
from tests.runners.live.scene import BEAM, CHAIN, SECONDS, Gate, server
from tests.support import T0, XY, write_stations


def test_sighup_reloads_and_a_bad_edit_leaves_the_old_chain_running(scene):
    gate = Gate(200)
    with server(scene.records, scene.port, gate.session), daemon(scene.config, "--start", T0 + 20) as process:
        process.wait_until(lambda: (scene.status.get("processed_until") or "") > str(T0 + 180))
        scene.configure(chain=[CHAIN[0] | {"band": [1, 40]}, BEAM])
        process.child.send_signal(signal.SIGHUP)
        process.wait_for_log("Not reloaded")
        gate.seconds = 400
        process.wait_until(lambda: scene.status["processed_until"] > str(T0 + 380))
        assert metrics(scene.http)["streamproc_config_last_reload_successful",] == 0
        scene.configure(chain=[*CHAIN, BEAM | {"name": "added"}])
        process.child.send_signal(signal.SIGHUP)
        process.wait_for_log("Reloaded")
        gate.seconds = SECONDS
        process.wait_until(lambda: scene.status["processed_until"] > str(T0 + 590))
        assert scene.status["last_reload_successful"]
        log = process.stop()
    assert "config.yaml, line" in log
    ((_, start, whole),), ((_, later, added),) = (traces_in(scene.out / name) for name in ("beam", "added"))
    assert (start, later > T0 + 380, whole[-4000:]) == (T0 + 20, True, added[-4000:])


def test_sighup_while_it_starts_does_not_kill_it(scene):
    """From when it loads its first library, which is long before it could reload."""
    with server(scene.records, scene.port), daemon(scene.config, "--start", T0, "--end", T0 + 500) as process:
        maps = Path(f"/proc/{process.child.pid}/maps")
        while "site-packages" not in maps.read_text():
            time.sleep(0.001)
        while "Running" not in process.log and process.child.poll() is None:
            process.child.send_signal(signal.SIGHUP)
            time.sleep(0.3)
        process.finish()
    scene.assert_equals_replay(end=500)


def reload(scene, says="Reloaded"):
    count = scene.log.count(says)
    scene.controls.reload.set()
    scene.wait_for_log(says, count + 1)


def test_reloads_change_no_bit(scene):
    gate = Gate(0)
    with server(scene.records, scene.port, gate.session), scene.daemon(end=500):
        for gate.seconds in (100, 200, 300):
            scene.wait_for_data(gate.seconds - 20)
            reload(scene)
        gate.seconds = SECONDS
    scene.assert_equals_replay(end=500)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda scene: scene.config.write_text("chain: ["), "not valid YAML"),
        (lambda scene: (scene.folder / "stations.csv").unlink(), "stations.csv"),
        (lambda scene: scene.configure(output={"directory": "other"}), "Restart it"),
        (lambda scene: scene.configure(daemon={"http": scene.port}), "cannot listen"),
        (lambda scene: scene.configure({"token_env": "STREAMPROC_UNSET"}), "not set"),
        (lambda scene: scene.configure(array={"stations": "stations.csv", "channels": "*BHZ"}), "none of the"),
    ],
)
def test_a_refused_reload_changes_nothing(scene, edit, message):
    gate = Gate(200)
    with server(scene.records, scene.port, gate.session), scene.daemon(end=500):
        scene.wait_for_data(180)
        edit(scene)
        reload(scene, "Not reloaded")
        assert (message in scene.log.splitlines()[-1], get(scene.http, "/healthz")[0]) == (True, 200)
        gate.seconds = SECONDS
    write_stations(scene.folder / "stations.csv", XY[:5])
    scene.configure()
    scene.assert_equals_replay(end=500)


def test_a_reload_reads_the_station_list_and_moves_the_page(scene):
    write_stations(scene.folder / "stations.csv", XY[:4])
    gate, earlier = Gate(200), scene.http
    with server(scene.records, scene.port, gate.session), scene.daemon(end=500):
        scene.wait_for_data(180)
        write_stations(scene.folder / "stations.csv", XY[:5])
        scene.http = free_port()
        scene.configure()
        reload(scene)
        assert (get(earlier, "/healthz")[0], get(scene.http, "/healthz")[0]) == (None, 200)
        gate.seconds = SECONDS
    assert read_record(scene.out)["channels"]["XX.S004..SHZ"]["valid"] > 20 * 300


def test_a_wrong_address_can_be_mended_while_it_waits(scene):
    scene.configure({"address": f"127.0.0.1:{free_port()}"})
    with server(scene.records, scene.port), scene.daemon(end=500):
        scene.wait_for_log("Waiting to ask")
        scene.configure()
        reload(scene)
    scene.assert_equals_replay(end=500)


def test_a_stage_keeps_its_edition_of_the_defaults_across_reloads(scene, monkeypatch):
    class Versioned(VersionedOptions, bandpass.Bandpass.options_model):
        pass

    monkeypatch.setattr(bandpass.Bandpass, "options_model", Versioned)
    scene.configure(chain=[CHAIN[0] | {"defaults": 1}, BEAM])
    gate = Gate(200)
    with server(scene.records, scene.port, gate.session), scene.daemon():
        scene.wait_for_data(180)
        scene.configure(chain=[*CHAIN, CHAIN[0] | {"name": "new"}])
        reload(scene)
        reload(scene)
    assert load_checkpoint(scene.out).note["editions"] == {"bandpass": 1, "new": 2}
    assert scene.log.count("keep their state: bandpass, beam") == 2
