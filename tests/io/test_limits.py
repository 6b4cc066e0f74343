"""Input that would take minutes or gigabytes is refused by the command line, and large honest input is not."""

import bz2
import gzip
import io
import lzma
import os
import resource
import subprocess
import sys
import tarfile
import zipfile

import numpy as np
import pytest

from streamproc import archives, replay
from streamproc.config.model import Config
from streamproc.io.sources import formats
from streamproc.io.yaml_file import YamlFile
from streamproc.stages.detect import band, stage
from tests.io.test_times_and_rates import opened
from tests.support import as_stream, command, write_config, write_stations

MIB = 1 << 20
ZEROS = bytes(MIB)
BEAM = {"type": "beam", "steer": {"backazimuth": 40, "slowness": 0.08}}
HEADER_LIMIT, TOTAL_LIMIT, FILLER_LIMIT = "header larger than the limit of 1 MiB", "200 times its size", "than 50 times"


@pytest.fixture
def refusal(tmp_path):
    """The message of `check`, which must exit with 2."""
    write_stations(tmp_path / "stations.csv")
    as_stream(np.zeros((9, 100), np.int32)).write(tmp_path / "data.mseed")

    def check(paths="data.mseed", stations="stations.csv", chain=(BEAM,)):
        config = {"source": {"type": "files", "paths": paths}, "array": {"stations": stations}, "chain": list(chain)}
        result = command("check", write_config(tmp_path, config))
        assert result.code == 2, result.err
        return result.err

    return check


@pytest.fixture
def little_filler(monkeypatch):
    """The same rules, for less."""
    monkeypatch.setattr(archives, "MAX_UNUSABLE_BYTES", 4 * MIB)
    monkeypatch.setattr(archives, "_JUDGED_BYTES", MIB)
    monkeypatch.setattr(archives, "_DOCUMENT_BYTES", 2 * MIB)


def tar_header(kind, size, name="a", **pax):
    entry = tarfile.TarInfo(name)
    entry.type, entry.size, entry.pax_headers = kind, size, pax
    return entry.tobuf(tarfile.PAX_FORMAT if pax else tarfile.GNU_FORMAT)


def recording(samples, kind):
    as_stream(samples[None]).write(file := io.BytesIO(), kind)
    return file.getvalue()


SPARSE = {"GNU.sparse.major": "1", "GNU.sparse.minor": "0"}
GLOBAL = tarfile.TarInfo.create_pax_global_header({f"k{number}": "v" for number in range(1000)})
TARS = {
    "pax": (tar_header(tarfile.XHDTYPE, 6 << 30), HEADER_LIMIT),
    "global pax": (tar_header(tarfile.XGLTYPE, 6 << 30), HEADER_LIMIT),
    "long name": (tar_header(tarfile.GNUTYPE_LONGNAME, 6 << 30), HEADER_LIMIT),
    "second member": (tar_header(tarfile.REGTYPE, 0) + tar_header(tarfile.GNUTYPE_LONGLINK, 6 << 30), HEADER_LIMIT),
    "sparse map": (tar_header(tarfile.REGTYPE, MIB, **SPARSE) + b"999999999\n" + b"1000000\n" * 140_000, HEADER_LIMIT),
    "many headers": (tar_header(tarfile.REGTYPE, 0, comment="a" * 400_000) * 3, HEADER_LIMIT),
    "global records": (GLOBAL + tar_header(tarfile.DIRTYPE, 0) * 5, HEADER_LIMIT),
    "chain of headers": (tar_header(tarfile.XHDTYPE, 0) * 1000, "limit of 32 parts"),
    "member": (tar_header(tarfile.REGTYPE, 6 << 30), TOTAL_LIMIT),
}


@pytest.mark.parametrize("kind", TARS)
def test_a_tar_header_that_claims_gigabytes(tmp_path, refusal, kind):
    content, limit = TARS[kind]
    (tmp_path / "a.tar").write_bytes(content + bytes(1024))
    (tmp_path / "a.tgz").write_bytes(gzip.compress(content + bytes(1024), 1))
    assert limit in refusal(paths="a.tar")
    assert limit in refusal(stations="a.tgz")


def test_a_tar_of_many_members_with_extended_attributes(tmp_path):
    (tmp_path / "a.tar").write_bytes(tar_header(tarfile.REGTYPE, 0, comment="a" * 12_000) * 200 + bytes(1024))
    assert len(archives.Unpacked(tmp_path / "a.tar").files) == 200


