"""Sensor selection: which of the recorded channels make one array."""

import glob
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from streamproc.array.geometry import ONE_POINT_KM, SensorArray
from streamproc.array.selection import ArrayOptions, is_wanted, select_array, wanted_of
from streamproc.config.survey import extent
from streamproc.errors import UserError, listing, suppressing_warnings
from streamproc.io.sources.files import FilesSource
from streamproc.metadata.matching import plain_code, station_codes
from streamproc.metadata.station import Station, ids_of
from streamproc.metadata.units import parse_unit
from streamproc.starter.tuning import TUNING

LEAST_SENSORS = 3
"""The fewest sensors that give a direction in the plane."""

_HORIZONTALS = tuple("NERT12")


@dataclass(frozen=True)
class Selection:
    """The sensors that `init` takes as the array."""

    array: SensorArray
    patterns: list[str] | None
    """The value of `array.channels` that selects it."""
    notes: list[str]
    """What was left out, and how to get it."""


def spacing(array: SensorArray) -> float:
    """Return the median distance from a site to the nearest other, km."""
    sites = np.unique(np.round(array.positions / ONE_POINT_KM), axis=0) * ONE_POINT_KM
    return float(np.median(KDTree(sites).query(sites, k=[2])[0]))


def senses_pressure(array: SensorArray) -> bool | None:
    """Return whether the sensors record pressure, by their units or else their codes; None if neither tells."""
    if sensed := {unit.quantity for station in array.stations if (unit := parse_unit(station.units))}:
        return sensed == {"pressure"}
    instruments = {channel.split(".")[3][1:2] for channel in array.ids}
    return True if instruments == {"D"} else False if instruments & set("HLNP") else None


