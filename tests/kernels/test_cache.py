import os
import subprocess
import sys
import tempfile

from streamproc_kernels import cache
from tests.support import ROOT


def test_a_second_run_compiles_nothing(tmp_path):
    def cache_traffic(*options):
        arguments = [sys.executable, "-m", "streamproc", "replay", ROOT / "config.yaml", "--output", tmp_path, *options]
        environment = {**os.environ, "NUMBA_DEBUG_CACHE": "1"}
        return subprocess.run(arguments, env=environment, capture_output=True, text=True, check=True).stdout

    cache_traffic()
    second = cache_traffic("--overwrite", "--block", "0.35")
    assert "data loaded" in second
    assert "saved" not in second


def test_with_no_home_the_cache_is_a_private_temporary_folder(tmp_path, monkeypatch):
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = cache.cache_folder.__wrapped__("fir")
    assert folder.parent.parent == tmp_path
    folder.parent.chmod(0o777)
    assert cache.cache_folder.__wrapped__("fir") is None
