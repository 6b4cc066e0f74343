"""A fibre's channels as an array: placed by a survey or on a line, and chosen by distance and stride."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.array.fibre_route import Floats, Route, check_order, ground_positions, usual_ratio
from streamproc.array.geometry import Epochs, locate, senses_air
from streamproc.assumptions import Finding, assume
from streamproc.errors import UserError, listing
from streamproc.metadata.fibres import NO_MAGNITUDE, SurveyPoint, channel_number, has_fibre_code, is_on_fibre
from streamproc.metadata.station import Station, listed_id
from streamproc.metadata.units import STRAINS, parse_unit
from streamproc.times import format_time

Headers = Mapping[str, Sequence[Station]]

_LINE = (
    "The fibre has no coordinates, so it is taken as a straight line that runs east. A back-azimuth of 270 then means "
    "a wave that travels toward greater distance and 90 one that travels back, and a slowness is that along the fibre. "
    "For true directions, give array.stations a survey: a table with the header distance_m,latitude,longitude."
)
_NUMBERED = Finding(
    "The fibre's channels have numbers but no distances, so they are taken as 1 m apart, and every slowness is wrong "
    "by their true spacing. Give array.stations a survey with the header channel,x_m,y_m.",
    "doubtful",
)
_WOUND = 1.1  # Metres of fibre for one of ground, from which that is worth saying.
_WIDEST_SPACING_M = 200  # Of a fibre's listed channels. Strainmeters stand further apart, or at one point.
_LEAST_CHANNELS = 3
_ROUNDED_STEPS, _MOST = 1.5, 0.75  # Rounded positions may lengthen a step this much, and worse in a few.
_SAME_DISTANCE_M = 0.5  # A twentieth of a short wave.


def laid_out(
    stations: Sequence[Station], headers: Headers, recorded: Collection[str], origin: str
) -> tuple[Sequence[Station], set[str]]:
    """Return the entries with a fibre's channels in place of its survey, and the channels that this leaves out.

    With no entries at all, a fibre is a line.
    """
    points = _survey(stations, headers, recorded)
    if stations and not points:
        return stations, set()
    others = [each for each in stations if not isinstance(each, SurveyPoint) and each.distance_m is None]
    own = {channel: headers.get(channel) or [Station(channel)] for channel in sorted(recorded)}
    channels = [channel for channel, epochs in own.items() if is_on_fibre(epochs[0])]
    _check_unmoved([own[channel] for channel in channels])
    if not points:
        places = _on_a_line([own[channel][0] for channel in channels])
    else:  # Converted recordings may have lost every mark of a fibre but their channels' numbers.
        listed = {each.id for each in others}
        channels = channels or [channel for channel in own if not listed_id(channel, listed)]
        places = _on_the_route(points, [own[channel][0] for channel in channels], origin)
    placed = [Station(channel, **place) for channel, place in places.items()]
    return [*others, *placed], set(channels) - places.keys()


def _check_unmoved(channels: Sequence[Sequence[Station]]) -> None:
    """Refuse headers in which a channel's distance changes. Plain files have been checked, and by their names."""
    for first, *later in channels:
        for each in later:
            if abs((each.distance_m or 0) - (first.distance_m or 0)) > _SAME_DISTANCE_M:
                raise UserError(
                    f"{first.id} moves from {first.distance_m} to {each.distance_m} m along the fibre at "
                    f"{format_time(each.start)}. Run the data before and after that apart."
                )


def _survey(stations: Sequence[Station], headers: Headers, recorded: Collection[str]) -> list[SurveyPoint]:
    """Return the surveyed points. Rows with distances whose ids are no channel's are those of a survey with names."""
    if points := [each for each in stations if isinstance(each, SurveyPoint)]:
        return points
    named = {each.id: each for each in stations if each.distance_m is not None and each.is_from_table}
    has_distances = any(epochs[0].distance_m is not None for epochs in headers.values())
    if len(named) < 2 or not has_distances or any(listed_id(channel, named) for channel in recorded):
        return []
    if fault := next((each.fault for each in stations if each.fault), None):
        raise UserError(fault, "stations")
    return [SurveyPoint(**vars(each), row=f"the point {each.id}") for each in stations if each.distance_m is not None]


def _on_a_line(channels: Sequence[Station]) -> dict[str, dict[str, Any]]:
    distances = {each.id: each.distance_m for each in channels if each.distance_m is not None}
    if not distances:
        numbers = {each.id: channel_number(each.id) for each in channels}
        distances = {channel: float(number) for channel, number in numbers.items() if number is not None}
        if distances:
            assume(_NUMBERED)
    if distances:
        assume(_LINE)
    along = {"y_km": 0.0, "tangent": (1.0, 0.0, 0.0)}
    return {channel: {"x_km": metres / 1000, "distance_m": metres, **along} for channel, metres in distances.items()}


