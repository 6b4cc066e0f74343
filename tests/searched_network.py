"""A synthetic network whose events six sites hear well, and whose other sites hear them faintly or not at all.

Times and directions are ObsPy's, with errors such as the real earth adds.
"""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from geographiclib.geodesic import Geodesic
from obspy.taup import TauPyModel

from streamproc.times import SECOND, format_time, parse_time
from tests.support import command, write_config

START, EPICENTRE, DEPTH = parse_time("2020-03-01T23:30:00"), (60.0, 10.0), 10
LEAD, APART = 1200, 150  # Seconds before the first event, and between events.
LOUD = {"A": (0, 300), "B": (70, 380), "C": (130, 330), "D": (185, 420), "E": (250, 350), "F": (305, 250)}
"""Azimuth and km."""
RING = [(0, 0.0), *((turn, 0.7) for turn in (0, 120, 240)), *((turn, 1.5) for turn in range(36, 360, 72))]
TIME_SCATTER, SLOWNESS_SCATTER = 0.7, 0.007  # Seconds, and s/km in each component.


@dataclass(frozen=True)
class Faint:
    """A site, and each event's rms there in dB over a sensor's white noise. None is no signal at all."""

    levels: Sequence[float | None]
    is_array: bool
    azimuth: float = 40
    km: float = 700


def _moved(place, azimuth, km):
    line = Geodesic.WGS84.Direct(*place, azimuth, 1000 * km)
    return line["lat2"], line["lon2"]


def write_network(folder: Path, faint: Mapping[str, Faint], seed=1, **network):
    """Write the configuration, and return it and each faint site's true onsets."""
    generator, model = np.random.default_rng(seed), TauPyModel("ak135")
    count = len(next(iter(faint.values())).levels)
    origins = START + ((LEAD + APART * np.arange(count) + generator.uniform(0, 40, count)) * SECOND).astype(int)
    loud = {name: Faint([20] * count, name in "AD", *where) for name, where in LOUD.items()}
    stations, sites, onsets = ["id,latitude,longitude"], {}, {}
    for number, (name, site) in enumerate((loud | dict(faint)).items()):
        centre = _moved(EPICENTRE, site.azimuth, site.km)
        for place, offset in enumerate(RING if site.is_array else RING[:1]):
            stations.append("XX.{}{}..SHZ,{},{}".format(name, place, *_moved(centre, *offset)))
        ray = model.get_travel_times(DEPTH, site.km / 111.195, ["p", "P", "Pn"])[0]
        onsets[name] = origins + ((ray.time + generator.normal(0, TIME_SCATTER, count)) * SECOND).astype(int)
        towards = np.exp(1j * np.radians(Geodesic.WGS84.Inverse(*centre, *EPICENTRE)["azi1"]))
        vectors = ray.ray_param / 6371 * towards + generator.normal(0, SLOWNESS_SCATTER, (count, 2)) @ (1, 1j)
        waves = [
            {"time": format_time(onset), "amplitude": 10 ** (level / 20), "band": [1.5, 4], "duration": 3}
            | {"backazimuth": float(np.angle(vector, deg=True) % 360), "slowness": abs(vector)}
            for onset, level, vector in zip(onsets[name].tolist(), site.levels, vectors.tolist(), strict=True)
            if level is not None
        ]
        source = {"start": format_time(START), "duration": LEAD + APART * count + 200, "seed": 100 * seed + number}
        sites[name] = {
            "channels": f"XX.{name}?..SHZ",
            "source": {"type": "synthetic", **source, "waves": waves},
            "chain": "array" if site.is_array else "station",
        }
    (folder / "stations.csv").write_text("\n".join(stations) + "\n")
    band = {"name": "band", "type": "bandpass", "band": [1, 5], "write": True}
    chains = {
        "array": [band, {"name": "arrivals", "type": "detect", "max_slowness": 0.35}],
        "station": [band, {"name": "arrivals", "type": "pick"}],
    }
    config = {"array": {"stations": "stations.csv"}, "chains": chains, "sites": sites, "network": network}
    return write_config(folder, config), {name: onsets[name] for name in faint}


def replay_network(folder: Path, faint: Mapping[str, Faint], seed=1, **network):
    """Replay it into `folder`/out, and return the true onsets."""
    config, onsets = write_network(folder, faint, seed, **network)
    result = command("replay", config, "--threads", 1)
    assert result.code == 0, result.err
    return onsets


def rows_of(folder: Path):
    return [row for path in sorted(folder.glob("*.csv")) for row in csv.DictReader(path.read_text().splitlines())]


def picks_at(folder: Path, site: str, onsets, within=5):
    """Return the network's row of the site's pick nearest to each onset, or None where none is within those seconds."""
    rows = [row for row in rows_of(folder / "out/arrivals") if row["site"] == site]
    apart = np.abs(np.subtract.outer(onsets, [parse_time(row["time"]) for row in rows]))
    return [rows[each.argmin()] if len(each) and each.min() <= within * SECOND else None for each in apart]
