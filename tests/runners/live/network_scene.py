"""A made-up network's records, a server whose clock the test sets, and a drill of kills and a reload."""

import json
import signal
from dataclasses import dataclass
from functools import partial

import numpy as np
from obspy.geodetics import gps2dist_azimuth

from streamproc.engine.data import Packet
from streamproc.io.playback.server import PlaybackServer
from streamproc.io.playback.tape import Tape, pack_records
from streamproc.times import SECOND
from tests.runners.live.rig import daemon, free_port, get, processed_until, running
from tests.runners.live.scene import at
from tests.support import T0, command, write_config

KM = 111.2
HOUR = 3600
QUALITY = {"name": "quality", "type": "quality"}
BAND = {"name": "band", "type": "bandpass", "band": [1, 4], "write": True}
STATION_CHAIN = [BAND, {"name": "arrivals", "type": "pick"}]


@dataclass(frozen=True)
class Place:
    """An array on a spiral, or with one sensor a station."""

    latitude: float
    longitude: float
    sensors: int = 1
    radius_km: float = 1.5
    rate: int = 20
    components: str = "Z"

    def channels(self, name):
        """Yield each one's id, latitude and longitude."""
        turns = np.arange(self.sensors)
        for n, z in enumerate(self.radius_km * np.sqrt(turns / self.sensors) * np.exp(2.4j * turns)):
            place = self.latitude + z.imag / KM, self.longitude + z.real / KM / np.cos(np.radians(self.latitude))
            yield from ((f"XX.{name}{n:02d}..SH{component}", *place) for component in self.components)


def direct_wave(km, depth):
    return np.hypot(km, depth) / 6


def packets(places, events, seconds, travel_time=direct_wave, hertz=2.5):
    """Noise of 100 counts, and a ringing P from each event: (seconds, latitude, longitude, depth)."""
    for seed, (name, place) in enumerate(places.items()):
        generator, lapse = np.random.default_rng(seed), np.arange(8 * place.rate) / place.rate
        for channel, *position in place.channels(name):
            samples = generator.normal(0, 100, seconds * place.rate)
            for origin, *epicentre, depth in events:
                onset = origin + travel_time(gps2dist_azimuth(*epicentre, *position)[0] / 1000, depth)
                if 0 <= onset < seconds - 9:
                    since = lapse + (first := int(np.ceil(onset * place.rate))) / place.rate - onset
                    samples[first : first + len(lapse)] += 4000 * np.sin(2 * np.pi * hertz * since) * np.exp(-since)
            yield Packet(channel, T0.ns, place.rate, samples.astype(np.int32))


def write_station_list(folder, places):
    rows = [",".join(map(str, row)) for name, place in places.items() for row in place.channels(name)]
    (folder / "stations.csv").write_text("\n".join(["id,latitude,longitude", *rows, ""]))


class SteppedTape(Tape):
    """A tape whose clock stands at `seconds` until that is changed."""

    seconds = 0

    def seconds_until(self, moment):
        return 0 if moment <= at(self.seconds) else 0.05


class LiveNetwork:
    """Five sites: two arrays, two stations at other rates of which LAT is an hour late, and DED on a closed port."""

    PLACES = {
        "ARA": Place(60.0, 10.0, 6),
        "ARB": Place(60.5, 11.2, 5),
        "STA": Place(59.9, 11.5, rate=40),
        "LAT": Place(60.6, 10.1, rate=50),
        "DED": Place(59.7, 10.6),
    }

    def __init__(self, folder, seconds, every):
        self.folder, self.out, self.seconds = folder, folder / "out", seconds
        self.port, self.http = free_port(), free_port()
        generator = np.random.default_rng(1)
        self.events = [
            (time, generator.uniform(60.1, 60.4), generator.uniform(10.4, 11.0), 5)
            for time in range(200, seconds - 100, every)
        ]
        living = {name: place for name, place in self.PLACES.items() if name != "DED"}
        self.records = pack_records(packets(living, self.events, seconds + 100))
        (folder / "data.mseed").write_bytes(b"".join(record.content for record in self.records))
        write_station_list(folder, self.PLACES)
        self.tape = SteppedTape(self.records, 1)
        self.span = "--start", T0, "--end", T0 + seconds
        self.settings = {
            "source": {"type": "seedlink", "address": f"127.0.0.1:{self.port}"},
            "array": {"stations": "stations.csv"},
            "chain": STATION_CHAIN,
            "chains": {"array": [BAND, {"name": "arrivals", "type": "detect", "max_slowness": 0.25}]},
            "sites": {
                name: {"channels": f"XX.{name}*"} | ({"chain": "array"} if place.sensors > 1 else {})
                for name, place in self.PLACES.items()
            },
            "network": {"p_velocity": 6, "window": 60, "max_delay": 1.5 * HOUR, "patience": 2},
            "daemon": {"http": self.http, "checkpoint_every": 0.5, "stall_after": 3, "connections": 2},
        }
        self.sites = self.settings["sites"]
        self.sites["DED"]["source"] = {"address": f"127.0.0.1:{free_port()}"}
        self.sites["LAT"]["source"] = {"max_wait": 1}  # Or its first record would be waited on for 5 s.
        self.write()

    def write(self):
        self.config = write_config(self.folder, self.settings)
        return self.config

    def server(self):
        return running(PlaybackServer(self.tape, self.port))

    def replay(self):
        result = command(
            "replay", self.config, self.folder / "data.mseed", "--output", self.folder / "replay", *self.span
        )
        assert result.code == 0, result
        return self.folder / "replay"

    @property
    def status(self):
        code, text = get(self.http, "/status.json")
        return json.loads(text) if code else {"sites": {}, "events": {"provisional": [], "final": []}}

    def has_reached(self, seconds, *names):
        return all(processed_until(self.out / name) > str(T0 + seconds - 90) for name in names)

    def play_until(self, process, seconds):
        """Move the server's clock, and wait for the checkpoints of the living sites."""
        self.tape.seconds = seconds
        process.wait_until(partial(self.has_reached, seconds, "ARA", "ARB", "STA"))
        process.wait_until(lambda: seconds < HOUR + 100 or self.has_reached(seconds - HOUR, "LAT"))

    def daemon(self):
        return daemon(self.config, *self.span)

    def reload(self, process):
        before = process.log.count("eloaded the network") + process.log.count("Not reloaded")
        self.write()
        process.child.send_signal(signal.SIGHUP)
        process.wait_until(
            lambda: process.log.count("eloaded the network") + process.log.count("Not reloaded") > before
        )


def seconds_of(time):
    return (np.datetime64(time.removesuffix("Z"), "ns").astype(np.int64) - T0.ns) / SECOND
