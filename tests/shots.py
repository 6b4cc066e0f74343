"""Real explosions on networks, through `init --network` and `replay`, and copies of them that are made harder."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import obspy

from streamproc.catalog.model import Event, Pick
from streamproc.catalog.run import Run
from streamproc.location.network.associator import associate
from streamproc.times import SECOND
from tests.network_days import is_inside, miss
from tests.support import command


@dataclass(frozen=True)
class Shot:
    """A recording and its published source. Paths are in the folder of recordings."""

    files: str
    stations: str | None
    time: str
    latitude: float
    longitude: float


SHOTS = {
    "nnsn": Shot("nnsn/*.mseed", "nnsn/stations", "1988-12-04T05:19:53", 73.387, 54.998),
    "1988-08-22": Shot("shots/1988-08-22.mseed", "shots/stations.csv", "1988-08-22T16:19:58", 66.316, 78.548),
    "1989-02-12": Shot("shots/1989-02-12.mseed", "shots/stations.csv", "1989-02-12T04:15:07", 49.925, 78.740),
    "1990-08-16": Shot("shots/1990-08-16.mseed", "shots/stations.csv", "1990-08-16T04:59:58", 41.586, 88.799),
    "hrr5": Shot("hrr5/*/*.sac", None, "2012-08-27T23:02:00", 33.5377, -106.3340),
}


class Verdict(NamedTuple):
    """A bulletin against a shot. The rest is of the event that has most picks."""

    events: int
    miss_km: float = math.nan
    error_km: float = math.nan
    is_inside: bool = False
    """Of both `error_km` and the ellipse."""


def judge(events: Sequence[Event], shot: Shot) -> Verdict:
    if not events:
        return Verdict(0)
    origin = max(events, key=lambda each: len(each.picks)).origin
    km, _ = miss(origin, shot)
    return Verdict(len(events), km, origin.error_km, km <= origin.error_km and is_inside(origin, shot))


def run_network(folder: Path, data: Path, shot: Shot, files: Iterable[Path] = ()) -> Run:
    """Run the two commands in `folder`, on the shot's own files or on others."""
    stations = ["--stations", data / shot.stations] if shot.stations else []
    init = ["init", "--network", *(files or sorted(data.glob(shot.files))), *stations, "--overwrite", "--config"]
    for arguments in (init, ["replay", "--threads", 1, "--overwrite"]):
        result = command(*arguments, folder / "config.yaml")
        assert result.code == 0, result.err
    return Run(folder / "out")


def events_of(picks: Iterable[Pick]) -> list[Event]:
    return [each for each in associate(sorted(picks, key=lambda pick: pick.time)) if isinstance(each, Event)]


def with_leads(path: Path, data: Path, shot: Shot, leads: Sequence[float], seed: int = 0) -> Path:
    """Write a copy in which each site's record begins one of `leads` seconds before ak135's P, if it did not later."""
    from obspy.geodetics import locations2degrees
    from obspy.taup import TauPyModel

    rows = np.genfromtxt(data / "shots/stations.csv", delimiter=",", names=True, dtype=None, encoding="ascii")
    places = {row["station"][:3]: (row["latitude"], row["longitude"]) for row in rows}
    stream, model, generator = obspy.read(data / shot.files), TauPyModel("ak135"), np.random.default_rng(seed)
    for site in sorted({trace.stats.station[:3] for trace in stream}):
        degrees = locations2degrees(shot.latitude, shot.longitude, *places[site])
        due = obspy.UTCDateTime(shot.time) + model.get_travel_times(0, degrees, ["P", "Pn"])[0].time
        stream.select(station=f"{site}*").trim(due - generator.choice(leads))
    obspy.Stream([trace for trace in stream if len(trace)]).write(path, "MSEED")
    return path


def sites_of(picks: Iterable[Pick]) -> list[str]:
    return sorted({pick.site.code for pick in picks})


def without(picks: Iterable[Pick], sites: Sequence[str]) -> list[Pick]:
    return [pick for pick in picks if pick.site.code not in sites]


def with_clocks(picks: Iterable[Pick], sites: Sequence[str], seconds: float) -> list[Pick]:
    """Return the picks as they would be if these sites shared a clock that is so far ahead."""
    return [replace(p, time=p.time + round(seconds * SECOND)) if p.site.code in sites else p for p in picks]
