import os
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
