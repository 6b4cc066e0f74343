import numpy as np
import pytest
from scipy.special import j0, j1, jv

from streamproc.errors import UserError
from streamproc.options import validate
from streamproc.theory.layers import Layer, motion, phase_velocity
from streamproc.theory.models import WaveModel
from streamproc.theory.noise import NoiseModel, Sensors
from tests import references
from tests.support import XY

POISSON = [{"vp": 3**0.5 * 2, "vs": 2, "density": 2.5}]
CRUST = [
    dict(zip(("thickness", "vp", "vs", "density"), row, strict=True))
    for row in [(2, 4, 2.2, 2.3), (10, 5.9, 3.4, 2.7), (5, 5.2, 3, 2.6), (18, 6.7, 3.8, 2.9), (None, 8.1, 4.6, 3.3)]
]
PERIODS = [0.5, 2, 5, 10, 40]
# From disba 0.7.0: PhaseDispersion and Ellipticity of CRUST at PERIODS, with dc=0.001.
DISBA = {
    ("rayleigh", 0): [2.03462, 2.36, 2.90279, 2.98948, 3.95646],
    ("rayleigh", 1): [2.38076, 3.29701, 3.75542, 4.35024, np.nan],
    ("love", 0): [2.21943, 2.47518, 3.12779, 3.36766, 4.22313],
    ("love", 1): [2.39356, 3.23509, 3.67841, 4.40729, np.nan],
}
DISBA_ELLIPTICITY = [0.66477, 0.61045, 0.93838, 0.90389, 0.9032]
UP = np.nan


def earth(layers):
    return [Layer(**layer) for layer in layers]


def crosspower(model, positions, azimuths=UP, depths=0.0, strain=False, frequency=0.4):
    each = (np.broadcast_to(values, len(positions)) for values in (depths, azimuths, strain))
    return validate(NoiseModel, model).crosspower(Sensors(np.array(positions, float), *each), np.array([frequency]))[0]


@pytest.mark.parametrize("layers", [POISSON, [{**POISSON[0], "thickness": 30}, *POISSON]], ids=["whole", "cut"])
def test_a_poisson_half_space(layers):
    velocity, depths = phase_velocity(earth(layers), "rayleigh", 1.0), np.array([0, 0.2, 0.5, 2, 31])
    moved = motion(earth(layers), "rayleigh", 1.0, 1 / velocity, depths)
    assert velocity / 2 == pytest.approx(0.9194, abs=5e-5)
    assert moved.radial[0] == pytest.approx(0.681j, abs=5e-4)  # It leads the upward motion: retrograde.
    p, s = np.exp(-np.outer([0.8475, 0.3933], 2 * np.pi / velocity * depths))  # Rayleigh's own solution.
    np.testing.assert_allclose(moved.up, (1.4679 * s - 0.8475 * p) / 0.6204, rtol=5e-3)
    np.testing.assert_allclose(moved.radial, 1j * (p - 0.5773 * s) / 0.6204, rtol=5e-3)


@pytest.mark.parametrize(("wave", "mode"), DISBA)
def test_dispersion_is_that_of_disba(wave, mode):
    found = [phase_velocity(earth(CRUST), wave, 1 / period, mode) for period in PERIODS]
    np.testing.assert_allclose(found, DISBA[wave, mode], atol=2e-5)


def test_ellipticity_is_that_of_disba():
    for period, velocity, expected in zip(PERIODS, DISBA["rayleigh", 0], DISBA_ELLIPTICITY, strict=True):
        radial = motion(earth(CRUST), "rayleigh", 1 / period, 1 / velocity, np.zeros(1)).radial[0]
        assert radial == pytest.approx(1j * expected, abs=2e-4)


def test_p_at_the_surface_has_wiecherts_angle_and_at_depth_its_ghost():
    moved = motion(earth(POISSON), "p", 1.0, 0.1, np.zeros(1))
    assert moved.radial[0] == pytest.approx(np.tan(2 * np.arcsin(2 * 0.1)))
    depths = np.array([0.3, 1.1, 4.0])
    moved = motion(earth([{**POISSON[0], "thickness": 1}, *POISSON]), "p", 1.0, 0.0, depths)
    np.testing.assert_allclose(moved.up, np.cos(2 * np.pi * depths / POISSON[0]["vp"]), atol=1e-10)


