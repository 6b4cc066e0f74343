import subprocess
import sys
import tempfile
import threading

import numpy as np
import pytest

from streamproc_kernels import cache
from streamproc_kernels.compiler import helper, kernel
from streamproc_kernels.dry_run import dry_run
from tests.support import ROOT


@pytest.fixture
def misses(tmp_path, monkeypatch):
    """An empty cache, and an entry for each file that was wanted and not there."""
    seen = []
    monkeypatch.setattr(cache, "folders", lambda: cache.Folders([], tmp_path))
    monkeypatch.setattr(cache, "watchers", [lambda: seen.append(True)])
    return seen


@helper
def twice(value):
    return 2 * value


def first_twice(values):
    return twice(values[0])


def test_a_second_run_compiles_nothing(tmp_path):
    script = "from streamproc_kernels.cache import watchers; watchers.append(lambda: print('MISSING'))\n"
    script += "from streamproc.cli.main import main; main()"

    def printed(*options):
        arguments = [sys.executable, "-c", script, "replay", ROOT / "config.yaml", "--output", tmp_path, *options]
        return subprocess.run(arguments, capture_output=True, text=True, check=True).stdout

    printed()
    assert "MISSING" not in printed("--overwrite")


def test_a_kernel_is_kept_for_each_signature_and_a_damaged_one_is_compiled_again(tmp_path, misses):
    assert [kernel(first_twice)(np.array([value])) for value in (1.25, 3, 2.25, 4)] == [2.5, 6, 4.5, 8]
    assert len(misses) == len(list(tmp_path.iterdir())) == 2
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-1] + b"?")
    assert [kernel(first_twice)(np.array([value])) for value in (1, 2)] == [2, 4]
    assert len(misses) == 3


def test_a_dry_run_lists_kernels_which_are_then_compiled_unless_claimed(tmp_path, misses):
    compiled = kernel(first_twice)
    with dry_run() as requests:
        while not any(compiled(np.array([value])) for value in (5, 5.5, 6)):
            pass
    assert not misses
    whole, real = requests
    with cache.claim(compiled.file_name(real.signature)):
        whole.compile()
        real.compile()
    assert compiled.signatures == [whole.signature]
    assert len(list(tmp_path.iterdir())) == 1
    assert compiled(np.array([5.5])) == 11


def test_python_can_call_a_helper():
    assert twice(4) == 8


def test_a_folder_that_cannot_be_written_is_still_read(tmp_path, monkeypatch):
    filled, spare, real = tmp_path / "image" / "streamproc", tmp_path / "home" / "streamproc", tempfile.TemporaryFile

    def refuse_filled(dir):
        if dir == filled:
            raise PermissionError
        return real(dir=dir)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(filled.parent))
    monkeypatch.setenv("XDG_CACHE_HOME", str(spare.parent))
    monkeypatch.setattr(cache, "folders", cache.folders.__wrapped__)
    cache.write("early", b"1")
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse_filled)
    cache.write("late", b"2")
    assert [cache.read(name) for name in ("early", "late", "never")] == [b"1", b"2", None]
    assert [path.name for path in spare.iterdir()] == ["late"]


@pytest.mark.parametrize(("timeout", "expected"), [(60, b"made"), (0, None)])
def test_a_claim_waits_for_the_one_before_it_but_not_for_ever(misses, monkeypatch, timeout, expected):
    found = []

    def second():
        with cache.claim("file"):
            found.append(cache.read("file"))

    with cache.claim("file"):
        monkeypatch.setattr(cache, "_LOCK_TIMEOUT", timeout)
        (thread := threading.Thread(target=second)).start()
        thread.join(0.1 if timeout else None)
        cache.write("file", b"made")
    thread.join()
    assert found == [expected]


def test_with_no_home_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch):
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = cache.folders.__wrapped__().writable
    assert folder.parent == tmp_path
    folder.chmod(0o777)
    assert cache.folders.__wrapped__().writable is None
