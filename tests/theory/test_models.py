import numpy as np
import pytest
from scipy.special import j0, j1

from streamproc.errors import UserError
from streamproc.options import validate
from streamproc.theory.models import WaveModel

COUNT = 400_000
SPEEDS = {"min_velocity": 3, "max_velocity": 12}
SECTORS = [(350, 10), (60, 130), (150, 215), (100, 80), (0, 360)]
MODELS = [
    {"type": "disk", "min_velocity": 8},
    {"type": "disk", "radius": 0.02, "backazimuth": 300, "slowness": 0.06},
    {"type": "annulus", **SPEEDS},
    *(
        {"type": kind, **SPEEDS, "azimuths": sector}
        for kind in ("sector", "rectangle", "tapered")
        for sector in SECTORS
    ),
    *({"type": "ring", "velocity": 3, "azimuths": sector} for sector in SECTORS),
    {"type": "ring", "velocity": 3, "backazimuth": 5, "sigma": 15},
    {"type": "ring", "velocity": 3, "density": [1, 0, 5, 2, 0]},
]


def draw(model, generator):
    """Slowness vectors by Monte Carlo, straight from each model's definition."""
    first, last = model.get("azimuths", (0, 360))
    degrees = first + generator.uniform(0, (last - first) % 360 or 360, COUNT)
    low, high = model.get("min_velocity") or 1 / model.get("radius", 1), model.get("max_velocity", np.inf)
    if model["type"] == "ring":
        sizes = np.full(COUNT, 1 / model["velocity"])
        if "sigma" in model:
            degrees = generator.normal(model["backazimuth"], model["sigma"], COUNT)
        elif "density" in model:
            degrees = 72 * (generator.choice(5, COUNT, p=np.divide(model["density"], 8)) + generator.random(COUNT))
    elif model["type"] in ("rectangle", "tapered"):  # The taper is the density of a mean of three even draws.
        sizes = 1 / generator.uniform(low, high, (1 if model["type"] == "rectangle" else 3, COUNT)).mean(axis=0)
    else:
        sizes = np.sqrt(generator.uniform(high**-2, low**-2, COUNT))
    vectors = sizes * np.exp(1j * np.radians(degrees))
    vectors += model.get("slowness", 0) * np.exp(1j * np.radians(model.get("backazimuth", 0)))
    return np.column_stack([vectors.imag, vectors.real])


@pytest.mark.parametrize("position", [(0, 4.0), (3.0, 0), (-2.0, -1.5)])
@pytest.mark.parametrize("options", MODELS, ids=lambda model: "-".join(map(str, model.values())))
def test_the_closed_form_quadrature_and_monte_carlo_agree(options, position):
    model, position = WaveModel(**options), np.array(position)
    arrivals = np.sort(-draw(options, np.random.default_rng(0)) @ position)
    # Spaced as a cosine, which takes out the ring's singularities.
    edges = -np.hypot(*position) * model.max_slowness * np.cos(np.linspace(0, np.pi, 40_001))
    lags = -np.hypot(*position) * model.max_slowness * np.cos((np.arange(40_000) + 0.5) * np.pi / 40_000)
    masses = model.lag_density(lags, position) * np.diff(edges)
    assert masses.sum() == pytest.approx(1, abs=1e-3)
    assert np.abs(np.cumsum(masses) - np.searchsorted(arrivals, edges[1:]) / COUNT).max() < 0.004
    samples = np.arange(-30, 31, 3) / 20
    np.testing.assert_allclose(
        model.sampled_density(position, samples, 20), np.sinc(20 * (samples[:, None] - lags)) @ masses, atol=1e-3
    )
    crosspower = model.crosspower(np.array([position, (0, 0)]), np.array([0.7]))[0, 0, 1]
    assert crosspower == pytest.approx(np.exp(-2j * np.pi * 0.7 * lags) @ masses, abs=1e-3)


def test_disk_and_ring_crosspowers_are_burgs_bessel_forms():
    frequencies, positions = np.linspace(0.01, 5, 40), np.array([(0, 0), (6.0, 8.0)])
    argument = 2 * np.pi * frequencies * 10 / 4
    for options, expected in (
        ({"type": "disk", "min_velocity": 4}, 2 * j1(argument) / argument),
        ({"type": "ring", "velocity": 4}, j0(argument)),
    ):
        np.testing.assert_allclose(
            WaveModel(**options).crosspower(positions, frequencies)[:, 0, 1], expected, atol=1e-8
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"type": "sector", **SPEEDS, "azimuths": [40, 40]}, "azimuths is an empty sector"),
        ({"type": "annulus", "min_velocity": 8, "max_velocity": 3}, r"min_velocity must be below max_velocity \(3\)"),
        ({"type": "tapered", "min_velocity": 8}, "needs max_velocity"),
        ({"type": "point", "radius": 1}, "takes no radius"),
        ({"type": "disk"}, "either min_velocity alone, or a radius"),
    ],
)
def test_bad_models(options, message):
    with pytest.raises(UserError, match=message):
        validate(WaveModel, options)
