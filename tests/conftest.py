import fcntl
import os
import pickle
from pathlib import Path

import obspy
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=8, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """In CI a skipped test is a failed one."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"skipped in CI: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """`built_once(name, build)` gives a folder, which all workers share and only read, and `build`'s result."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if os.environ.get("PYTEST_XDIST_WORKER") else root

    def built(name, build):
        folder, result = root / name, root / f"{name}.pickle"
        with (root / f"{name}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not result.exists():
                folder.mkdir(exist_ok=True)
                result.write_bytes(pickle.dumps(build(folder)))
        return folder, pickle.loads(result.read_bytes())

    return built


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("STREAMPROC_TEST_DATA")
    if not folder:
        pytest.skip("needs the real recordings: set STREAMPROC_TEST_DATA (see docs/recordings.md)")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def yka_stream(data):
    return obspy.read(data / "yka/waveforms.mseed").sort()


@pytest.fixture(scope="session")
def yka(data):
    """The source and array sections for the Yellowknife hour, in counts."""
    return {
        "source": {"type": "files", "paths": [str(data / "yka/waveforms.mseed")]},
        "array": {"stations": str(data / "yka/stations.csv")},
    }
