"""What a network's daemon tells the world about itself. Request threads read it while the others work."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from streamproc.catalog.arrivals import as_detected
from streamproc.catalog.provisional import EventNotice
from streamproc.config.network import NetworkConfig
from streamproc.location.targets import target_of_event
from streamproc.runners.live.status import Status
from streamproc.runners.network.live.alerts import followed_stall
from streamproc.runners.network.live.associator import Associator
from streamproc.runners.network.live.site import LiveSite
from streamproc.runners.network.notices import SiteWait
from streamproc.times import EARLIEST, LATEST, format_time

_UNHEARD = SiteWait(None, 0.0, True)


@dataclass(frozen=True)
class SiteStatus:
    """One site as the network sees it. `own` is None for one that is followed."""

    name: str
    own: LiveSite | None
    wait: SiteWait
    directory: Path
    folder_fault: str | None
    stall_after: float
    """The seconds for which a followed folder may stand still."""

    @property
    def status(self) -> Status | None:
        return self.own.status if self.own else None

    @property
    def fault(self) -> str | None:
        return self.own.fault if self.own else self.folder_fault

    @property
    def state(self) -> str:
        if self.fault:
            return "failed"
        if not self.own:
            if not self.wait.is_awaited or self.wait.until is None:
                return "waiting" if self.wait.is_awaited else "behind"
            return "stalled" if self.wait.still_for > self.stall_after else "followed"
        return "ended" if self.own.has_ended else self.own.status.state

    @property
    def is_healthy(self) -> bool:
        """As a daemon's /healthz, which gives a fault `stall_after` to pass. A followed site must also be awaited."""
        if not self.own:
            return self.state == "followed"
        return not self.fault and (self.own.has_ended or self.own.status.is_healthy)

    def summary(self) -> dict[str, Any]:
        own = self.status.summary() if self.status else {}
        for key in ("format_version", "name", "alerts", "channels"):  # Its own /status.json has them.
            own.pop(key, None)
        return own | {
            "state": self.state,
            "healthy": self.is_healthy,
            "fault": self.fault,
            "failures": self.own.failures.count if self.own else 0,
            "picks_until": _time(self.wait.until),
            "behind_seconds": _number(self.wait.behind, 1),
            "awaited": self.wait.is_awaited,
        }


@dataclass
class NetworkStatus:
    """The network's current state. `own` is replaced whole at a reload."""

    config: NetworkConfig
    associator: Associator
    alerts: Counter[str]
    own: Mapping[str, LiveSite] = field(default_factory=dict)
    was_reload_refused: bool = False

    @property
    def name(self) -> str | None:
        return self.config.daemon.name

    @property
    def sites(self) -> list[SiteStatus]:
        own, bulletin, stall_after = self.own, self.associator.bulletin, followed_stall(self.config)
        waits = bulletin.waits
        return [
            SiteStatus(
                name, own.get(name), waits.get(name, _UNHEARD), site.directory, bulletin.fault_of(name), stall_after
            )
            for name, site in self.config.sites.items()
        ]

    @property
    def reload_failed(self) -> bool:
        return self.was_reload_refused or any(site.status.reload_failed for site in self.own.values())

    @property
    def final_until(self) -> int | None:
        return known(self.associator.bulletin.final_until)

    @property
    def trouble(self) -> str | None:
        """Why the network gives no events, if it does not. One site's fault is no reason to restart all."""
        if fault := self.associator.fault:
            return f"the associator has failed: {fault}"
        return None if any(site.is_healthy for site in self.sites) else "no site gives output"

    @property
    def awaited(self) -> list[SiteStatus]:
        """The sites for which final events wait, the furthest behind first."""
        sites = (site for site in self.sites if site.wait.is_awaited)
        return sorted(sites, key=lambda site: (site.wait.until is not None, site.wait.until or 0))

    def events(self) -> dict[str, list[dict[str, Any]]]:
        """Return the provisional and the recent final events, the latest first."""
        bulletin = self.associator.bulletin
        return {
            kind: [self._event(each) for each in sorted(notices, key=lambda each: -each.event.origin.time)]
            for kind, notices in (("provisional", list(bulletin.provisional)), ("final", list(bulletin.recent)))
        }

    def _event(self, notice: EventNotice) -> dict[str, Any]:
        event, origin, magnitude = notice.event, notice.event.origin, notice.event.magnitude
        return {
            "id": event.id,
            "status": notice.status,
            "revision": notice.revision,
            "time": format_time(origin.time),
            "latitude": _number(origin.latitude, 4),
            "longitude": _number(origin.longitude, 4),
            "depth": _number(origin.depth, 2),
            "default_depth": bool(origin.has_default_depth),
            "error_km": _number(origin.error_km, 2),
            "magnitude": _number(magnitude.value, 2) if magnitude else None,
            "magnitude_type": magnitude.type if magnitude else None,
            "sites": list(dict.fromkeys(pick.site.code for pick in as_detected(event).picks.values() if pick.site)),
            "target": target_of_event(event, self.config.targets) or None,
        }

    def summary(self) -> dict[str, Any]:
        """Return the contents of /status.json."""
        return {
            "format_version": 1,
            "name": self.name,
            "healthy": self.trouble is None,
            "last_reload_successful": not self.reload_failed,
            "associator": {
                "fault": self.associator.fault,
                "final_until": _time(self.final_until),
                "awaited": [site.name for site in self.awaited],
                "max_delay": self.config.network.max_delay,
            },
            "events": self.events(),
            "alerts": {key: self.alerts[key] for key in ("sent", "failed", "given_up")},
            "sites": {site.name: site.summary() for site in self.sites},
        }


def known(time: int | None) -> int | None:
    """Return a time, unless it only stands for always or never."""
    return time if time is not None and EARLIEST < time < LATEST else None


def _time(time: int | None) -> str | None:
    return None if (time := known(time)) is None else format_time(time)


def _number(value: float, digits: int) -> float | None:
    return round(float(value), digits) if math.isfinite(value) else None
