"""A daemon on a real recording, stopped at an exact moment and started again with an edit."""

import shutil
from functools import partial

from streamproc.config.model import Config
from streamproc.runners.live.daemon import Controls, run_daemon
from streamproc.runners.record import Warnings
from streamproc.runners.serve import load_tape
from streamproc.times import SECOND, parse_time
from tests.runners.live.rig import free_port, rows_in, serving
from tests.support import write_config

RECORDINGS = {
    "yka": {
        "times": ["2012-08-14T02:56:00", "2012-08-14T03:07:51", "2012-08-14T03:25:00"],
        "band": [1, 5.7],
        "channels": ["*"],
        "fewer": ["*.YKR?.*", "*.YKB[0-8].*"],
    },
    "grf": {
        "times": ["1991-12-17T06:38:10", "1991-12-17T06:49:57", "1991-12-17T07:06:00"],
        "band": [0.5, 2],
        "channels": ["GR[ABC]*"],
        "fewer": ["GR[AB]*", "GRC[123]"],
    },
}
"""Each has the start, the time of a large event's P, and the end."""
EDITS = ["detect", "band", "sensor", "names"]


class EditedRun:
    """Use it within `serve()`."""

    def __init__(self, folder, data, array):
        self._folder, self._data, self._recording, self._port = folder, data / array, RECORDINGS[array], free_port()
        self._start, self.onset, self._end = map(parse_time, self._recording["times"])

    def serve(self):
        return serving(load_tape(sorted(self._data.glob("*.mseed")), 1).records, port=self._port)

    def _run(self, edit, end):
        low, high = self._recording["band"]
        detect, events = ("picks", "quakes") if edit == "names" else ("detect", "events")
        config = {
            "source": {"type": "seedlink", "address": f"127.0.0.1:{self._port}"},
            "array": {
                "stations": str(self._data / "stations.xml"),
                "channels": self._recording["fewer" if edit == "sensor" else "channels"],
            },
            "chain": [
                {"type": "bandpass", "band": [low * (1.1 if edit == "band" else 1), high]},
                {"name": detect, "type": "detect", "max_slowness": 0.13 if edit == "detect" else 0.14},
                {"name": events, "type": "events", "detections": detect},
            ],
        }
        controls = Controls(partial(Config, write_config(self._folder, config)))
        run_daemon(controls.read_config(), (self._start, end), 1, Warnings(), controls, None)

    def bulletin(self, edit=None, seconds=0):
        """The events, and the arrivals' times in seconds after the P, with an edit so many seconds after it."""
        shutil.rmtree(out := self._folder / "out", ignore_errors=True)
        if edit:
            self._run(None, self.onset + seconds * SECOND)
        self._run(edit, self._end)
        arrivals = [parse_time(row["time"]) for name in ("detect", "picks") for row in rows_in(out / name)]
        return rows_in(out / "events") + rows_in(out / "quakes"), [(time - self.onset) / SECOND for time in arrivals]