def test_love_motion_is_a_cosine_in_the_top_layer():
    velocity = DISBA["love", 0][1]
    moved = motion(earth(CRUST), "love", 0.5, 1 / velocity, np.array([1.5]))
    assert moved.transverse[0] == pytest.approx(np.cos(np.pi * 1.5 * np.sqrt(2.2**-2 - velocity**-2)), abs=1e-4)


@pytest.mark.parametrize("wave", [{"type": "rayleigh"}, {"type": "love"}, {"type": "p", "velocity": 12}])
def test_isotropic_crosspowers_at_the_surface_are_bessel_functions(wave):
    """Up, east and north at the origin, against the same 3 km east of it."""
    found = crosspower({"layers": CRUST, "layered": [wave]}, [(0, 0)] * 3 + [(3, 0)] * 3, [UP, 90, 0] * 2)[:3, 3:]
    velocity = wave.get("velocity") or phase_velocity(earth(CRUST), wave["type"], 0.4)
    x = 2 * np.pi * 0.4 * 3 / velocity
    along, across = (j0(x) - jv(2, x)) / 2, (j0(x) + jv(2, x)) / 2
    if wave["type"] == "love":
        expected = np.diag([0, across, along])
    else:
        h = motion(earth(CRUST), wave["type"], 0.4, 1 / velocity, np.zeros(1)).radial[0]
        expected = np.diag([j0(x), abs(h) ** 2 * along, abs(h) ** 2 * across]).astype(complex)
        expected[0, 1], expected[1, 0] = 1j * h.conjugate() * j1(x), 1j * h * j1(x)
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("wave", [{"type": "rayleigh"}, {"type": "love"}, {"type": "p", "velocity": 12}])
def test_strain_is_the_difference_of_close_displacements(wave):
    model, step = {"layers": CRUST, "layered": [{**wave, "backazimuth": 20}]}, 1e-4
    positions = [(1, 1), (0, 0), (step, 0), (-step, 0), (0, 0), (0, 0), (0, 0)]
    depths = 2.5 + np.array([0, 0, 0, 0, 0, -step, step])
    found = crosspower(model, positions, [45, 90, 90, 90, UP, UP, UP], depths, np.isin(range(7), [1, 4]))[:, 0]
    assert abs(found[1]) > 1e-4
    np.testing.assert_allclose(found[[1, 4]], (found[[2, 5]] - found[[3, 6]]) / (2 * step), atol=1e-7)


def test_a_model_is_the_sum_of_its_parts():
    waves = [{"type": "ring", "velocity": 3}, {"type": "disk", "min_velocity": 8}]
    point = np.exp(-2j * np.pi * 0.4 * references.delays(XY, 70, 0.25))
    expected = 2 * sum(WaveModel(**each).crosspower(XY, [0.4])[0] for each in waves) + np.outer(point, point.conj())
    waves = [*({**each, "power": 2} for each in waves), {"type": "point", "backazimuth": 70, "velocity": 4}]
    np.testing.assert_allclose(crosspower({"waves": waves, "white": 0.1}, XY), expected + 0.1 * np.eye(9), atol=1e-7)


def test_local_noise_spreads_and_decays_and_is_plane_from_afar():
    near = crosspower({"local": [{"x_km": -1, "y_km": 0, "velocity": 2, "q": 10}]}, [(0, 0), (-1, 4)])
    assert near[1, 0] / near[0, 0] == pytest.approx(0.5 * np.exp(-np.pi * 0.4 * 3 / 20 - 2j * np.pi * 0.4 * 3 / 2))
    far = crosspower({"local": [{"x_km": 1e6, "y_km": 0, "velocity": 2}]}, XY)
    plane = crosspower({"waves": [{"type": "point", "backazimuth": 90, "velocity": 2}]}, XY)
    np.testing.assert_allclose(far, plane, atol=1e-4)


@pytest.mark.parametrize(
    ("layers", "wave", "message"),
    [
        ([{"vp": 2, "vs": 2, "density": 2}], {"type": "rayleigh"}, "unphysical"),
        ([{"vp": 4, "vs": 2, "density": -2}], {"type": "rayleigh"}, "greater than 0"),
        (POISSON * 2, {"type": "rayleigh"}, "needs a thickness"),
        (POISSON, {"type": "love"}, "Love wave needs a layer"),
        (POISSON, {"type": "p", "velocity": 3}, "slower than the half-space"),
    ],
)
def test_an_impossible_earth_is_refused(layers, wave, message):
    with pytest.raises(UserError, match=message):
        validate(NoiseModel, {"layers": layers, "layered": [wave]})
