import json

import numpy as np
import pytest
from scipy.optimize import brentq

from tests.support import command, write_config, write_stations


def test_the_response_of_a_square_grid_is_the_dirichlet_kernel(tmp_path):
    write_stations(tmp_path / "stations.csv", [(2.0 * x, 2.0 * y) for x in range(5) for y in range(5)])
    config = write_config(tmp_path, {"array": {"stations": "stations.csv"}})
    result = command("analyze", "response", config, "--band", 0.5, 2)
    assert result.code == 0
    assert "Resolution" in result.out
    numbers = json.loads((tmp_path / "out/response.json").read_text())
    half = brentq(lambda k: (np.sin(10 * np.pi * k) / (5 * np.sin(2 * np.pi * k))) ** 2 - 0.5, 1e-3, 0.1)
    assert numbers["width_cycles_per_km"][0] == pytest.approx(2 * half, rel=0.01)
    assert numbers["alias_cycles_per_km"] == pytest.approx(0.5, rel=0.01)
    assert numbers["alias_free_slowness"] == pytest.approx(0.125, rel=0.01)
    assert numbers["aperture_km"] == pytest.approx(8 * np.sqrt(2))
    assert numbers["slowness_resolution"] == pytest.approx([2 * half / 0.5, 2 * half / 2], rel=0.03)
    assert numbers["sidelobe"] == pytest.approx(0.0625, rel=0.02)
    assert (tmp_path / "out/response.png").read_bytes().startswith(b"\x89PNG")


def test_a_line(tmp_path):
    write_stations(tmp_path / "stations.csv", [(0, 0.5 * n) for n in range(6)])
    assert command("analyze", "response", write_config(tmp_path, {"array": {"stations": "stations.csv"}})).code == 0
    numbers = json.loads((tmp_path / "out/response.json").read_text())
    assert (numbers["kind"], numbers["alias_cycles_per_km"]) == ("line", pytest.approx(2, rel=0.01))
