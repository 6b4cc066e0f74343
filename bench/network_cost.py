"""What a live network costs in real time: arrays, single stations, and one array's own daemon beside them.

Each run first catches up on a backlog, all its sites at once, so that the associator is at work and the peak of memory
is a restart's. `python -m bench.network_cost ARRAYS STATIONS SECONDS` runs one other size.
"""

import os
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from obspy.taup import TauPyModel

from bench.harness import ONE_THREAD, print_table
from streamproc.io.playback.server import PlaybackServer
from streamproc.io.playback.tape import Tape, pack_records
from tests.runners.live.network_scene import KM, Place, packets, write_station_list
from tests.runners.live.rig import daemon, free_port, metrics, running
from tests.runners.live.scene import at
from tests.support import T0, write_config

BACKLOG, EVERY, SPARE = 4500, 600, 900
"""Seconds: of data that are there at the start, between events, and of data for the time that catching up takes."""
MEASURED = 120
"""Seconds of real time."""
# As `init --network` writes them.
ARRAY_CHAIN = [
    {"name": "quality", "type": "quality", "band": [0.8, 3], "max_slowness": 0.1},
    {"name": "band", "type": "bandpass", "band": [0.8, 3], "write": True},
    {"name": "arrivals", "type": "detect", "max_slowness": 0.1},
]
STATION_CHAIN = [ARRAY_CHAIN[1], {"name": "arrivals", "type": "pick"}]
HEADERS = [
    *("Live", "Share of a core", "Of which the associator", "Peak MB", "Threads", "Open files"),
    *("Written, GB a day", "Catching up, s of a core for an hour", "Events announced"),
]


@cache
def _p_times() -> tuple[np.ndarray, list[float]]:
    degrees, model = np.arange(20.0, 100, 2), TauPyModel("ak135")
    return degrees, [model.get_travel_times(10, each, ["P"])[0].time for each in degrees]


def p_wave(km: float, _: float) -> float:
    return float(np.interp(km / KM, *_p_times(), left=np.inf, right=np.inf))


def places_of(arrays: int, stations: int) -> dict[str, Place]:
    """Arrays of 18 verticals at 20 Hz, 20 km wide, and stations of three components at 40 Hz, all over the earth."""
    generator = np.random.default_rng(0)
    kinds = [("A", 18, 10, 20, "Z")] * arrays + [("S", 1, 0, 40, "ZNE")] * stations
    return {
        letter + np.base_repr(n, 36).zfill(2): Place(
            np.degrees(np.arcsin(generator.uniform(-0.9, 0.9))), generator.uniform(-179, 179), *kind
        )
        for n, (letter, *kind) in enumerate(kinds)
    }


class Usage(NamedTuple):
    at: float
    seconds: float
    associator_seconds: float
    written: int


def usage(pid: int, http: int, out: Path) -> Usage:
    associator = metrics(http).get(("streamproc_associator_seconds_total",), 0)
    fields = Path(f"/proc/{pid}/stat").read_text().split()
    seconds = (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")
    return Usage(time.monotonic(), seconds, associator, sum(each.stat().st_size for each in out.rglob("*.mseed")))


def settings(places: dict[str, Place], port: int, http: int) -> dict[str, Any]:
    shared = {"source": {"type": "seedlink", "address": f"127.0.0.1:{port}"}, "daemon": {"http": http}}
    sites = {
        name: {"channels": f"XX.{name}*", "chain": "array" if place.sensors > 1 else "station"}
        for name, place in places.items()
    }
    network = {"chains": {"array": ARRAY_CHAIN, "station": STATION_CHAIN}, "sites": sites}
    return shared | {"array": {"stations": "stations.csv"}} | (network if len(sites) > 1 else {"chain": ARRAY_CHAIN})


def measure(label: str, arrays: int, stations: int, seconds: int = MEASURED) -> list[str]:
    places, generator, length = places_of(arrays, stations), np.random.default_rng(1), BACKLOG + SPARE + seconds
    events = [(t, generator.uniform(-50, 50), generator.uniform(-180, 180), 10) for t in range(200, length, EVERY)]
    tape = Tape(pack_records(packets(places, events, length, p_wave, hertz=1.5)), 1)
    port, http = free_port(), free_port()
    with tempfile.TemporaryDirectory() as name, running(PlaybackServer(tape, port)):
        write_station_list(folder := Path(name), places)
        config, out = write_config(folder, settings(places, port, http)), folder / "out"
        tape.start_at(at(BACKLOG))
        with daemon(config, "--start", T0, env=os.environ | ONE_THREAD) as process:
            pid = process.child.pid

            def has_caught_up() -> bool:
                found = metrics(http)
                until = [value for key, value in found.items() if key[0].endswith("processed_until_timestamp_seconds")]
                return len(until) == len(places) and all(each > T0.timestamp + BACKLOG - 60 for each in until)

            while not has_caught_up():
                assert process.child.poll() is None, process.log
                time.sleep(5)
            time.sleep(min(seconds, 70))  # For a checkpoint of every site, and the associator's work on the backlog.
            first = usage(pid, http, out)
            time.sleep(seconds)
            last = usage(pid, http, out)
            status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
            files, announced = len(list(Path(f"/proc/{pid}/fd").iterdir())), metrics(http)
            assert " error: " not in process.stop(), process.log
    elapsed = last.at - first.at
    return [
        label,
        f"{(last.seconds - first.seconds) / elapsed:.1%}",
        f"{(last.associator_seconds - first.associator_seconds) / elapsed:.1%}",
        f"{int(status['VmHWM'].split()[0]) * 1024 / 1e6:.0f}",
        status["Threads"].strip(),
        str(files),
        f"{(last.written - first.written) / elapsed * 86400 / 1e9:.2f}",
        f"{first.seconds * 3600 / BACKLOG:.0f}",
        f"{announced.get(('streamproc_event_notices_total', 'provisional'), 0):.0f}",
    ]


def main() -> None:
    cases = [("One array's own daemon", 1, 0), ("20 arrays", 20, 0), ("50 stations", 0, 50)]
    print_table(HEADERS, (measure(*case) for case in cases))


if __name__ == "__main__":
    print_table(HEADERS, [measure(f"{sys.argv[1]} arrays, {sys.argv[2]} stations", *map(int, sys.argv[1:]))])
