"""One component of each real array, as plain samples in counts. ObsPy reads them, and places the sensors."""

from dataclasses import dataclass, replace

import numpy as np
import obspy
from obspy.geodetics import gps2dist_azimuth

from streamproc.array.geometry import SensorArray
from streamproc.array.selection import ArrayOptions, select_array
from streamproc.metadata.station import Station
from streamproc.starter.advice import by_geometry, with_slowness
from tests import references

NAMES = ("yka", "grf", "brp", "kenai", "rutford", "forge", "ktk", "wghs")
_FILES = {"brp": "brp/*.SAC", "forge": "forge/*.sac", "ktk": "nnsn/*KTK*.mseed"}


@dataclass(frozen=True)
class Recording:
    samples: np.ndarray
    array: SensorArray
    rate: float
    start: int
    """The grid index of the first sample."""

    def part(self, rows):
        return replace(self, samples=self.samples[rows], array=self.array.part(rows))

    def advice(self):
        """The band and slowness that `init` takes from the geometry alone."""
        kind = "infrasound" if self.array.is_infrasound else "seismic"
        return with_slowness(by_geometry(self.array, kind, self.rate, np.inf), [], self.array, kind)


def _positions(data, name, stream):
    if name in ("yka", "grf", "brp"):
        return references.positions(data / name / "stations.csv", [trace.id for trace in stream])
    if name == "wghs":
        rows = {row[0]: row[1:] for row in np.loadtxt(data / "wghs/stations.txt", str)}
        return np.array([rows[f"UT_{trace.stats.station}"] for trace in stream], float) / 1000
    if name == "rutford":
        rows = {row[3]: row[:2] for row in np.loadtxt(data / "rutford/stations.txt", str, delimiter=",")}
        places = np.array([rows[trace.stats.station] for trace in stream], float)
    elif name == "forge":
        places = np.array([(trace.stats.sac.stla, trace.stats.sac.stlo) for trace in stream], float)
    else:
        inventory = obspy.read_inventory(str(data / ("nnsn/stations/*KTK*" if name == "ktk" else "kenai/stations.xml")))
        found = [inventory.get_coordinates(trace.id, trace.stats.starttime) for trace in stream]
        places = np.array([(each["latitude"], each["longitude"]) for each in found])
    metres, azimuth, _ = np.array([gps2dist_azimuth(*places.mean(axis=0), *place) for place in places]).T
    return (metres / 1000 * [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]).T


def read_recording(data, name):
    stream = obspy.read(data / _FILES.get(name, f"{name}/*.mseed"))
    stream = stream.select(station="GR[ABC]*" if name == "grf" else "*", component="[ZF]").merge().sort()
    stream.trim(start := max(trace.stats.starttime for trace in stream))
    code = "BDF" if name in ("brp", "kenai") else "SHZ"
    xy = _positions(data, name, stream)
    stations = [Station(f"XX.S{n:03d}..{code}", x_km=x, y_km=y) for n, (x, y) in enumerate(xy)]
    rate, length = round(stream[0].stats.sampling_rate), min(map(len, stream))
    return Recording(
        np.array([trace.data[:length] for trace in stream], float),
        select_array(ArrayOptions(), stations, [station.id for station in stations]),
        rate,
        round(start.timestamp * rate),
    )
