"""The route of a fibre between its surveyed points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import locate
from streamproc.errors import UserError
from streamproc.metadata.fibres import SurveyPoint

Floats = NDArray[np.float64]

# Judgements. A cable that winds about its trench is up to a fifth longer; one of fibre wound at 45 degrees, 1.41 times.
_SLACK = 1.25
"""A leg holds a slack loop if it has this many times the usual length of fibre for its ground."""
_MOST_USUAL = 1.5  # Metres of fibre for one of ground.
_STRETCH, _SURVEY_ERROR_M = 1.1, 10
"""The ground may seem longer than the fibre by this factor, and by the error of a handheld receiver."""
_LEAST_LEG_M = 10  # A shorter leg's length and direction are judged over this much fibre, for its ends are rounded.
_NEAR_M = 0.05  # A channel this near a surveyed point is at it.
_FIELDS = ("latitude", "longitude", "x_km", "y_km", "elevation_m", "depth_m")


def check_order(points: Sequence[SurveyPoint], along: Floats, name: str) -> None:
    """Refuse a survey whose distances or channel numbers neither rise nor fall throughout."""
    steps = np.diff(along) * (1 if along[-1] >= along[0] else -1)
    if len(wrong := np.flatnonzero(steps <= 0)):
        before, at = along[wrong[0] : wrong[0] + 2]
        fault = "is there twice" if at == before else f"follows {before:g}"
        raise UserError(
            f"{points[wrong[0] + 1].row}: the {name} {at:g} {fault}. List each point once, in order along the fibre. "
            "The two ends of a slack loop have one position and two distances.",
            "stations",
        )


def ground_positions(points: Sequence[SurveyPoint], along: Floats) -> Floats:
    """Return the points' positions in metres east, north and up, (points, 3)."""
    columns = _columns(points, along)
    up = columns.get("elevation_m", 0 * along) - columns.get("depth_m", 0)
    return np.column_stack([1000 * locate(points)[0][:, :2], up])


def _columns(points: Sequence[SurveyPoint], along: Floats) -> dict[str, Floats]:
    """Return the coordinates that the points have. A height that only some have is interpolated for the others."""
    columns = {}
    for name in _FIELDS:
        values = np.array([getattr(point, name) for point in points], float)
        if (is_known := ~np.isnan(values)).any():
            columns[name] = np.interp(along, along[is_known], values[is_known])
    if "longitude" in columns:
        columns["longitude"] = np.unwrap(columns["longitude"], period=360)
    return columns


def usual_ratio(lengths: Floats, grounds: Floats) -> float:
    """Return the fibre that most of the ground has for each metre: the median of the legs, weighted by their ground."""
    ratios = lengths / np.maximum(grounds, 1e-9)
    order = np.argsort(ratios)
    return float(ratios[order][np.searchsorted(np.cumsum(grounds[order]), grounds.sum() / 2)])


class Route:
    """Straight legs between surveyed points, whose `distances` along the fibre rise and are in metres."""

    def __init__(self, points: Sequence[SurveyPoint], distances: Floats) -> None:
        self.distances, self._columns = distances, _columns(points, distances)
        positions, lengths = ground_positions(points, distances), np.diff(distances)
        grounds = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        _check_lengths(points, lengths, grounds, "the point before")
        _check_lengths(
            points,
            distances[1:] - distances[0],
            np.linalg.norm(positions[1:] - positions[0], axis=1),
            "the first point",
        )
        widening = np.maximum(_LEAST_LEG_M - lengths, 0) / 2
        ends = np.clip([distances[:-1] - widening, distances[1:] + widening], distances[0], distances[-1])
        chords = np.column_stack([np.diff(np.interp(ends, distances, each), axis=0)[0] for each in positions.T])
        spans, reaches = ends[1] - ends[0], np.linalg.norm(chords, axis=1)
        self._tangents = chords / np.maximum(reaches, 1e-9)[:, None]
        self.ratio = min(max(usual_ratio(spans, reaches), 1), _MOST_USUAL)
        """The usual metres of fibre for one of ground."""
        self.is_slack = (lengths > _SLACK * self.ratio * grounds) & (spans > _SLACK * self.ratio * reaches)
        """For each leg."""

    def covers(self, distances: Floats) -> NDArray[np.bool_]:
        return np.asarray(np.abs(distances - np.clip(distances, self.distances[0], self.distances[-1])) <= _NEAR_M)

    def legs(self, distances: Floats) -> NDArray[np.intp]:
        """Return the leg on which each distance lies. At a point that is the next, unless the next is slack."""
        before, after = (
            np.clip(np.searchsorted(self.distances, distances + near) - 1, 0, len(self.is_slack) - 1)
            for near in (-_NEAR_M, _NEAR_M)
        )
        return np.where(self.is_slack[after], before, after)

    def loops(self) -> Floats:
        """Return the distances at which each stretch of slack legs begins and ends, (loops, 2)."""
        return self.distances[np.flatnonzero(np.diff(np.r_[False, self.is_slack, False]))].reshape(-1, 2)

    def places(self, distances: Floats) -> list[dict[str, Any]]:
        """Return the position and the tangent at each distance, as fields of a Station."""
        columns = {name: np.interp(distances, self.distances, values) for name, values in self._columns.items()}
        if "longitude" in columns:
            columns["longitude"] -= 360 * np.round(columns["longitude"] / 360)
        tangents = map(tuple, self._tangents[self.legs(distances)].tolist())
        rows = zip(*(values.tolist() for values in columns.values()), tangents, strict=True)
        unset, names = dict.fromkeys(_FIELDS), (*columns, "tangent")
        return [unset | dict(zip(names, row, strict=True)) for row in rows]


def _check_lengths(points: Sequence[SurveyPoint], lengths: Floats, grounds: Floats, other: str) -> None:
    if len(wrong := np.flatnonzero(grounds > _STRETCH * lengths + _SURVEY_ERROR_M)):
        at = wrong[0]
        raise UserError(
            f"{points[at + 1].row}: it is {grounds[at]:,.0f} m from {other}, with only {lengths[at]:,.6g} m of fibre "
            "between them. Mend the position or the distance, or give its unit, as in distance_km or x_m.",
            "stations",
        )
