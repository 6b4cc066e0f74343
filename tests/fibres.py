"""Made-up fibres, and what they record of plane waves, from the definition of strain."""

import numpy as np

from streamproc.array.geometry import SensorArray, locate
from streamproc.metadata.station import Station

START = np.datetime64("2024-03-01T12:00:00", "ns")


def laid_out(corners_km, spacing_m):
    """Distances in m, positions in km and unit tangents of channels on straight legs. Corners are east, north, up."""
    corners = np.array([[*corner, 0][:3] for corner in corners_km], float)
    legs = np.diff(corners, axis=0)
    lengths = np.linalg.norm(legs, axis=1)
    ends = 1000 * np.r_[0, np.cumsum(lengths)]
    distances = np.arange(0, ends[-1] + 1e-6, spacing_m)
    positions = np.column_stack([np.interp(distances, ends, column) for column in corners.T])
    leg = np.minimum(np.searchsorted(ends, distances, side="right") - 1, len(legs) - 1)
    return distances, positions, (legs / lengths[:, None])[leg]


def body_wave(kind, backazimuth, slowness, speed):
    """The slowness vector (s/km, the way that it travels) and the particle motion of a rising P, SV or SH."""
    radial = -np.array([np.sin(np.radians(backazimuth)), np.cos(np.radians(backazimuth)), 0])
    vector = slowness * radial + [0, 0, np.sqrt(max(speed**-2 - slowness**2, 0))]
    ray, transverse = vector / np.linalg.norm(vector), np.cross([0, 0, 1], radial)
    return vector, {"P": ray, "SH": transverse, "SV": np.cross(transverse, ray)}[kind]


def strain_rate(acceleration, rate, positions, tangents, vector, motion):
    """What each channel records, (channels, time), when the ground's acceleration at their centre is as given.

    For u = e f(t - s.x), the strain rate along t is -(t.e)(t.s) f''. Delays wrap around, so pad the ends with zeros.
    """
    delays = (positions - positions.mean(axis=0)) @ vector
    shifts = np.exp(-2j * np.pi * delays[:, None] * np.fft.rfftfreq(len(acceleration), 1 / rate))
    delayed = np.fft.irfft(np.fft.rfft(acceleration) * shifts, len(acceleration))
    return -((tangents @ motion) * (tangents @ vector))[:, None] * delayed


def fibre_array(distances, positions, units="strain/s"):
    """The channels as an array, for a stage's test."""
    stations = [
        Station(f"XX.{n:05d}..HSF", x_km=x, y_km=y, elevation_m=1000 * z, gain=1, units=units, distance_m=distance)
        for n, (distance, (x, y, z)) in enumerate(zip(distances.tolist(), positions.tolist(), strict=True))
    ]
    return SensorArray(tuple((station,) for station in stations), *locate(stations), None, 2)


def as_patch(samples, distances, rate, start=START, **attributes):
    """A DASCore patch of strain rate, (distance, time)."""
    import dascore

    times = start + np.timedelta64(round(1e9 / rate), "ns") * np.arange(samples.shape[1])
    attributes = {"data_type": "strain_rate", "data_units": "1/s", "data_category": "DAS", **attributes}
    patch = dascore.Patch(samples, {"distance": distances, "time": times}, ("distance", "time"), attributes)
    return patch.set_units(attributes["data_units"], distance="m")


def write_fibre(path, samples, distances, rate, start=START, **attributes):
    """Write samples, (channels, time), as an HDF5 file in DASCore's own format."""
    as_patch(samples, distances, rate, start, **attributes).io.write(path, "DASDAE")
    return path
