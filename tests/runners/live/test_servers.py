"""Several servers, credentials, a private authority, and an archive behind the ring."""

import time
from collections import defaultdict

import pytest

from streamproc.errors import UserError
from streamproc.io.address import Backoff
from streamproc.io.playback.server import PlaybackServer, Session
from streamproc.io.playback.tape import Tape
from tests.runners.live.bad_servers import secure
from tests.runners.live.rig import DataCentre, dropped, free_port, get, running
from tests.runners.live.scene import Gate, at, server
from tests.support import command


@pytest.mark.parametrize("fault", ["is down", "hangs up", "has no more data"])
def test_failover(scene, fault):
    class HangingUp(Session):
        def chosen(self):
            yield from (pair for pair in super().chosen() if pair[1].end < at(300))
            raise ConnectionAbortedError

    session = HangingUp if fault == "hangs up" else Gate(300).session
    with server(scene.records, session=session) as first, server(scene.records) as second:
        addresses = [f"127.0.0.1:{free_port()}" if fault == "is down" else first.address, second.address]
        scene.configure({"address": addresses, "max_wait": 1, "timeout": 0.6})
        scene.run()
    assert (f"Trying {second.address}" in scene.log, dropped(scene.out, "late")) == (True, 0)
    scene.assert_equals_replay()


def test_stations_spread_over_servers(scene):
    near, far = ([each for each in scene.records if (each.channel < "XX.S003") == side] for side in (True, False))
    with server(near, scene.port), server(far, speed=1000) as other:
        scene.configure({"servers": [{"address": other.address, "channels": "S00[34]", "protocol": 3}]})
        scene.run()
    assert ("protocol 3" in scene.log, "protocol 4" in scene.log) == (True, True)
    scene.assert_equals_replay()


class Guarded(Session):
    is_admitted = False

    def _configure(self, command, arguments, current):
        if command == "AUTH":
            self.is_admitted = arguments in (["USERPASS", "anna", "s3cr3t"], ["JWT", "s3cr3t"])
            return "" if self.is_admitted else f"AUTH not {arguments[-1]}"
        if command == "STATION" and not self.is_admitted:
            return "UNAUTHORIZED"
        return super()._configure(command, arguments, current)


@pytest.mark.parametrize("keys", [{"user": "anna", "password_env": "FEED"}, {"token_env": "FEED"}])
def test_credentials_come_from_the_environment_and_are_never_shown(scene, keys, monkeypatch, caplog):
    scene.configure(keys)
    caplog.set_level("DEBUG")
    with server(scene.records, scene.port, Guarded):
        with pytest.raises(UserError, match=r"line \d+, source\.\w+_env: .* not set"):
            scene.run()
        monkeypatch.setenv("FEED", "wrong-s3cr3t")
        with scene.daemon():
            scene.wait_for_log("refused the credentials")
            shown = "".join(get(scene.http, path)[1] for path in ("/", "/status.json", "/metrics"))
        monkeypatch.setenv("FEED", "s3cr3t")
        scene.run()
    scene.assert_equals_replay()
    assert "s3cr3t" not in shown + scene.log + (scene.out / "run.json").read_text()


@pytest.mark.parametrize(
    ("reply", "message", "tries"),
    [
        (None, "did not say whether", 2),
        ("INTERNAL", "internal error", 2),
        ("LIMIT", "one of its limits", 2),
        ("AUTH", "refused the credentials", 1),
    ],
)
def test_a_server_that_hangs_up_on_credentials_is_not_hammered(scene, monkeypatch, reply, message, tries):
    connections, given = [], []

    class HangingUp(Session):
        def setup(self):
            connections.append(self.client_address)
            super().setup()

        def _configure(self, command, arguments, current):
            if command != "AUTH":
                return super()._configure(command, arguments, current)
            given.append(arguments)
            if reply is None:
                raise ConnectionAbortedError
            return reply

    monkeypatch.setenv("FEED", "s3cr3t")
    monkeypatch.setattr(Backoff, "next", lambda _: 0.001)  # Ordinary tries would now come by the dozen.
    scene.list_stations("", [""] * 5)
    scene.configure({"token_env": "FEED"})
    with server(scene.records, scene.port, HangingUp), scene.daemon():
        scene.wait_until(lambda: len(given) >= tries and message in scene.log)
        time.sleep(0.3)
    assert (len(connections), len(given), "refused" in scene.log) == (tries, tries, reply == "AUTH")


def test_a_secret_in_the_file_is_refused_and_not_repeated(scene):
    scene.configure({"user": "anna", "password_env": "s3cr3t!"})
    result = command("check", scene.config)
    assert (result.code, "environment variable" in result.err, "s3cr3t" in result.err) == (2, True, False)


def test_a_private_authority(scene):
    secure(behind_tls := PlaybackServer(Tape(scene.records, 1e9), scene.port), scene.folder)
    with running(behind_tls):
        for count, keys in enumerate([{"tls": True}, {"ca_file": "ca.pem", "address": f"localhost:{scene.port}"}], 1):
            scene.configure(keys)
            with scene.daemon():
                scene.wait_for_log("certificate is not trusted", count)
        scene.configure({"ca_file": "ca.pem"})
        scene.run()
    scene.assert_equals_replay()


def write_sds(root, records):
    files = defaultdict(bytes)
    for record in records:
        files[f"2020/XX/{record.channel[3:7]}/SHZ.D/{record.channel}.D.2020.061"] += record.content
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True)
        (root / name).write_bytes(content)
    return {"type": "sds", "directory": str(root)}


@pytest.mark.parametrize("kind", ["sds", "fdsn"])
def test_an_archive_fills_what_the_ring_has_lost(scene, kind):
    """More is lost than the buffer holds."""
    archived = [record for record in scene.records if record.end < at(550)]
    with running(DataCentre(archived)) as centre:
        archive = centre.source | {"chunk": 40} if kind == "fdsn" else write_sds(scene.folder / "sds", archived)
        scene.configure({"backfill": archive, "buffer": 100})
        with server(scene.records, scene.port):
            scene.run(end=50)
        assert "archive" not in scene.log.replace(str(scene.folder), "")
        with server([record for record in scene.records if record.start > at(480)], scene.port):
            scene.run()
    assert (scene.log.count("Asking the archive"), "Lost" in scene.log) == (1, False)
    scene.assert_equals_replay()


def test_an_archive_that_fails_costs_only_what_it_would_have_given(scene):
    scene.configure({"backfill": {"type": "fdsn", "url": f"http://127.0.0.1:{free_port()}", "retries": 0}})
    with server(kept := [record for record in scene.records if record.start > at(400)], scene.port):
        scene.run()
    assert ("Going on without the archive" in scene.log, "Lost" in scene.log) == (True, True)
    scene.assert_equals_replay(kept)
