import pytest

from streamproc.runners.serve import load_tape
from tests.runners.live.rig import FULL_CHAIN, free_port
from tests.runners.live.scene import Scene
from tests.support import command, write_config


@pytest.fixture(scope="session")
def records(data):
    return load_tape([data / "yka/waveforms.mseed"], 1).records


@pytest.fixture(scope="session")
def replayed(yka, tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    assert command("replay", write_config(folder, {**yka, "chain": FULL_CHAIN})).code == 0
    return folder / "out"


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def configure(yka, tmp_path, port):
    def write(source=None, **sections):
        source = {"type": "seedlink", "address": f"127.0.0.1:{port}", "max_wait": 60, **(source or {})}
        defaults = {"array": yka["array"], "chain": FULL_CHAIN, "daemon": {"checkpoint_every": 0.2}}
        return write_config(tmp_path, {"source": source, **defaults, **sections})

    return write


@pytest.fixture
def scene(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("streamproc.engine.lateness.FIRST_PACKET_WAIT", 0.1)
    return Scene(tmp_path, caplog)
