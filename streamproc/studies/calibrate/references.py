"""The reference arrivals of a run: the picks that `compare` matches, each with its measured and its true slowness."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from streamproc.array.calibration import vectors_of
from streamproc.array.plane import line_azimuth
from streamproc.array.sphere import Floats
from streamproc.catalog.covers import cover_of
from streamproc.catalog.grades import DOUBTFUL
from streamproc.catalog.ids import ID
from streamproc.catalog.measured import as_measured
from streamproc.catalog.run import Run
from streamproc.errors import UserError
from streamproc.studies.compare import CompareOptions, compare
from streamproc.times import parse_time

_SAME_PATH = 0.01  # s/km. An event's phases that are nearer than this, as P and pP are, tell the same thing twice.


@dataclass(frozen=True, eq=False)
class Reference:
    """One matched pick. Slowness vectors are east and north, in s/km."""

    run: Run
    bulletin: str
    pick_id: str
    time: int
    event: str
    """What all phases of one source share, in whichever run."""
    phase: str
    measured: Floats
    true: Floats
    error: float
    """Of each component of `measured`, as the detector states it, or 0."""
    snr: float
    band: tuple[float, float] | None
    is_covered: bool


def references_of(run: Run, catalogue: Path, options: CompareOptions) -> tuple[list[Reference], int]:
    """Return a run's reference arrivals, and how many sources it should have heard."""
    _check(run)
    scored = compare(run.directory, catalogue, options).numbers
    bulletin, sources = scored["bulletin"], {each["source"]: each for each in scored["sources"]}
    if "array" in run.record["outputs"][bulletin]:
        raise UserError(
            f"'{bulletin}' in {run.directory} is from one of several separate arrays. Replay that array alone, with "
            "array.channels, and calibrate on that run. The file then serves here too."
        )
    matches = {each["id"]: each for each in scored["picks"] if each["source"] in sources and _is_usable(each)}
    found = []
    for row in (row for day in run.days(bulletin) for row in day[np.isin(day[ID], list(matches))]):
        match = matches[str(row[ID])]
        source = sources[match["source"]]
        found.append(_reference(run, bulletin, row, match, source.get("origin") or source["due"]))
    return found, len(sources)


def distinct(references: Iterable[Reference]) -> list[Reference]:
    """Return the references in time order, with only the first of an event's that have about one true slowness."""
    kept: dict[str, list[Reference]] = {}
    for each in sorted(references, key=lambda each: each.time):
        earlier = kept.setdefault(each.event, [])
        if all(np.hypot(*(each.true - other.true)) > _SAME_PATH for other in earlier):
            earlier.append(each)
    return sorted((each for phases in kept.values() for each in phases), key=lambda each: each.time)


def _check(run: Run) -> None:
    sensors = (run.record["array"] or {}).get("sensors", ())
    flat = np.unique(np.reshape([(each["east_km"], each["north_km"]) for each in sensors], (-1, 2)), axis=0)
    if len(flat) < 3 or line_azimuth(flat) is not None:
        raise UserError(
            f"the run in {run.directory} has no array that measures a slowness vector: that takes three sensors or "
            "more, not on a line. Name the output of an array's replay or daemon."
        )


def _is_usable(match: Mapping[str, Any]) -> bool:
    """Return whether a scored pick is a sure arrival with a whole true vector. Sound from an event has none."""
    is_matched = match["status"] in ("first", "later") and match["grade"] not in DOUBTFUL
    return is_matched and math.isfinite(match["backazimuth_residual"] + match["slowness_residual"])


def _reference(run: Run, bulletin: str, row: np.void, match: Mapping[str, Any], event: str) -> Reference:
    true = (match[name] - match[f"{name}_residual"] for name in ("backazimuth", "slowness"))
    backazimuth, slowness = as_measured(row)
    error = np.fmax(match["slowness_error"], np.radians(match["backazimuth_error"]) * slowness)
    has_band = {"band_low", "band_high"} <= set(row.dtype.names or ()) and row["band_high"] > row["band_low"] > 0
    return Reference(
        run=run,
        bulletin=bulletin,
        pick_id=match["id"],
        time=parse_time(match["time"]),
        event=event,
        phase=match["phase"],
        measured=vectors_of(backazimuth, slowness),
        true=vectors_of(*true),
        error=float(np.nan_to_num(error)),
        snr=float(np.nan_to_num(match["snr"])),
        band=(float(row["band_low"]), float(row["band_high"])) if has_band else None,
        is_covered=cover_of(row) is not None,
    )
