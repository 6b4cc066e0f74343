"""Which arrivals belong to which event, decided as they come."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.engine.state import State
from streamproc.location import association, phases
from streamproc.location.association import Arrivals
from streamproc.location.hypocentre import Hypocentre, Locator
from streamproc.location.travel_times import echoes, trial_sources
from streamproc.times import SECOND

NO_EVENT = -(2**63)
CODA = "coda"
MILLISECOND = SECOND // 1000

_TIE = [
    ("event", np.int64),  # The `key` of the event's first arrival.
    ("phase", "U6"),
    ("time_residual", float),
    ("backazimuth_residual", float),
    ("slowness_residual", float),
    ("coda_until", np.int64),
    ("loudest", float),  # The largest amplitude of the event's phases.
    ("distance", float),
    ("depth", float),
]
_UNTIED = np.array((NO_EVENT, "", np.nan, np.nan, np.nan, NO_EVENT, np.nan, np.nan, np.nan), _TIE)

MEASURES = ("semblance", "fstat", "duration", "amplitude", "ongoing")
AMPLITUDES = ("short_period", "wood_anderson", "wood_anderson_noise")
ARRIVAL = np.dtype(
    [
        *association.ARRIVAL,
        *((name, float) for name in (*MEASURES, *AMPLITUDES, "measured_backazimuth", "measured_slowness")),
        ("key", np.int64),  # Its onset in ms, made unique.
        ("is_onset", bool),  # It has a direction, and is not the rest of an `ongoing` row.
        ("is_decided", bool),
        ("draft", _TIE),
        ("final", _TIE),
    ]
)

Verdict = Literal["draft", "final"]

_MOST_LATER = 48  # Arrivals from about the first one's direction that are tried as its phases.
_MOST_RETRIED = 2  # For a first estimate, a new arrival is tried with this many events, and as many loose arrivals.
_FAR_CODA_SECONDS = 60.0
_FIRM_SUPPORT = 1000.0
_LEAST_F, _LEAST_SNR_IN_CODA, _LEAST_SNR_IN_WAKE = 3.0, 3.0, 6.0
_CODA_SPREAD = 0.4  # Scattering changes a slowness vector by up to this share.
_LOUDER, _FAR_LOUDER = 5.0, 100.0
_ECHO_SECONDS = 3 * np.array([[phase.seconds] for phase in phases.ECHOES])


@dataclass(frozen=True, eq=False)
class Estimate:
    """What is known at `time` of the event that begins with `arrivals[0]`. With no `hypocentre`, it is withdrawn."""

    time: int
    is_final: bool
    hypocentre: Hypocentre | None
    arrivals: Arrivals
    """The named ones."""


@dataclass(frozen=True)
class Reach:
    """How far events may lie, and the waits in seconds that follow from it."""

    nearest_km: float
    farthest: float
    crust: phases.Crust | None

    @property
    def wait(self) -> float:
        """From a first arrival to the last phase that is used: S at 98 degrees, or Lg, or the ScS of a deep event."""
        return min(30 + self.s_less_p(self.farthest * KM_A_DEGREE), 720.0) if self.farthest < 15 else 720.0

    def s_less_p(self, km: float) -> float:
        """At most, for a near event."""
        return km * max(1.2 * (1 / self.crust.s - 1 / self.crust.p) if self.crust else 0, 0.2)

    @property
    def travel(self) -> float:
        """From an origin to its first arrival, at most."""
        slowest = min(self.crust.p, 5.0) if self.crust else 5.0
        return min(100 + min(self.farthest, 8) * KM_A_DEGREE / slowest + 14 * max(self.farthest - 8, 0), 1360.0)

    @property
    def memory(self) -> float:
        """For which an arrival bears on later ones. PKPPKP comes half an hour after P."""
        return 2100.0 if self.farthest > 30 else self.wait


def _appended(arrivals: Arrivals, arrival: np.void) -> Arrivals:
    """As bytes, since NumPy joins records field by field."""
    return np.frombuffer(bytearray(arrivals.tobytes() + arrival.tobytes()), ARRIVAL)


class Associator:
    """An arrival is decided once every phase that could follow it has had time to come, and so in order of onset.

    If no earlier event has named it, it is tried as the first arrival of a new one. That is the `final` verdict. The
    `draft` verdict is made in the same way from the arrivals so far, and has no bearing on the final one.
    """

    def __init__(self, model: str, reach: Reach, bias: float, state: State) -> None:
        self._model, self._reach, self._bias, self._state = model, reach, bias, state
        self._wait, self._memory = round(reach.wait * SECOND), round(reach.memory * SECOND)
        state["arrivals"] = np.empty(0, ARRIVAL)

    @property
    def _all(self) -> Arrivals:
        return self._state["arrivals"]

    @cached_property
    def _locator(self) -> Locator:
        reach = self._reach
        return Locator(trial_sources(self._model, reach.nearest_km, reach.farthest, reach.crust), self._bias)

    def add(self, arrival: np.void, measure: Callable[[np.void], None]) -> Iterator[Estimate]:
        """The fields up to `key` are the caller's. Call `decide` with its time first.

        `measure` fills in the AMPLITUDES, which only an onset needs.
        """
        earlier = self._all
        arrival["key"] = max([arrival["time"] // MILLISECOND, *(earlier["key"][-1:] + 1)])
        arrival["draft"] = arrival["final"] = _UNTIED
        has_direction = np.isfinite(arrival["slowness"])
        if has_direction:
            arrival["clutter"] = association.clutter(earlier[earlier["is_onset"]], arrival, self._reach.wait)
        arrival["is_onset"] = has_direction and not self._continued(earlier, arrival).any()
        if arrival["is_onset"]:
            measure(arrival)
        self._state["arrivals"] = _appended(earlier, arrival)
        if has_direction:
            yield from self._draft(len(earlier))

    def decide(self, now: int) -> Iterator[Estimate | np.void]:
        """Every arrival before `now` has been added. It gives estimates, and each arrival whose verdict is final."""
        for row in np.flatnonzero(~self._all["is_decided"] & (self._all["time"] < now - self._wait)).tolist():
            arrival = self._all[row]
            # If an edit has shortened the wait, the last word must still not be dated before an estimate.
            time = max(int(arrival["time"]) + self._wait, int(self._all["time"][-1]))
            was_announced = arrival["draft"]["event"] == arrival["key"]
            found = None
            if arrival["final"]["event"] == NO_EVENT and np.isfinite(arrival["slowness"]):
                found = self._explain(row, "final")
            if found or was_announced:
                self._all["draft"][self._all["draft"]["event"] == arrival["key"]] = _UNTIED
                yield Estimate(time, True, *found) if found else Estimate(time, True, None, self._all[[row]])
            settled = self._all["final"]["event"] == arrival["key"]
            yield from self._adopt(np.union1d(np.flatnonzero(settled), [row]), time, row)
            arrival["is_decided"] = True
            yield arrival.copy()
        if len(self._all) and self._all["time"][0] < (oldest := now - self._wait - self._memory):
            self._state["arrivals"] = self._all[self._all["time"] >= oldest]

    def _adopt(self, rows: NDArray[np.intp], time: int, deciding: int) -> Iterator[Estimate]:
        """These rows' final verdicts replace their drafts. A draft event that loses its first arrival is withdrawn."""
        for row in rows.tolist():
            if row != deciding and self._all[row]["draft"]["event"] == (key := self._all[row]["key"]):
                self._all["draft"][self._all["draft"]["event"] == key] = _UNTIED
                yield Estimate(time, True, None, self._all[[row]])
            self._all["draft"][row] = self._all["final"][row]

    def _draft(self, row: int) -> Iterator[Estimate]:
        arrival, earlier = self._all[row], self._all[:row]
        is_open = earlier["is_onset"] & ~earlier["is_decided"] & arrival["is_onset"]
        is_open &= association.may_share_a_source(earlier, arrival, self._bias)
        leaders, loose = (
            np.flatnonzero(is_open & (earlier["draft"]["event"] == e)) for e in (earlier["key"], NO_EVENT)
        )
        for first in sorted([*leaders[-_MOST_RETRIED:], *loose[-_MOST_RETRIED:]]):
            arrivals = self._all[rows := self._tried(first, "draft")]
            if rows[-1] != row or not self._locator.may_include(arrivals, len(rows) - 1):
                continue
            found = self._locator.locate(arrivals)
            if found and len(rows) - 1 in (*found.named, *found.members):
                yield Estimate(int(arrival["time"]), False, found, self._tie(found, rows, "draft"))
                return
        if explained := self._explain(row, "draft"):
            yield Estimate(int(arrival["time"]), False, *explained)

    def _explain(self, row: int, verdict: Verdict) -> tuple[Hypocentre, Arrivals] | None:
        """As a new event's first arrival, or else as what is left of an earlier event."""
        arrival, earlier = self._all[row], self._remembered(row)
        if not arrival["is_onset"]:
            sources, phase = earlier[self._continued(earlier, arrival)], CODA
        else:
            sources, phase = self._aftermath(earlier[earlier[verdict]["event"] != NO_EVENT], arrival, verdict)
            rows, is_clear = self._tried(row, verdict), not len(sources) and self._is_clear(row, verdict)
            may_be_near = not len(sources) and len(rows) > 1
            found = self._locator.locate(self._all[rows], 0 if is_clear or may_be_near else _FIRM_SUPPORT)
            if found and (found.support >= _FIRM_SUPPORT or is_clear or found.is_near):
                return found, self._tie(found, rows, verdict)
        if len(sources) and (event := sources[verdict]["event"][-1]) != NO_EVENT:
            arrival[verdict]["event"], arrival[verdict]["phase"] = event, phase
        return None

    def _remembered(self, row: int) -> Arrivals:
        """The arrivals that bear on this one. Older ones may still be held, as the blocks happened to fall."""
        oldest = self._all["time"][row] - self._memory
        return self._all[np.searchsorted(self._all["time"], oldest) : row]

    def _is_clear(self, row: int, verdict: Verdict) -> bool:
        """A direction alone places a far event, so it must be a plane wave's, and stand out of any coda that lasts."""
        arrival, ties = self._all[row], self._remembered(row)[verdict]
        is_in_coda = ((ties["coda_until"] > arrival["time"]) & (ties["loudest"] > arrival["amplitude"])).any()
        # A great earthquake scatters waves from all sides, long after its own coda has faded.
        is_in_wake = (ties["loudest"] > _FAR_LOUDER * arrival["amplitude"]).any()
        least_snr = max(_LEAST_SNR_IN_CODA * is_in_coda, _LEAST_SNR_IN_WAKE * is_in_wake)
        return not (arrival["fstat"] < _LEAST_F or arrival["snr"] < least_snr)

    def _tried(self, row: int, verdict: Verdict) -> NDArray[np.intp]:
        """This row, and those that are tried as its later phases."""
        first, later = self._all[row], self._all[row + 1 :]
        if not len(later):
            return np.array([row])
        events = later[verdict]["event"]
        is_free = (events == NO_EVENT) | (events == first["key"]) | (later[verdict]["phase"] == CODA)
        wait = min(self._reach.wait, self._reach.s_less_p(first["farthest_km"]))
        is_free &= later["is_onset"] & (later["time"] <= first["time"] + round(wait * SECOND))
        tried = np.flatnonzero(is_free & association.may_share_a_source(later, first, self._bias))[:_MOST_LATER]
        return np.append(row, row + 1 + tried)

    def _tie(self, found: Hypocentre, rows: NDArray[np.intp], verdict: Verdict) -> Arrivals:
        ties, key, named = self._all[verdict], self._all["key"][rows[0]], rows[found.named]
        ties[(ties["event"] == key) & (ties["phase"] != CODA)] = _UNTIED
        for row in rows[found.members].tolist():
            ties[row]["event"], ties[row]["phase"] = key, CODA
        arrivals = self._all[named]
        scale = _FAR_CODA_SECONDS if not found.is_near else (arrivals["time"][-1] - arrivals["time"][0]) / SECOND / 2
        # A coda falls to the noise in a time that grows with the logarithm of its size.
        lasts = np.nan_to_num(arrivals["duration"]) + scale * (0.5 + np.log10(np.fmax(arrivals["snr"], 1)) ** 2)
        values = {
            "event": key,
            "phase": found.phases,
            "time_residual": found.time_residuals,
            "backazimuth_residual": (arrivals["backazimuth"] - found.backazimuth + 180) % 360 - 180,
            "slowness_residual": found.slowness_residuals,
            "coda_until": arrivals["time"] + (np.maximum(lasts, lasts[0] / 2) * SECOND).astype(np.int64),
            "loudest": np.fmax.reduce(arrivals["amplitude"]),
            "distance": found.distance,
            "depth": found.depth,
        }
        for name, value in values.items():
            ties[name][named] = value
        return self._all[named]

    def _continued(self, earlier: Arrivals, arrival: np.void) -> NDArray[np.bool_]:
        """The rows that end where this one begins, if they are `ongoing` or it has no onset to measure a ratio at."""
        gap = (arrival["time"] - earlier["time"]) / SECOND - earlier["duration"]
        goes_on = ((earlier["ongoing"] == 1) & self._alike(earlier, arrival, 0.15)) | np.isnan(arrival["snr"])
        return np.asarray(goes_on & (np.abs(gap) < earlier["period"] / 4))

    def _alike(self, earlier: Arrivals, arrival: np.void, share: float) -> NDArray[np.bool_]:
        """Whether their slowness vectors agree within their errors and this share of their size."""
        reach = 3 * np.hypot(earlier["error"], arrival["error"]) + share * earlier["slowness"]
        return np.asarray(association.separation(earlier, arrival) < reach)

    def _aftermath(self, tied: Arrivals, arrival: np.void, verdict: Verdict) -> tuple[Arrivals, str]:
        """The arrivals of earlier events that account for this one, and as what."""
        ties = tied[verdict]
        for first in tied[(ties["event"] == tied["key"]) & (ties["distance"] >= phases.NEAR_DEGREES)][::-1]:
            if name := self._echo(first, arrival, first[verdict]):
                return np.array([first]), name
        # A great earthquake grows for some time.
        is_growing = arrival["time"] - tied["time"] < (tied["duration"] + 20 * tied["period"]) * SECOND
        is_fainter = is_growing | ~(arrival["amplitude"] > _LOUDER * ties["loudest"])
        is_alike = self._alike(tied, arrival, _CODA_SPREAD)
        return tied[(ties["coda_until"] > arrival["time"]) & is_fainter & is_alike], CODA

    def _echo(self, first: np.void, arrival: np.void, tie: np.void) -> str | None:
        """The name of the core phase from the far side, if any, that this event would send at this time."""
        along, across = association.vectors(arrival, first["backazimuth"])
        error = 3 * np.hypot(arrival["error"], self._bias)
        if along > 0 or abs(across) > error or arrival["amplitude"] > tie["loudest"]:
            return None
        delays, slownesses = echoes(self._model, float(tie["distance"]), float(tie["depth"]))
        late = (arrival["time"] - first["time"]) / SECOND - delays
        fits = ((np.abs(late) < _ECHO_SECONDS) & (np.abs(along - slownesses) < error)).any(axis=1)
        return phases.ECHOES[fits.argmax()].name if fits.any() else None
