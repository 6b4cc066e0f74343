"""Channel epochs: which entry of a station list holds at each time."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from streamproc.assumptions import Finding
from streamproc.errors import UserError
from streamproc.metadata.station import Station, km_between
from streamproc.metadata.units import parse_unit
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

_OVERLAP = Finding("epochs with different values overlap, so at each time the one that began last is used.", "resolved")


class EpochResolver:
    """A resolver of overlapping and moved epochs, for a run during `span` on an array about `size_km` across."""

    def __init__(self, span: tuple[int, int], size_km: float, counts_height: bool) -> None:
        self._span, self._counts_height = span, counts_height
        self._spoiling_km = max(size_km / 20, 1e-4)
        """A move of this many km spoils a beam."""
        self._negligible_km = size_km / 1000
        self._survey_error_km = min(max(0.005, self._negligible_km), self._spoiling_km)
        """Two surveys of one place may differ by this."""

    def resolve(self, channel: str, entries: Sequence[Station], origin: str) -> tuple[Station, ...]:
        """Return a channel's epochs: one entry at a time, in time order, all at the position that the run uses."""
        if fault := next((entry.fault for entry in entries if entry.fault), None):
            raise UserError(fault, "stations")
        if len(entries) == 1:
            return (entries[0] if entries[0].id == channel else entries[0].changed(id=channel),)
        epochs = self._without_overlaps(entries, origin)
        return tuple(epoch.changed(id=channel) for epoch in self._at_one_place(epochs, entries))

    def _without_overlaps(self, entries: Sequence[Station], origin: str) -> list[Station]:
        """Return the entries cut so that one holds at a time.

        The entry that began last rules, or of those the one that ends first. Then the one before it resumes.
        """
        cuts = sorted({time for entry in entries for time in (entry.start, entry.end)})
        epochs: list[Station] = []
        last = None
        for start, end in pairwise(cuts):
            covering = [entry for entry in entries if entry.start <= start < entry.end]
            if not covering or end <= self._span[0] or start >= self._span[1]:
                continue
            ruling = max(covering, key=_precedence)
            rivals = [entry for entry in covering if self._disagree(entry, ruling)]
            if any((rival.start, rival.end) == (ruling.start, ruling.end) for rival in rivals):
                raise UserError(
                    f"{origin} lists {ruling.id} twice, with different values. Keep one, or tell them apart by "
                    "their location, channel or start.",
                    "stations",
                )
            since, assumed = (epochs[-1].start, epochs.pop().assumed) if ruling is last else (start, ruling.assumed)
            epochs.append(replace(last := ruling, start=since, end=end, assumed=assumed + (_OVERLAP,) * bool(rivals)))
        return epochs

    def _apart(self, one: Station, other: Station) -> float:
        heights = [(each.elevation_m or 0) - (each.depth_m or 0) for each in (one, other)]
        return math.hypot(km_between(one, other), self._counts_height * (heights[0] - heights[1]) / 1000)

    def _disagree(self, one: Station, other: Station) -> bool:
        """Return whether two entries contradict each other. A value that one leaves out is no disagreement."""
        gains = [
            each.gain / (unit.size if (unit := parse_unit(each.units)) else 1) for each in (one, other) if each.gain
        ]
        is_regained = len(gains) == 2 and not math.isclose(*gains, rel_tol=1e-3)
        is_tilted = one.dip is not None and other.dip is not None and abs(one.dip - other.dip) > 1
        return is_regained or is_tilted or _is_turned(one, other) or self._apart(one, other) > self._survey_error_km

    def _at_one_place(self, epochs: Sequence[Station], entries: Sequence[Station]) -> list[Station]:
        """Return the epochs at one position, with those from far away marked as faulty.

        A run has one geometry: the first, or after a far move the one that lasts longest.
        """
        place = epochs[0]
        if self._span[1] < LATEST and any(self._apart(epoch, place) > self._spoiling_km for epoch in epochs):
            place = max(epochs, key=lambda each: self._time_at(each, epochs))
        # Listing a fresh survey of the same place must not change the geometry under a running daemon.
        oldest = min(entries, key=lambda entry: entry.start)
        place = oldest if self._apart(oldest, place) <= self._negligible_km else place
        settled = []
        for position, epoch in enumerate(epochs):
            apart, made = self._apart(epoch, place), epoch.placed_like(place)
            if apart > self._survey_error_km or _is_turned(epoch, epochs[0]):
                when = format_time((epoch if position else epochs[1]).start)
                done = (
                    "its samples from the other place are masked"
                    if apart > self._spoiling_km
                    else "its first position is used"
                )
                note = f"moved or turned at {when}, and {done}. Run each side of that time apart."
                assumed = (*made.assumed, Finding(note, "resolved" if apart > self._spoiling_km else "doubtful"))
                made = replace(made, assumed=assumed, fault=note if apart > self._spoiling_km else None)
            settled.append(made)
        return settled

    def _time_at(self, place: Station, epochs: Sequence[Station]) -> int:
        there = [epoch for epoch in epochs if self._apart(epoch, place) <= self._spoiling_km]
        return sum(min(epoch.end, self._span[1]) - max(epoch.start, self._span[0]) for epoch in there)


def nearest_epochs(entries: Sequence[Station], start: int, until: int) -> list[Station]:
    """Return the entries that stand in from `start`, when none holds, stretched up to `until`, when one does.

    They are those that ended last; or, if none holds in the run at all, those that begin first.
    """
    if until - start <= SECOND:  # Lists round their times.
        return []
    if ended := [entry.end for entry in entries if entry.end <= start]:
        nearest, which = [entry for entry in entries if entry.end == max(ended)], "before, which ended"
        time = max(ended)
    elif until == LATEST:
        time = min(entry.start for entry in entries)
        nearest, which = [entry for entry in entries if entry.start == time], "that is first, which begins"
    else:  # The run's own first epoch holds until then.
        return []
    note = Finding(
        f"no epoch holds at {format_time(start)[:19]}, so the one {which} at {format_time(time)[:19]}, is used. Its "
        "position, gain and response may not be those of the data. Check the dates of both.",
        "doubtful",
    )
    ruling = max(nearest, key=_precedence)
    return [replace(ruling, start=min(ruling.start, start), end=until, assumed=(*ruling.assumed, note))]


def _precedence(entry: Station) -> tuple[int, int, bool, bool]:
    return entry.start, -entry.end, entry.response is not None, entry.gain is not None


def _is_turned(one: Station, other: Station) -> bool:
    if one.azimuth is None or other.azimuth is None or abs(one.dip or 0) == 90:
        return False
    return abs((one.azimuth - other.azimuth + 180) % 360 - 180) > 1


def epochs_from_headers(headers: Iterable[Station]) -> list[Station]:
    """Entries from the headers of recordings, each from its recording's start, as epochs that cover all time."""
    by_channel: dict[str, list[Station]] = defaultdict(list)
    for entry in sorted(headers, key=lambda entry: entry.start):
        earlier = by_channel[entry.id]
        if not earlier:
            earlier.append(entry.changed(start=EARLIEST, end=LATEST))
        elif replace(entry, start=earlier[-1].start, end=LATEST) != earlier[-1]:
            earlier[-1] = replace(earlier[-1], end=entry.start if entry.start > EARLIEST else LATEST)
            earlier.append(replace(entry, end=LATEST))
    return [entry for entries in by_channel.values() for entry in entries]
