"""The contract at a gap's edge, on the geometries where directions are hardest to tell apart."""

import numpy as np
import pytest

from streamproc.array.selection import ArrayOptions, select_array
from streamproc.metadata.station import Station
from streamproc.stages import stage_class
from tests import references
from tests.stages.test_contract import ENTRIES
from tests.support import decibels, make_array, make_chain, run, whole

LENGTH, BAND = 6000, (0.5, 3)
STEPS = np.arange(9.0)
UP, DOWN = {"vertical_slowness": 0.25}, {"vertical_slowness": -0.25}


def line():
    """The array, and the delays of two waves. Even spacing makes directions alias."""
    xy = np.outer(1.5 * STEPS, [0.2, 1])
    return make_array(xy), [references.delays(xy, 40, 0.08), references.delays(xy, 150, 0.08)]


def vertical(spacing=0.3):
    stations = [Station(f"XX.S{n:03.0f}..SHZ", x_km=0, y_km=0, depth_m=1000 * spacing * n) for n in STEPS]
    rising = -0.25 * spacing * (STEPS - STEPS.mean())
    return select_array(ArrayOptions(), stations, [station.id for station in stations]), [rising, -rising]


def steered_vertically(entry):
    """The entry with its first wave going up and its second down, or None if it has no such form."""
    if isinstance(entry.get("signals"), dict):
        return entry | {"signals": {"a": UP, "b": DOWN}}
    if "steer" in entry and not entry.keys() & {"model", "noise"}:
        return entry | {"steer": UP} | ({"nulls": [DOWN]} if "nulls" in entry else {})
    return None


def waves(delays, strengths=(1, 1)):
    """Steady waves, so that any arrival is false. Gives the sensors and the first wave."""
    generator = np.random.default_rng(0)
    signals = references.band_noise(generator, (2, LENGTH), BAND) * np.reshape(strengths, (2, 1))
    samples = sum(references.advance(signal, -delay, 20) for signal, delay in zip(signals, delays, strict=True))
    return samples + 0.003 * references.band_noise(generator, samples.shape, BAND), signals[0]


def gaps():
    """On every sensor, long and short; on one; on most; and on each in turn."""
    valid = np.ones((len(STEPS), LENGTH), bool)
    valid[:, 1500:1700] = valid[:, 2400] = valid[0, 3000:3200] = valid[3:, 3800:4100] = False
    for sensor in range(len(STEPS)):
        valid[sensor, 4700 + 7 * sensor : 5000 + 7 * sensor] = False
    return valid


CASES = [
    pytest.param(entry, geometry, id=f"{each.id}-{geometry.__name__}")
    for each in ENTRIES
    for entry, geometry in ((each.values[0], line), (steered_vertically(each.values[0]), vertical))
    if entry and entry["type"] != "pmcc"  # It refuses a line.
    if not hasattr(stage_class(entry["type"]), "example_positions")
]


@pytest.mark.parametrize(("entry", "geometry"), CASES)
def test_no_stage_fires_on_an_edge(entry, geometry):
    """No trace rises far above the sensors, or above its own peak without gaps, and nothing more is detected."""
    array, delays = geometry()
    samples, _ = waves(delays)
    chains = [make_chain(*stage_class(entry["type"]).example_context, entry, array=array, band=BAND) for _ in range(2)]
    unbroken, broken = run(chains[0], whole(samples)), run(chains[1], whole(samples, gaps()))
    for name, values in broken.items():
        if not values.dtype.names:
            inner = unbroken[name][:, values.shape[1] // 4 : -values.shape[1] // 4]  # A stream's ends are edges too.
            usual = max(np.abs(samples).max(), np.nanmax(np.abs(inner), initial=0))
            assert np.nanmax(np.abs(values), initial=0) < 1.5 * usual, name
        elif "quakeml" in chains[0].outputs[name].formats:
            assert len(values) <= len(unbroken[name]), name


@pytest.mark.parametrize(
    ("entry", "output"),
    [
        ({"type": "separate", "method": "exact", "signals": {"a": UP, "b": DOWN}}, "separate.a"),
        ({"type": "frost", "steer": UP, "nulls": [DOWN]}, "frost"),
    ],
)
@pytest.mark.parametrize("spacing", [0.05, 0.3])
def test_exact_filters_do_no_worse_than_the_beam_beside_any_gap(entry, output, spacing):
    array, delays = vertical(spacing)
    samples, wanted = waves(delays, (1, 5))
    found = run(make_chain(entry, {"type": "beam", "steer": UP}, array=array, band=BAND), whole(samples, gaps()))
    error, beam_error = (np.nan_to_num(found[name][0] - wanted) for name in (output, "beam"))
    assert np.abs(error).max() < np.abs(beam_error).max()
    assert decibels(error[2900:3300], wanted) < -25  # One sensor's gap hardly shows.
