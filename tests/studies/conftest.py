from unittest import mock

import pytest

from tests.studies.scenes import CROSS, wave_in_noise
from tests.support import as_stream, command, write_config, write_stations


@pytest.fixture
def quick_pictures():
    """Every picture is drawn, but without its ticks and the passes that arrange its panels, which are slow."""
    with (
        mock.patch("matplotlib.layout_engine.ConstrainedLayoutEngine.execute"),
        mock.patch("matplotlib.axis.Axis._update_ticks", return_value=[]),
    ):
        yield


@pytest.fixture
def analyze(tmp_path, quick_pictures):
    """Runs a study on `samples` from the sensors of CROSS. By default they are `wave_in_noise`."""
    write_stations(tmp_path / "stations.csv", CROSS)

    def run(study, *flags, chain=(), samples=None):
        as_stream(wave_in_noise() if samples is None else samples).write(tmp_path / "data.mseed")
        config = {"source": {"type": "files", "paths": ["data.mseed"]}, "array": {"stations": "stations.csv"}}
        words = [study] if study in ("replay", "check") else ["analyze", study]
        return command(*words, write_config(tmp_path, {**config, "chain": list(chain)}), *flags)

    return run
