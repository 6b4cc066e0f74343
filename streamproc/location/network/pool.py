"""The recent picks of one medium, their sites, and the rate at which each site makes picks by chance."""

import math
from itertools import takewhile

import numpy as np

from streamproc.array.sphere import Floats
from streamproc.catalog.grades import CLEAR, CONTINUATION, WEAK
from streamproc.catalog.model import Pick, Site
from streamproc.location.locator.globe import frames_of, vector_of
from streamproc.location.locator.names import says_nothing
from streamproc.location.locator.tuning import TUNING as LOCATOR
from streamproc.location.network.tables import Medium
from streamproc.location.network.tuning import TUNING, Timing
from streamproc.location.source_grid import Indices
from streamproc.times import SECOND
from streamproc_kernels.association import PICK, SITE, chance_rates

_DOUBTS = {CLEAR: TUNING.clear_doubt, WEAK: TUNING.weak_doubt}
_USELESS_DEGREES = 90  # A back-azimuth with such an error is a placeholder.
_SHORTEST_SPAN = 0.05  # Of the memory.
_FIRST_HINT = 1.0  # A pick is a seed unless its hint speaks against a first arrival.


class Pool:
    """`rows` has a PICK record for each pick, by site and time. Rows move at each `refresh`, and numbers do not."""

    def __init__(self, medium: Medium, timing: Timing, epoch: int) -> None:
        self.medium, self.timing, self.epoch = medium, timing, epoch
        self.rows = np.zeros(0, PICK)
        self.sites = np.zeros(0, SITE)
        self.frames = np.zeros((0, 3, 3))
        self.scales = np.ones(medium.tables.arrivals.shape[1])
        """The factors on the variance of travel times, by the tables' columns."""
        self.direction_scales = np.ones((0, 2))
        """By site: the factors that are in its rows' variances of back-azimuth and slowness."""
        self.settled = -math.inf
        """Picks before this time have been reported."""
        self.starts = np.zeros(1, np.int64)
        self.picks: dict[int, Pick] = {}
        """By number, until they are reported."""
        self._site_numbers: dict[Site, int] = {}
        self._fresh: list[tuple[float, ...]] = []
        self._count = 0
        self._span = timing.window

    def seconds(self, time: int) -> float:
        return (time - self.epoch) / SECOND

    def add(self, pick: Pick, site: Site, hint: int) -> None:
        """Hold a pick for the next `refresh`."""
        is_onset = pick.grade != CONTINUATION
        values = {
            "number": self._count,
            "site": self._number_of(site),
            "hint": hint,
            "time": self.seconds(pick.time),
            "time_variance": _stated(pick.time_error, LOCATOR.onset_error) ** 2,
            **_direction(pick, site),
            "doubt": _doubt(pick),
            "is_taken": not is_onset,
            "is_seed": is_onset and self.medium.tables.hints[hint, 0] >= _FIRST_HINT,
        }
        self._fresh.append(tuple(values.get(name, 0) for name in PICK.names or ()))
        self.picks[self._count] = pick
        self._count += 1

    def hint_of(self, pick: Pick) -> int | None:
        """Return the row of the hints for a pick that is about to be added, or None if its phase has no curve."""
        return self.medium.hint_of("P" if self._breaks_silence(pick) else pick.phase)

    def _breaks_silence(self, pick: Pick) -> bool:
        """Return whether a nameless pick is too loud to be a later phase, as its site has just had nothing like a P."""
        if not (says_nothing(pick.phase) and pick.snr >= LOCATOR.loud_snr):
            return False
        since = pick.time - self.timing.window * SECOND
        recent = takewhile(lambda other: other.time > since, reversed(self.picks.values()))
        return not any(other.site == pick.site and not other.snr < TUNING.first_snr for other in recent)

    def refresh(self, now: float) -> None:
        """Take in the new picks, forget the old, and measure the rates of chance picks."""
        is_kept = (self.rows["time"] >= now - self.timing.memory) | ~self.rows["is_reported"]
        _scale_directions(fresh := np.array(self._fresh, PICK), self.direction_scales)
        rows = np.concatenate([self.rows[is_kept], fresh])
        self.rows, self._fresh = rows[np.lexsort((rows["number"], rows["time"], rows["site"]))], []
        self.starts = self.rows["site"].searchsorted(np.arange(len(self.sites) + 1))
        if len(rows):
            # A short file says little of the rate, and must not seem as busy as its one event.
            self._span = max(float(np.ptp(rows["time"])), _SHORTEST_SPAN * self.timing.memory)
            pending = np.flatnonzero(~self.rows["is_reported"] & ~self.rows["is_taken"])
            self.rows["chance"][pending] = self.chances(pending, are_one_event=False)

    def chances(self, rows: Indices, are_one_event: bool) -> Floats:
        """Return the picks a second like each of these that its site makes by chance.

        If they `are_one_event`, they are no sign of chance, and the rate includes what earlier picks bring on.
        """
        is_own, rates = np.zeros(len(self.rows), bool), np.empty((len(rows), 3))
        is_own[rows] = are_one_event
        # Where no third site bears them out, later picks must also be likelier than the coda of the first.
        own_coda = are_one_event and len(np.unique(self.rows["site"][rows])) <= TUNING.few_sites
        chance_rates(self.rows, self.starts, rows, is_own, own_coda, float(self.timing.lag), rates)
        count, likeness, following = rates.T
        # A site that has shown no chance picks may well have as many as the others, up to one.
        sites = len(self.live_sites())
        others = np.count_nonzero(~self.rows["is_taken"]) - (len(rows) if are_one_event else sites)
        rate = (count + np.clip(others / max(sites, 1), 0, 1)) / self._span + TUNING.quietest_rate / self.timing.memory
        doubt, share = self.rows["doubt"][rows], are_one_event * TUNING.following
        # A high SNR sets a pick apart from the noise, but not from a coda, whose swells may be loud.
        return np.asarray(
            (1 - share) * rate * likeness * doubt + share * following * np.maximum(doubt, TUNING.clear_doubt)
        )

    def set_direction_scales(self, scales: Floats) -> None:
        _scale_directions(self.rows, scales / self.direction_scales)
        self.direction_scales = scales

    def live_sites(self) -> Indices:
        """Return the sites that have a pick in memory. The silence of any other says nothing."""
        return np.flatnonzero(self.starts[1:] > self.starts[:-1])

    def rows_of(self, numbers: Indices) -> Indices:
        order = np.argsort(self.rows["number"])
        return order[self.rows["number"][order].searchsorted(numbers)]

    def _number_of(self, site: Site) -> int:
        if site not in self._site_numbers:
            self._site_numbers[site] = len(self.sites)
            frame = frames_of(vector_of(*np.nan_to_num([site.latitude, site.longitude])))
            self.frames = np.concatenate([self.frames, frame[None]])
            height = 0.0 if site.is_acoustic else np.nan_to_num(site.elevation_m) / 1000
            self.sites = np.append(self.sites, np.array([(height, 1.0)], SITE))
            self.direction_scales = np.vstack([self.direction_scales, np.ones(2)])
        return self._site_numbers[site]


