"""Wave fields in plain NumPy, on vertical or three-component sensors."""

import numpy as np
import obspy

from streamproc.array.selection import ArrayOptions, select_array
from streamproc.metadata.station import Station
from tests import references
from tests.support import T0

ZNE = {"Z": None, "N": None, "E": None}
"""The last letter of each channel, and its azimuth in the metadata."""

MOTIONS = {
    "Rayleigh": (0.7j, 0, 1),  # Retrograde: at the top of its ellipse it moves toward the source.
    "Love": (0, 1, 0),
    "P": (0.5, 0, 0.866),
    "S": (0.866, 0, -0.5),
}
"""Radial (away from the source), transverse and up."""


def polarised(signal, xy, backazimuth, slowness, motion, rate=20.0, azimuths=(0, 90)):
    """(sensors, 3, time): up, and along the two azimuths. `slowness` may have a value for each bin."""
    radial, transverse, up = motion
    turns = np.radians(np.array(azimuths) - backazimuth - 180)
    factors = np.array([up, *(radial * np.cos(turns) + transverse * np.sin(turns))])
    cycles = np.outer(references.delays(xy, backazimuth, 1), slowness * np.fft.rfftfreq(len(signal), 1 / rate))
    return np.fft.irfft((np.fft.rfft(signal) * np.exp(-2j * np.pi * cycles))[:, None] * factors[:, None], len(signal))


def stations_of(xy, channels=ZNE):
    return [
        Station(f"XX.S{n:03d}..SH{letter}", x_km=x, y_km=y, azimuth=azimuth)
        for n, (x, y) in enumerate(xy)
        for letter, azimuth in channels.items()
    ]


def on_array(samples, xy, channels=ZNE):
    """The rows of (sensors, channels, time) in the array's order, and the array."""
    ids = [station.id for station in stations_of(xy, channels)]
    array = select_array(ArrayOptions(), stations_of(xy, channels), ids)
    return samples.reshape(len(ids), -1)[[ids.index(channel) for channel in array.ids]], array


def write_field(folder, samples, xy, channels=ZNE, rate=20.0):
    """Gives the `source` and `array` of a configuration."""
    stations, stream = stations_of(xy, channels), obspy.Stream()
    for station, row in zip(stations, samples.reshape(len(stations), -1), strict=True):
        stream += obspy.Trace(row.astype(np.float32), {"starttime": T0, "sampling_rate": rate})
        stream[-1].id = station.id
    stream.write(folder / "data.mseed")
    lines = [f"{s.id},{s.x_km},{s.y_km},{'' if s.azimuth is None else s.azimuth}\n" for s in stations]
    (folder / "stations.csv").write_text("id,x_km,y_km,azimuth\n" + "".join(lines))
    return {"source": {"type": "files", "paths": ["data.mseed"]}, "array": {"stations": "stations.csv"}}
