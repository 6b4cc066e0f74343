"""A worldwide network and events on it, timed by ObsPy's own TauP calls. It shares no code with the product."""

from functools import cache

import numpy as np
from obspy.geodetics import locations2degrees
from obspy.taup import TauPyModel

from streamproc.array.selection import ArrayOptions, select_array
from streamproc.metadata.station import Station
from tests import references

PLACES = [
    (34.3, -111.3),
    (35.6, -85.6),
    (61.1, 10.9),
    (76.3, -119.4),
    (49.7, 11.2),
    (20.0, -155.7),
    (28.6, 77.2),
    (-19.9, 134.3),
]
"""Eight stations all round the Kuril Islands, 42 to 86 degrees away."""

SHADOWED = (-16.3, -68.5)
"""A station at which there is no P from there."""


def network(places=PLACES, **options):
    stations = [Station(f"XX.S{n:03d}..SHZ", latitude, longitude) for n, (latitude, longitude) in enumerate(places)]
    return select_array(ArrayOptions(**options), stations, [station.id for station in stations])


def write_network(path, places=PLACES):
    path.write_text("id,latitude,longitude\n" + "".join(f"S{n:03d},{a},{b}\n" for n, (a, b) in enumerate(places)))
    return path


@cache
def taup():
    return TauPyModel("ak135")


@cache
def travel_time(source, place, depth=0, phase="P"):
    arrivals = taup().get_travel_times(depth, locations2degrees(*source, *place), [phase])
    return arrivals[0].time if arrivals else np.nan


def recorded(signal, source, places=PLACES, rate=20.0, depth=0, phase="P"):
    """What the source sends out, or a row of it for each station, as the stations record it."""
    times = np.array([travel_time(source, place, depth, phase) for place in places])
    return references.advance(signal, -np.nan_to_num(times), rate) * np.isfinite(times)[:, None]


def quake(generator, origin, decay, seconds=1200, shape=(), band=(0.8, 2.8), rate=20.0):
    """Random in a band, with a sharp onset, a peak of 1 and a coda that decays by e in `decay` seconds."""
    since = np.maximum(np.arange(round(seconds * rate)) / rate - origin, 0)
    form = references.band_noise(generator, (*shape, len(since)), band, rate)
    form *= np.exp(-since / decay) * -np.expm1(-since * 2 * band[1])
    return form / np.abs(form).max(axis=-1, keepdims=True)