def _scale_directions(rows: np.ndarray, factors: Floats) -> None:
    rows["azimuth_variance"] *= factors[rows["site"], 0]
    rows["slowness_variance"] *= factors[rows["site"], 1]


def _doubt(pick: Pick) -> float:
    """Return the factor on the rate of chance picks for one of this grade and SNR."""
    by_snr = (TUNING.doubtful_snr / pick.snr) ** 2 if pick.snr > TUNING.doubtful_snr else 1.0
    return _DOUBTS.get(pick.grade, 1.0) * max(by_snr, TUNING.least_snr_doubt)


def _stated(error: float, default: float) -> float:
    return error if 0 < error < math.inf else default


def _direction(pick: Pick, site: Site) -> dict[str, float]:
    """Return the fields of a PICK that hold its back-azimuth and slowness, with the errors of its site and path."""
    found = {"azimuth_variance": math.inf, "slowness_variance": math.inf}
    bias, has_slowness = _stated(site.slowness_bias, LOCATOR.slowness_bias), 0 < pick.slowness < math.inf
    if has_slowness and not site.is_acoustic:
        own = _stated(pick.slowness_error, LOCATOR.slowness_error)
        variance = own**2 + bias**2 + (TUNING.slowness_share * pick.slowness) ** 2
        found.update(slowness=pick.slowness, slowness_variance=variance)
    default = LOCATOR.sound_backazimuth_error if site.is_acoustic else LOCATOR.backazimuth_error
    if math.isfinite(pick.backazimuth) and (own := _stated(pick.backazimuth_error, default)) < _USELESS_DEGREES:
        variance = math.radians(math.hypot(own, TUNING.turn_degrees)) ** 2
        variance += (bias / pick.slowness) ** 2 if has_slowness else 0
        angle = math.radians(pick.backazimuth)
        found.update(north=math.cos(angle), east=math.sin(angle), azimuth_variance=variance)
    return found
