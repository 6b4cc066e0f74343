import numpy as np
import pytest
from matplotlib import pyplot

import streamproc
from tests.support import refused, write_stations

WAVE = {"backazimuth": 60, "slowness": 0.07, "time": "2000-01-01T00:04", "amplitude": 5}


def test_a_result_draws_itself_and_has_a_summary(tmp_path):
    result = streamproc.replay(
        {
            "source": {"type": "synthetic", "start": "2000-01-01", "duration": 300, "waves": [WAVE]},
            "array": {"stations": str(write_stations(tmp_path / "stations.csv"))},
            "chain": [
                {"type": "bandpass", "band": [0.5, 2]},
                {"type": "beam", "steer": {"backazimuth": 60, "slowness": 0.07}},
                {"name": "arrivals", "type": "detect", "max_slowness": 0.1},
            ],
        }
    )
    figure = result.plot("2000-01-01T00:03:50", "2000-01-01T00:04:20")
    pyplot.close(figure)
    beam, spectrogram, backazimuth = figure.axes[:3]
    assert np.array_equal(beam.lines[0].get_ydata(), result.traces["beam"][0].data[4600:5200])
    assert (len(spectrogram.images), backazimuth.lines[0].get_ydata()) == (1, pytest.approx([60], abs=3))
    assert f"<td>{result.tables['arrivals']['backazimuth'][0]:.1f}</td>" in result._repr_html_()
    assert "6,000 samples" in result._repr_html_()
    with refused("no output in that span"):
        result.plot("2001-01-01")