@pytest.mark.parametrize(
    ("paths", "chain", "limit"),
    [
        ("data.mseed", "{type: quality, band: [1e-9, 5]}", "the limit is 1 GiB"),
        ("a.tar", "{type: quality}", HEADER_LIMIT),
        ("data.mseed", "1," * 2_000_000, "limit of 100,000 entries"),
        ("a.gz", "{type: quality}", TOTAL_LIMIT),
    ],
    ids=["band", "pax", "list", "gzip"],
)
@pytest.mark.usefixtures("refusal")
def test_a_process_refuses_with_little_memory_and_disk(tmp_path, paths, chain, limit):
    def confine():
        resource.setrlimit(resource.RLIMIT_DATA, (500 * 10**6,) * 2)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100 * MIB,) * 2)

    (tmp_path / "a.tar").write_bytes(TARS["pax"][0] + bytes(1024))
    (tmp_path / "a.gz").write_bytes(gzip.compress(ZEROS) * 10_000)
    text = f"source: {{type: files, paths: {paths}}}\narray: {{stations: stations.csv}}\nchain: [{chain}]"
    (config := tmp_path / "c.yaml").write_text(text)
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # Each of its threads reserves memory.
    check = [sys.executable, "-m", "streamproc", "check", config]
    result = subprocess.run(check, capture_output=True, text=True, env=environment, preexec_fn=confine)
    assert (result.returncode, limit in result.stderr) == (2, True), result.stderr[-300:]


@pytest.mark.usefixtures("little_filler")
@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress], ids=["gzip", "bzip2", "xz"])
def test_filler_is_found_out_early(tmp_path, refusal, compress):
    (tmp_path / "zeros").write_bytes((zeros := compress(ZEROS)) * 40)
    assert FILLER_LIMIT in refusal(paths="zeros")
    (tmp_path / "text").write_bytes(compress(b"S000,0,0\n" * 100_000) * 40)
    assert FILLER_LIMIT in refusal(stations="text")
    (tmp_path / "begun").write_bytes(compress(recording(np.arange(99, dtype=np.int32), "MSEED")) + zeros * 3000)
    assert "on course to unpack to more than the limit" in refusal(paths="begun")


@pytest.mark.usefixtures("little_filler")
@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_filler_in_a_zip(tmp_path, refusal, method):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", method) as archive:
        archive.writestr("a", recording(np.arange(99, dtype=np.int32), "MSEED"))
    assert list(opened(tmp_path / "a.zip").channels) == ["XX.S000..SHZ"]
    with zipfile.ZipFile(tmp_path / "a.zip", "a", method) as archive:
        archive.writestr("b", ZEROS * 5)
    assert FILLER_LIMIT in refusal(paths="a.zip")


@pytest.mark.usefixtures("little_filler")
@pytest.mark.parametrize("name", ["a", ".hidden"])
def test_filler_is_counted_across_members(tmp_path, refusal, name):
    (tmp_path / "a.tgz").write_bytes(gzip.compress(tar_header(tarfile.REGTYPE, MIB, name) + ZEROS) * 60)
    assert FILLER_LIMIT in refusal(paths="a.tgz")


def test_a_tar_of_endless_folders(tmp_path, refusal, monkeypatch):
    monkeypatch.setattr(archives, "MAX_MEMBERS", 10)
    (tmp_path / "a.tar").write_bytes(tar_header(tarfile.DIRTYPE, 0) * 11)
    assert "limit of 10 folders" in refusal(paths="a.tar")


@pytest.mark.usefixtures("little_filler")
def test_dead_channels_are_not_taken_for_filler(tmp_path):
    dead = recording(np.zeros(1_250_000, np.float32), "SAC")
    (tmp_path / "a.gz").write_bytes(gzip.compress(dead))
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as tar:
        for name, content in {"a": dead, "notes.pdf": os.urandom(MIB), "b": dead, "c": dead}.items():
            (entry := tarfile.TarInfo(name)).size = len(content)
            tar.addfile(entry, io.BytesIO(content))
    for name in ("a.gz", "a.tgz"):
        (coverage,) = opened(tmp_path / name).channels.values()
        assert coverage.end - coverage.start == 62_500 * 10**9