class SensorSelector:
    """The selection of one array from the recorded channels: one kind of channel, in one cluster of stations.

    `asked` are patterns for the channels to use. They settle which stations belong.
    """

    def __init__(
        self, source: FilesSource, stations: Sequence[Station], paths: Sequence[Path], asked: list[str]
    ) -> None:
        self._source, self._stations, self._paths, self._asked = source, stations, list(paths), asked
        self._recorded = source.channels

    def choose(self) -> Selection:
        located = self._located()
        wanted = wanted_of(located, self._asked or None)
        notes = []
        if lost := wanted_of(self._recorded.keys() - located, self._asked or None):
            notes.append(f"Left out, with no coordinates: {listing(lost)}.")
        chosen = self._one_kind(wanted)
        if len(chosen) < LEAST_SENSORS:
            raise UserError(f"finding directions takes {LEAST_SENSORS} sensors, and there are only {listing(chosen)}.")
        if others := sorted({_code(channel) for channel in set(wanted) - set(chosen)} - set(map(_code, chosen))):
            notes.append(
                f"Left out, as other kinds of channel: {listing(others)}. --channels '*.{others[0]}' takes one."
            )
        if not self._asked and len(groups := _clusters(self._select_quietly(_exactly(chosen)))) > 0:
            far = sorted(set(chosen).difference(*groups))
            chosen = groups[0]
            notes += [
                f"Another array was left out: {_sites(group)}. "
                + " ".join(f"--channels '{each}'" for each in self._patterns(group) or ["*"])
                + " takes it."
                for group in groups[1:]
            ]
            notes += [f"Left out, as far from the rest: {_sites(far)}. --channels '*' keeps them."] if far else []
        patterns = self._patterns(chosen)
        return Selection(self._select(patterns), patterns, notes)

    def _located(self) -> list[str]:
        """Return the recorded channels that have coordinates."""
        codes, lists = station_codes(self._stations), listing(map(str, self._paths), 3)
        if not (located := [each for each in sorted(self._recorded) if plain_code(ids_of(each)[2]) in codes]):
            raise UserError(
                f"{lists} has no coordinates for {listing(sorted(self._recorded))}. Check its station codes."
                if lists
                else "the recordings hold no coordinates. Give --stations with StationXML, FDSN text or a CSV file. "
                "For a fibre's numbered channels, a few rows under the header channel,x_m,y_m are enough."
            )
        for pattern in self._asked:
            if not any(is_wanted(channel, [pattern]) for channel in located):
                raise UserError(f"--channels '{pattern}' matches none of {listing(located)}.")
        try:  # A station may be listed, but not this channel of it, or not at this time.
            return [each for each in self._select_quietly(None).ids if each in self._recorded]
        except UserError:
            return located

    def _select(self, patterns: list[str] | None) -> SensorArray:
        options = ArrayOptions(stations=self._paths or None, channels=patterns)
        return select_array(options, self._stations, self._recorded, extent(self._recorded), self._source.headers)

    def _select_quietly(self, patterns: list[str] | None) -> SensorArray:
        with suppressing_warnings():
            return self._select(patterns)

    def _patterns(self, chosen: list[str]) -> list[str] | None:
        """Return the shortest patterns that select `chosen`, and no listed sensor that has no data."""
        codes = sorted({glob.escape(_code(channel)) for channel in chosen})
        stem = glob.escape(os.path.commonprefix([channel.split(".")[1] for channel in chosen]))  # noqa: RUF071
        for patterns in (self._asked or None, [f"*.*.*.{c}" for c in codes], [f"*.{stem}*.*.{c}" for c in codes]):
            if wanted_of(self._recorded, patterns) == chosen and list(self._select_quietly(patterns).ids) == chosen:
                return patterns
        return _exactly(chosen)

    def _one_kind(self, channels: Sequence[str]) -> list[str]:
        """Return the most numerous kind of vertical or pressure channel; of equals, the slowest that is fast enough."""
        kinds = defaultdict(list)
        for channel in channels:
            if _code(channel)[1:2] == "D" or not _code(channel).endswith(_HORIZONTALS):
                kinds[_code(channel)].append(channel)

        def rate(of_kind: list[str]) -> float:
            return max(self._recorded[of_kind[0]].rates)

        def merit(of_kind: list[str]) -> tuple[bool, bool, float, float]:
            # Other instrument codes are of mass positions, weather and the like.
            is_waveform = _code(of_kind[0])[1:2] in "HLPND"
            size = len(of_kind) + min(rate(of_kind) / TUNING.ample_rate, 1) / 2  # The rate only breaks ties.
            return is_waveform, len(of_kind) >= LEAST_SENSORS, size, -rate(of_kind)

        best, *others = sorted(kinds.values(), key=merit, reverse=True) or [[]]
        for other in others:  # Another model of sensor at further sites is of the same array.
            is_alike = (_code(other[0])[1:2] == "D") == (_code(best[0])[1:2] == "D") and merit(other)[0]
            sites = {channel.rpartition(".")[0] for channel in best}
            is_fast_enough = rate(other) >= TUNING.least_rate_share * rate(best)
            if is_alike and is_fast_enough and not sites & {each.rpartition(".")[0] for each in other}:
                with_other = sorted(best + other)
                best = with_other if self._can_be_matched(with_other) else best
        # Some arrays tell their sensors apart by the channel code.
        return best if len(best) >= LEAST_SENSORS else list(channels)

    def _can_be_matched(self, channels: list[str]) -> bool:
        """Return whether these are one to a station, and all have responses by which to equalise them."""
        try:
            array = self._select_quietly(_exactly(channels))
        except UserError:
            return False
        is_one_a_station = len(array) == len({channel.rsplit(".", 2)[0] for channel in array.ids})
        return is_one_a_station and all(station.response for station in array.stations)


def _clusters(array: SensorArray) -> list[list[str]]:
    """Return the arrays within a wider network, the largest first, by single-linkage clustering.

    The list is empty if the sensors are one array, or hold none.
    """
    tree, near = KDTree(array.positions), spacing(array)
    shorter = TUNING.link_spacings * near
    # The shorter link joins nearly any dense array, whose pairs within the longer would be millions.
    for link in (shorter, max(shorter, min(TUNING.outer_ring_spacings * near, TUNING.outer_ring_km))):
        links = tree.sparse_distance_matrix(tree, link, output_type="coo_matrix")
        count, labels = connected_components(links, directed=False)
        if count == 1:
            return []
    groups = [np.flatnonzero(labels == label).tolist() for label in np.argsort(-np.bincount(labels), kind="stable")]
    groups = [rows for rows in groups if len(rows) >= LEAST_SENSORS]
    if not groups or len(groups[0]) == len(array):
        return []
    is_too_wide = array.aperture > (TUNING.widest_infrasound_km if senses_pressure(array) else TUNING.widest_seismic_km)
    has_outliers = array.aperture > TUNING.outlier_factor * array.part(groups[0]).aperture
    is_apart = has_outliers or (is_too_wide and sum(map(len, groups)) >= TUNING.clustered_share * len(array))
    return [[array.ids[row] for row in rows] for rows in groups] if is_apart else []


def _code(channel: str) -> str:
    return channel.split(".")[3]


def _exactly(channels: Sequence[str]) -> list[str]:
    return list(map(glob.escape, channels))


def _sites(channels: Sequence[str]) -> str:
    return listing(dict.fromkeys(channel.split(".")[1] for channel in channels))
