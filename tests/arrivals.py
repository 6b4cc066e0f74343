"""The known arrivals in the real recordings, as ObsPy 1.5.2 measures them. The windows are model-labelled."""

from typing import NamedTuple

import numpy as np


class Arrival(NamedTuple):
    array: str
    name: str
    start: str
    seconds: float
    band: list[float]
    backazimuth: float
    slowness: float
    onset: str = ""


ARRIVALS = [
    Arrival("yka", "South Sandwich PKP", "2012-08-14T02:33:11", 6, [0.8, 3], 129.1, 0.0206, "2012-08-14T02:33:13"),
    Arrival("yka", "South Sandwich SKP", "2012-08-14T02:36:41", 6, [0.8, 3], 130.2, 0.0170, "2012-08-14T02:36:44"),
    Arrival("yka", "Hindu Kush P", "2012-08-14T02:51:21", 6, [0.8, 3], 352.9, 0.0484, "2012-08-14T02:51:22"),
    Arrival("yka", "Okhotsk P", "2012-08-14T03:07:48", 8, [0.5, 2], 306.3, 0.0608, "2012-08-14T03:07:50"),
    Arrival("grf", "Kuril P", "1991-12-17T06:49:52", 12, [0.5, 2], 28.3, 0.0443),
    Arrival("grf", "Kuril sP", "1991-12-17T06:50:38", 12, [0.2, 1], 28.7, 0.0479),
    Arrival("brp", "first source", "2012-04-09T18:07:00", 10, [1, 5], 319.3, 2.67),
    Arrival("brp", "second source", "2012-04-09T18:11:20", 20, [1, 5], 250.8, 2.99),
    Arrival("brp", "first source, late", "2012-04-09T18:13:30", 20, [1, 5], 321.1, 2.67),
]
YKA_QUIET = [("2012-08-14T02:37:00", "2012-08-14T02:51:15"), ("2012-08-14T02:53:30", "2012-08-14T03:07:40")]


def sections(data, array):
    """The source and array sections for a recording."""
    pattern, stations, channels = {
        "grf": ("*.mseed", "stations.csv", "GR[ABC]*"),
        "brp": ("*.SAC", "stations.csv", "*"),
        "kenai": ("*.mseed", "stations.xml", "KENI"),
        "forge": ("*.sac", None, "*"),
        "rutford": ("*.mseed", "stations.txt", "*Z"),
    }.get(array, ("*.mseed", "stations.csv", "*"))
    return {
        "source": {"type": "files", "paths": [str(data / array / pattern)]},
        "array": {"stations": stations and str(data / array / stations), "channels": [channels]},
    }


def triggers_found(data, rows):
    """The share of ObsPy's coincidence triggers at Rutford that have a row within 0.25 s."""
    times = (data / "rutford/triggers.csv").read_text().replace("Z", "").split()[1:]
    return np.mean([np.abs(seconds_after(rows, time)).min() <= 0.25 for time in times])


def vector(backazimuth, slowness):
    return slowness * np.exp(1j * np.radians(backazimuth))


def miss(row, backazimuth, slowness):
    """The distance from a row's slowness vector to this one."""
    return np.abs(vector(row["backazimuth"], row["slowness"]) - vector(backazimuth, slowness))


def seconds_after(rows, time):
    return (rows["time"] - np.datetime64(time)) / np.timedelta64(1, "s")


def between(rows, start, end):
    return rows[(seconds_after(rows, start) >= 0) & (seconds_after(rows, end) < 0)]


def nearest(rows, time, later=0):
    return rows[np.abs(seconds_after(rows, time) - later).argmin()]


def covered(rows, since="1970-01-01", seconds=900):
    """Whether each second lies in a row."""
    starts, middles = seconds_after(rows, since), np.arange(seconds)[:, None] + 0.5
    return ((starts <= middles) & (middles < starts + rows["duration"])).any(axis=1)