def _on_the_route(points: Sequence[SurveyPoint], channels: Sequence[Station], origin: str) -> dict[str, dict[str, Any]]:
    """Return the place of each channel that the survey gives one, and say which it does not."""
    points, surveyed, distances = _common_distances(points, channels, origin)
    route = Route(points, surveyed)
    is_covered = route.covers(distances)
    is_kept = is_covered & ~route.is_slack[route.legs(distances)]
    extent = f"{surveyed[0]:g} to {surveyed[-1]:g} m"
    if not is_covered.any():
        raise UserError(
            f"{origin} runs from {extent} along the fibre, and the channels from {np.nanmin(distances):g} to "
            f"{np.nanmax(distances):g} m. Give the survey the distances that the recordings have.",
            "stations",
        )
    reasons = [f"{beyond:,} beyond the survey, which runs from {extent}"] if (beyond := (~is_covered).sum()) else []
    if slack := (is_covered & ~is_kept).sum():
        loops = listing((f"{start:g} to {end:g} m" for start, end in route.loops()), 4)
        reasons.append(f"{slack:,} in slack loops, where the fibre is much longer than the ground ({loops})")
    if not is_kept.any():
        mend = "Check the units of the distances and the positions, or survey the fibre's bends."
        raise UserError(f"{origin} places no channel: there are {' and '.join(reasons)}. {mend}", "stations")
    if reasons:
        assume(f"{origin}: of the fibre's {len(channels):,} channels, leaving out {' and '.join(reasons)}.")
    if route.ratio > _WOUND:
        assume(
            f"{origin}: the fibre is {route.ratio:.2f} times as long as the ground, and is taken to be wound or "
            "sinuous throughout. If it has slack loops or corners, survey their ends."
        )
    kept = zip(
        np.flatnonzero(is_kept).tolist(), distances[is_kept].tolist(), route.places(distances[is_kept]), strict=True
    )
    return {channels[row].id: place | {"distance_m": metres} for row, metres, place in kept}


def _common_distances(
    points: Sequence[SurveyPoint], channels: Sequence[Station], origin: str
) -> tuple[Sequence[SurveyPoint], Floats, Floats]:
    """Return the points in rising order, and the metres along the fibre of them and of the channels."""
    surveyed, distances = (np.array([each.distance_m for each in some], float) for some in (points, channels))
    has_survey, has_own = not np.isnan(surveyed).any(), len(channels) > 0 and not np.isnan(distances).any()
    along = surveyed if has_survey and has_own else np.array([each.number for each in points], float)
    if np.isnan(along).any():
        raise UserError(
            f"{origin} places a fibre by distances along it, which the recordings do not have. "
            "Give it a column `channel`, with the numbers in their station codes.",
            "stations",
        )
    check_order(points, along, "distance" if along is surveyed else "channel")
    if along[0] > along[-1]:
        points, surveyed, along = points[::-1], surveyed[::-1], along[::-1]
    if has_survey and has_own:
        _compare_numbers(points, channels, origin)
        return points, surveyed, distances
    numbers = np.array([channel_number(each.id) for each in channels], float)
    if np.isnan(numbers).all():
        message = f"{origin} places a fibre by channel numbers, and no recording's station code ends in a number."
        raise UserError(message, "stations")
    if has_own:
        order = np.argsort(numbers)
        surveyed = _extended(along, numbers[order], distances[order])
    elif not has_survey:  # The spacing is that which most of the ground shows.
        grounds = np.linalg.norm(np.diff(ground_positions(points, along), axis=0), axis=1)
        surveyed = along / usual_ratio(np.diff(along), grounds)
    check_order(points, surveyed, "distance")
    distances = distances if has_own else _extended(numbers, along, surveyed)
    return (points, surveyed, distances) if surveyed[0] < surveyed[-1] else (points[::-1], surveyed[::-1], distances)


def _compare_numbers(points: Sequence[SurveyPoint], channels: Sequence[Station], origin: str) -> None:
    """Say if a survey that has both distances and channel numbers pairs them otherwise than the recordings do."""
    numbered = {each.number: each for each in points if each.number is not None}
    own = {channel_number(each.id): each.distance_m or 0 for each in channels} if numbered else {}
    near = max(np.ptp(list(own.values())) / len(own), _SAME_DISTANCE_M) if own else 0
    for number, metres in own.items():
        if number is not None and (point := numbered.get(number)) and abs(metres - (point.distance_m or 0)) > near:
            message = (
                f"{origin} puts channel {number} at {point.distance_m:g} m along the fibre, and the recordings at "
                f"{metres:g} m. The distances are believed. To go by the numbers, take the distances out of the survey."
            )
            assume(Finding(message, "doubtful"))
            return


