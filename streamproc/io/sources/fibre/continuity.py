"""Consecutive files of one fibre as one stream: what may change between them, and the jitter of their starts."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from streamproc.assumptions import Finding, assume
from streamproc.errors import UserError
from streamproc.io.sources.fibre.seams import Seams
from streamproc.io.sources.recording import Recording
from streamproc.metadata.fibres import is_on_fibre
from streamproc.metadata.station import Station

_SAME_PLACE = 0.1  # Of the channels' spacing.
_CHANGES_SHOWN = 3
_SLIPPING = (
    "of the fibre's files begin just after the one before ends, so the interrogator loses samples or its clock drifts. "
    "Each leaves a gap, at which filters and detectors start afresh. If it is the clock, lock the sampling to GPS."
)


def join_fibre_files(recordings: Sequence[Recording]) -> None:
    """Let each of a fibre's files go on from the one before, and say what changes. Moved channels are refused."""
    files = sorted(filter(is_of_fibre, recordings), key=lambda each: each.pieces["start"].min())
    changes = [change for earlier, later in pairwise(files) for change in changes_between(earlier, later)]
    if changes:
        more = f" There are {len(changes) - _CHANGES_SHOWN} more such changes." * (len(changes) > _CHANGES_SHOWN)
        assume(Finding(" ".join(changes[:_CHANGES_SHOWN]) + more, "doubtful"))
    seams = Seams()
    for file in files:
        file.close_seams(seams.delay_of)
    if seams.slips > 1:  # One is a lost sample, and is counted as any gap is.
        assume(Finding(f"{seams.slips:,} {_SLIPPING}", "doubtful"))


def is_of_fibre(recording: Recording) -> bool:
    return bool(recording.layout) and is_on_fibre(recording.layout[0])


def changes_between(earlier: Recording, later: Recording) -> Iterator[str]:
    """Yield a sentence on each change between two files of a fibre. Raises UserError if they cannot be one stream."""
    before, after = earlier.layout, later.layout
    if before is after:
        return
    between = f"between {earlier.name} and {later.name}"
    by_id = {station.id: station for station in before}
    pairs = [(by_id[station.id], station) for station in after if station.id in by_id]
    old, new = np.array([(one.distance_m, other.distance_m) for one, other in pairs], float).reshape(-1, 2).T
    if not np.allclose(old, new, rtol=0, atol=_SAME_PLACE * _spacing(before), equal_nan=True):
        raise UserError(
            f"the fibre's channels change {between}, from {_extent(before)} to {_extent(after)}. "
            "Channels would change their places, so run the files before and after that apart."
        )
    units = [layout[0].units or "counts" for layout in (before, after)]
    if units[0] != units[1]:
        raise UserError(f"the units change from {units[0]} to {units[1]} {between}. Run the files of each kind apart.")
    if len(before) != len(after) or len(pairs) < len(before):
        yield (
            f"The channel count changes from {len(before):,} to {len(after):,} {between}. The {len(pairs):,} channels "
            "in both keep their places, and the others have a gap."
        )
    if gauges := next(((a.gauge_m, b.gauge_m) for a, b in pairs if a.gauge_m != b.gauge_m), None):
        one, other = (f"{gauge:g} m" if gauge else "none" for gauge in gauges)
        yield (
            f"The gauge length changes from {one} to {other} {between}. They are run as one stream, but amplitudes, "
            "noise and short waves differ across the change."
        )


def _spacing(layout: Sequence[Station]) -> float:
    distances = [each.distance_m for each in layout if each.distance_m is not None]
    return float(np.median(np.abs(np.diff(distances)))) if len(distances) > 1 else 0.0


def _extent(layout: Sequence[Station]) -> str:
    if layout[0].distance_m is None:
        return f"{len(layout):,} channels with no distances"
    return f"{len(layout):,} channels at a spacing of {_spacing(layout):g} m that begin at {layout[0].distance_m:g} m"