@pytest.mark.usefixtures("little_filler")
def test_one_record_repeated_is_no_dead_channel(tmp_path, refusal, monkeypatch):
    monkeypatch.setattr(formats, "_REPEATED_BYTES", MIB // 2, raising=False)
    dead = recording(np.zeros(1_250_000, np.float32), "MSEED")
    (tmp_path / "dead.gz").write_bytes(gzip.compress(dead))
    (coverage,) = opened(tmp_path / "dead.gz").channels.values()
    assert coverage.end - coverage.start == 62_500 * 10**9
    (tmp_path / "a.gz").write_bytes(gzip.compress(dead[:4096] * 256) * 40)
    assert FILLER_LIMIT in refusal(paths="a.gz")


@pytest.mark.usefixtures("little_filler")
def test_data_that_follow_filler_are_not_taken_to_expand_like_it(tmp_path):
    revived = np.concatenate([np.zeros(MIB // 2), np.random.default_rng(0).normal(size=MIB // 4)]).astype(np.float32)
    (tmp_path / "a.gz").write_bytes(gzip.compress(content := recording(revived, "SAC"), 4))
    members = [tar_header(tarfile.REGTYPE, 2 * MIB, "log"), ZEROS * 2, tar_header(tarfile.REGTYPE, len(content))]
    (tmp_path / "a.tgz").write_bytes(gzip.compress(b"".join([*members, content, bytes(2048)]), 4))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("log", ZEROS * 2, zipfile.ZIP_DEFLATED)
        archive.writestr("a", content)
    for name in ("a.gz", "a.tgz", "a.zip"):
        (coverage,) = opened(tmp_path / name).channels.values()
        assert coverage.end - coverage.start == len(revived) * 50_000_000


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("chain:\n" + "- {type: fk}\n" * 300_000, "limit of 10,000 mappings"),
        ("".join(f"{key}:\n" for key in range(100_001)), "limit of 100,000 keys"),
        ("chain: " + "a" * 4_000_000, "limit of 65,536 characters"),
        ("[" * 4_000_000, "limit of 32 levels"),
        (f"chain: [&a [{'a' * 65_000}], {'*a, ' * 300}]", "limit of 16,000,000 characters"),
        (f"chain: [&a {'a' * 65_000}, {'{*a : 1}, ' * 300}]", "limit of 16,000,000 characters"),
        ("".join(f"%TAG !t{number}! x\n" for number in range(200)) + "---\n", "limit of 1,024 characters"),
        (f"%TAG !t! {'x' * 2000}\n---\n", "limit of 1,024 characters"),
    ],
    ids=["stages", "keys", "scalar", "depth", "aliased text", "aliased key", "directives", "long directive"],
)
def test_huge_yaml(tmp_path, text, limit):
    (tmp_path / "c.yaml").write_text(text)
    result = command("check", tmp_path / "c.yaml")
    assert (result.code, limit in result.err) == (2, True), result.err[:300]


def test_a_large_honest_configuration(tmp_path):
    corrections = ", ".join(f"S{number}: 0.01" for number in range(2000))
    stages = "".join(f"  - {{name: b{number}, type: beam, steer: *near}}\n" for number in range(3000))
    (path := tmp_path / "c.yaml").write_text(
        "chain:\n"
        f"  - {{type: beam, steer: {{backazimuth: 1, slowness: 0.1, corrections: {{{corrections}}}}}}}\n"
        "  - {name: near, type: beam, steer: &near {backazimuth: 1e1, slowness: .1}}\n" + stages
    )
    (_, first), *_, (_, last) = stages = Config(path).stages
    assert (len(stages), len(first.steer.corrections), last.steer.backazimuth) == (3002, 2000, 10)
    assert YamlFile(path).line_of(("chain", 3001, "name")) == 3003


AUTO = {"type": "separate", "signals": "auto"}
DEEP = [{"thickness": 6000, "vp": 2, "vs": 1, "density": 2}, {"vp": 6, "vs": 3, "density": 3}]


@pytest.mark.parametrize(
    "entry",
    [
        {"type": "quality", "band": [3e-5, 5]},
        {"type": "quality", "band": [1e-9, 2e-9]},
        AUTO | {"max_slowness": 1e9},
        AUTO | {"window": 1e6},
        {"type": "quality", "band": [2e-4, 9]},
        BEAM | {"type": "mvdr", "foresight": 1e5},
        BEAM | {"type": "mcf", "noise": {"layered": [{"type": "rayleigh", "mode": 100}], "layers": DEEP}},
    ],
    ids=str,
)
def test_an_option_that_would_size_a_huge_array(refusal, entry):
    assert "the limit is 1 GiB" in refusal(chain=[{"type": "bandpass", "band": [1, 3]}, entry])


def test_a_huge_grid_of_beams_is_formed_in_shorter_pieces(tmp_path, monkeypatch):
    samples = np.random.default_rng(0).normal(size=(9, 4000)).astype(np.float32)
    samples[:, 3000:3100] += 5 * samples[0, :100]
    chain = [{"type": "detect", "band": [1, 3], "max_slowness": 0.1}]
    write_stations(tmp_path / "stations.csv")
    config, counts, form = {"array": {"stations": tmp_path / "stations.csv"}, "chain": chain}, [], band.power_and_fisher
    usual = replay(config, as_stream(samples)).tables["detect"]
    monkeypatch.setattr(stage, "_MOST_VALUES_AT_ONCE", 1)
    monkeypatch.setattr(band, "power_and_fisher", lambda *given: counts.append(len(given[2])) or form(*given))
    pieces = replay(config, as_stream(samples)).tables["detect"]
    assert max(counts) <= 17  # Windows at once: those that end in one tile.
    assert len(usual)
    np.testing.assert_array_equal(pieces["time"], usual["time"])
    np.testing.assert_allclose(pieces["snr"], usual["snr"], rtol=1e-5)


@pytest.mark.usefixtures("refusal")
@pytest.mark.parametrize("flag", ["--band 1e-09 5", "--max-slowness 1e+06"])
def test_init_blames_the_flag_and_not_its_own_chain(tmp_path, flag):
    files = tmp_path / "data.mseed", "--stations", tmp_path / "stations.csv", "--config", tmp_path / "new.yaml"
    result = command("init", *files, *flag.split())
    assert (result.code, flag in result.err, "chain[" in result.err) == (2, True, False), result.err
