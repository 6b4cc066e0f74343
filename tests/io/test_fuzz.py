"""Mutated files must end in a result or in a UserError, and never in another exception."""

import io
import random
from contextlib import suppress

import numpy as np
import pytest

import streamproc
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.errors import UserError
from tests.cli.test_replay import CONFIG
from tests.support import ROOT, XY, as_stream, write_stations

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

WORDS = [
    *(bytes([c]) for c in b"\0\xff\n\r\t ,;|:.-#\"'[]{}*&!<"),
    b"1e999",
    b"-1",
    b"0",
    b"nan",
    b"null",
    b"\xff\xfe",
    b"9" * 30,
    b"1e-9",
    b"[]",
]
BEAM = [{"type": "beam", "steer": {"backazimuth": 10, "slowness": 0.1}}]


def mutations(original, count, reach=None):
    generator = random.Random(0)
    for _ in range(count):
        content = bytearray(original)
        for _ in range(generator.randint(1, 4)):
            at = generator.randrange(min(reach or len(content), len(content)))
            if reach:
                content[at] = generator.choice([0, 255, 128, generator.randrange(256)])
            else:
                content[at : at + generator.choice([0, 1, 3])] = generator.choice(WORDS)
        yield bytes(content)


@pytest.fixture
def stream(tmp_path):
    write_stations(tmp_path / "stations.csv")
    stream = as_stream(np.random.default_rng(0).integers(-999, 999, (len(XY), 600), np.int32))
    stream.write(tmp_path / "data.mseed", "MSEED")
    return stream


def test_station_tables(tmp_path, stream):
    rich = "id,latitude,longitude,elevation_m,gain,dip,start\n" + "".join(
        f"XX.S00{n}..SHZ,60.{n},10.{n * n},5,2,-90,2001-01-01\n" for n in range(3)
    )
    for original in (rich.encode(), (tmp_path / "stations.csv").read_bytes()):
        for content in mutations(original, 400):
            (tmp_path / "list").write_bytes(content)
            with suppress(UserError):
                streamproc.replay({"array": {"stations": tmp_path / "list"}, "chain": BEAM}, stream)


def test_configurations(tmp_path, stream):
    demo = (ROOT / "config.yaml").read_text().replace("examples/tfo.csv", "stations.csv")
    for original in (CONFIG, "\n".join(line.partition("#")[0] for line in demo.splitlines())):
        for content in mutations(original.encode(), 400):
            (tmp_path / "config.yaml").write_bytes(content)
            with suppress(UserError):
                Plan(Config(tmp_path / "config.yaml"))


@pytest.mark.parametrize(("kind", "header"), [("MSEED", 80), ("SAC", 632)])
def test_recordings(tmp_path, stream, kind, header):
    stream[0].write(original := io.BytesIO(), kind, **({"reclen": 512} if kind == "MSEED" else {}))
    config = {"source": {"type": "files", "paths": [tmp_path / "data.mseed", tmp_path / "odd"]}, "chain": BEAM}
    for content in mutations(original.getvalue(), 300, header):
        (tmp_path / "odd").write_bytes(content)
        with suppress(UserError):
            streamproc.replay({**config, "array": {"stations": tmp_path / "stations.csv"}})