def _extended(at: Floats, known: Floats, values: Floats) -> Floats:
    """Interpolate, and go on beyond the ends at the mean slope."""
    slope = (values[-1] - values[0]) / (known[-1] - known[0]) if len(known) > 1 else 1.0
    return np.asarray(np.interp(at, known, values) + slope * (at - np.clip(at, known[0], known[-1])))


def as_fibre(sensors: Sequence[Epochs], recorded: Collection[str]) -> Sequence[Epochs]:
    """Return the sensors with all that a fibre's channels need, if they are such.

    Listed channels with no distances get those along their positions, in the order of their numbers. Those of other
    sensors count only if they run along a path, since a table may give each one's distance from a centre or a shot.
    """
    stations = [epochs[0] for epochs in sensors]
    distances = [each.distance_m for each in stations]
    is_marked = all(has_fibre_code(each.id) or _is_strain(each) for each in stations if each.id in recorded)
    if is_marked and None in distances and len(stations) >= _LEAST_CHANNELS:
        order = np.argsort([channel_number(each.id) or 0 for each in stations], kind="stable")
        if 0 < np.median(steps := _steps(stations, order)) <= _WIDEST_SPACING_M:
            distances = np.r_[0, np.cumsum(steps)][np.argsort(order)].tolist()
    unproven = [row for row, each in enumerate(stations) if distances[row] is not None and not _is_proven(each)]
    plain = set() if is_marked or _run_along_a_path([stations[row] for row in unproven]) else set(unproven)

    def settled(epochs: Epochs, row: int) -> Epochs:
        if (metres := distances[row]) is None:
            return epochs
        return tuple(each.changed(distance_m=None) if row in plain else _as_channel(each, metres) for each in epochs)

    return [settled(epochs, row) for row, epochs in enumerate(sensors)]


def _is_proven(entry: Station) -> bool:
    return bool(entry.tangent or entry.gauge_m) or has_fibre_code(entry.id) or _is_strain(entry)


def _steps(stations: Sequence[Station], order: NDArray[np.intp]) -> Floats:
    """Return the metres of ground from each station to the next in an order."""
    return np.asarray(1000 * np.linalg.norm(np.diff(locate(stations)[0][order], axis=0), axis=1))


def _run_along_a_path(stations: Sequence[Station]) -> bool:
    """Return whether each has a distance of its own, and most are no further from the next than their distances say."""
    if len(stations) < _LEAST_CHANNELS or senses_air(stations):
        return False
    distances = np.array([each.distance_m for each in stations], float)
    lengths = np.diff(distances[order := np.argsort(distances)])
    is_near = _steps(stations, order) <= _ROUNDED_STEPS * lengths
    return bool(lengths.all() and np.median(lengths) <= _WIDEST_SPACING_M and is_near.mean() > _MOST)


def _is_strain(entry: Station) -> bool:
    return bool((unit := parse_unit(entry.units)) and unit.quantity in STRAINS)


def _as_channel(entry: Station, metres: float) -> Station:
    """Strain has one sign whichever way the fibre points, so a dip must not turn it over."""
    is_motion = parse_unit(entry.units) and not _is_strain(entry)
    return entry.changed(distance_m=metres, dip=entry.dip if is_motion else None, amplitude_fault=NO_MAGNITUDE)


def chosen(sensors: Sequence[Epochs], spans: Sequence[tuple[float, float]] | None, stride: int) -> Sequence[Epochs]:
    """Return every `stride`th of a fibre's channels within the spans of distance, and any sensor on no fibre."""
    if not spans and stride == 1:
        return sensors
    distances = np.array([epochs[0].distance_m for epochs in sensors], float)
    if (is_kept := np.isnan(distances)).all():
        message = "these sensors are not a fibre's channels, and have no distances. Choose them with array.channels."
        raise UserError(message, "distance" if spans else "stride")
    is_within = np.zeros(len(sensors), bool) if spans else ~is_kept
    for start, end in spans or ():
        if not (inside := (start <= distances) & (distances <= end)).any():
            before, after = distances[distances < start], distances[distances > end]
            hint = f"They run from {np.nanmin(distances):g} to {np.nanmax(distances):g} m."
            if len(before) and len(after):
                hint = f"The nearest are at {before.max():g} and {after.min():g} m."
            raise UserError(f"no channel in use lies from {start:g} to {end:g} m. {hint}", "distance")
        is_within |= inside
    order = np.argsort(distances, kind="stable")
    is_kept[order[is_within[order]][::stride]] = True
    return [epochs for epochs, keeps in zip(sensors, is_kept.tolist(), strict=True) if keeps]
