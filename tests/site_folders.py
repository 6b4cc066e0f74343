"""Sites' folders as their daemons would grow, checkpoint and roll them back, with seeded picks and no waveforms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.catalog.csv_text import csv_bytes
from streamproc.catalog.ids import pick_ids
from streamproc.catalog.model import Pick
from streamproc.catalog.record import write_record
from streamproc.catalog.rows import from_columns, times_of
from streamproc.config.network import NetworkConfig
from streamproc.io.checkpoint import CURRENT
from streamproc.runners.network.bulletin.waiting import Moment
from streamproc.times import DAY, SECOND, format_day, format_time
from tests.network_days import START, Scene, make_day

BEGIN = START - 2 * 3600 * SECOND  # So that a run crosses midnight.
LATENCIES = {"arrivals": 20, "amplitudes": 90}
_NUMBERS = ("backazimuth", "backazimuth_error", "slowness", "slowness_error", "time_error")


def seeded_picks(scene: Scene, seed: int, prefix: str = "") -> dict[str, list[Pick]]:
    """Return each site's picks from BEGIN on, to the microsecond."""
    found: dict[str, list[Pick]] = {}
    for pick in make_day(scene, seed).picks:
        if 0 <= pick.time - START < scene.hours * 3600 * SECOND:
            time = (pick.time - START + BEGIN) // 1000 * 1000
            found.setdefault(prefix + pick.site.code, []).append(replace(pick, time=time))
    return {name: sorted(picks, key=lambda pick: pick.time) for name, picks in sorted(found.items())}


@dataclass
class SiteFolder:
    """`reached` is how far its data have come, and `checkpointed` how far `run.json` says so."""

    directory: Path
    picks: Sequence[Pick]
    reached: int = BEGIN
    checkpointed: int = BEGIN
    _written: dict[Path, bytes] = field(default_factory=dict)

    def __post_init__(self) -> None:
        times = np.array([pick.time for pick in self.picks])
        first, ids = {"time": times.astype("datetime64[ns]")}, {"id": pick_ids("arrivals", times)}
        numbers = {name: np.array([getattr(pick, name) for pick in self.picks]) for name in _NUMBERS}
        standard = {"amplitude_nm": 100.0, "amplitude_period": 0.3, "amplitude_type": "AMLv"}
        self._tables = {
            "arrivals": from_columns(first | numbers | ids),
            "amplitudes": from_columns(first | {k: np.full(len(times), v) for k, v in standard.items()} | ids),
        }

    def grow(self, time: int, is_flushed: bool = False, is_doomed: bool = False) -> None:
        """Write the rows that data up to this time give. Those of a doomed run differ after its checkpoint."""
        self.reached, contents = time, {}
        for name, rows in self._tables.items():
            (self.directory / name).mkdir(parents=True, exist_ok=True)
            latency = LATENCIES[name] * SECOND
            rows = rows[times_of(rows) < time - latency * (not is_flushed)]
            if is_doomed and name == "arrivals":
                rows["time_error"][times_of(rows) >= self.checkpointed - latency] *= 1.5
            for day in set((days := times_of(rows) // DAY).tolist()):
                contents[self.directory / name / f"{format_day(day * DAY)}.csv"] = csv_bytes(rows[days == day], True)
        for path in self._written.keys() - contents.keys():
            path.unlink()
        for path, content in contents.items():
            if content != self._written.get(path):
                path.write_bytes(content)
        self._written = contents

    def checkpoint(self, status: str = "running", is_daemon: bool = True) -> None:
        self.checkpointed, site = self.reached, self.picks[0].site
        if is_daemon:
            (self.directory / CURRENT).touch()
        channel = "BDF" if site.is_acoustic else "SHZ"
        outputs = {
            name: {"kind": "table", "columns": rows.dtype.names, "formats": ["csv"], "latency": LATENCIES[name]}
            | {"table_kind": "picks" if name == "arrivals" else name}
            for name, rows in self._tables.items()
        }
        record = {
            "status": status,
            "start": format_time(BEGIN),
            "end": format_time(self.reached),
            "rate": 40,
            "configuration": {"chain": [], "array": {}},
            "array": {
                "centre": {"latitude": site.latitude, "longitude": site.longitude},
                "aperture_km": 9.0 if math.isfinite(self.picks[0].backazimuth) and not site.is_acoustic else 0.0,
                "sensors": [{"id": f"XX.{site.code}..{channel}"}],
            },
            "outputs": outputs,
        }
        write_record(self.directory, record | {"channels": {}, "warnings": [], "warning_count": 0})

    def reach(self, time: int) -> None:
        self.grow(time)
        self.checkpoint()

    def roll_back(self) -> None:
        self.grow(self.checkpointed)

    def end(self, time: int, is_daemon: bool = True) -> None:
        self.grow(time, is_flushed=True)
        self.checkpoint("complete", is_daemon)


def following(root: Path, names: Sequence[str], out: str = "out", **sections: Any) -> NetworkConfig:
    """Return the configuration of a network that follows these folders in `root`."""
    network = {"search": False, "window": 400} | sections.pop("network", {})
    sites = {name: {"follow": str(root / name)} for name in names}
    return NetworkConfig({"sites": sites, "network": network, "output": {"directory": str(root / out)}, **sections})


@dataclass
class Clock:
    """A host whose time passes only when it is told to."""

    host: int = BEGIN

    def __call__(self) -> Moment:
        return Moment(self.host / SECOND, self.host)
