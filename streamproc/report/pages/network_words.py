"""What both pages say of a network's event: its heading, its phases, and what its record section leaves out."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.catalog.arrivals import CODA, arrivals_of, is_acoustic
from streamproc.catalog.edits import Review
from streamproc.catalog.ids import ID
from streamproc.catalog.model import Event, Origin
from streamproc.catalog.rows import Rows, joined, with_columns
from streamproc.errors import listing as some_of
from streamproc.report.loading.network_folder import phase_rows
from streamproc.report.loading.record_section import MOST_TRACES, RecordSection
from streamproc.report.pages.listings import ASSOCIATIONS, Column, listing
from streamproc.report.pages.rendering import cell
from streamproc.times import format_time

_KM_WITHIN_DEGREES = 10
_AWAY_KM = Column("distance", "Away, km")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def heading(event: Event) -> str:
    """Return an event's time, place and size."""
    origin = event.origin
    words = [f"{format_time(origin.time)[:22].replace('T', ' ')} UTC"]
    if math.isfinite(origin.latitude):
        decimals = 4 if origin.ellipse_minor_km < 1 else 3 if origin.ellipse_minor_km < 10 else 2
        north, east = (f"{abs(each):.{decimals}f}°" for each in (origin.latitude, origin.longitude))
        words[0] += f" at {north}{'NS'[origin.latitude < 0]} {east}{'EW'[origin.longitude < 0]}"
    words += [f"{event.magnitude.type} {event.magnitude.value:.1f}"] if event.magnitude else []
    return ", ".join(words + [f"near {event.target}"] * bool(event.target))


def particulars(event: Event) -> str:
    """Return how well an event is known, in sentences."""
    origin = event.origin
    words = ["A manual origin."] * origin.is_manual
    if is_acoustic(event):
        words.append("A source of sound, taken to be at the surface.")
    elif math.isfinite(origin.depth):
        words.append(f"{depth_in_words(origin)}.")
    if origin.ellipse_major_km > 0:
        axes = f"{cell(origin.ellipse_major_km, 3)} and {cell(origin.ellipse_minor_km, 3)} km"
        words.append(f"The 90 % ellipse has half axes of {axes}, and strikes {origin.ellipse_azimuth:.0f}°.")
    if math.isfinite(origin.origin_error):
        words.append(
            f"The origin time has a standard error of {cell(origin.origin_error, 2 + (origin.origin_error >= 99))} s."
        )
    if math.isfinite(origin.azimuthal_gap):
        words.append(f"The azimuthal gap is {origin.azimuthal_gap:.0f}°.")
    if codas := sum(each.phase == CODA for each in event.associations):
        words.append(f"Its coda has {counted(codas, 'more pick')}.")
    return " ".join(words)


def depth_in_words(origin: Origin) -> str:
    fit = f" ({_km(origin.depth_min)} to {_km(origin.depth_max)} km fit)" * (origin.depth_max > origin.depth_min)
    how = " by default" if origin.has_default_depth else ", as fixed" * origin.has_fixed_depth
    return f"{_km(origin.depth)} km deep{how}{fit}"


def _km(depth: float) -> str:
    return f"{depth:.0f}" if abs(depth) >= 10 or depth == round(depth) else f"{depth:.1f}"


def phase_listing(event: Event, reviews: Mapping[str, Review]) -> dict[Column, list[str]]:
    """Return the cells of an event's named picks, nearest first. `reviews` are by pick id."""
    return phase_table(event, reviews, with_coda=False)[1]


def phase_table(event: Event, reviews: Mapping[str, Review], with_coda: bool) -> tuple[Rows, dict[Column, list[str]]]:
    """Return the rows of such a listing, and its cells. Any coda comes last."""
    if not event.associations:
        return joined(), {}
    whole = {each.pick.id: each.association for each in arrivals_of(event)}
    rows = phase_rows(replace(event, associations=tuple(whole.get(each.pick_id, each) for each in event.associations)))
    rows = rows if with_coda else rows[rows["phase"] != CODA]
    rows, columns = rows[np.lexsort((rows["time"], rows["distance"], rows["phase"] == CODA))], ASSOCIATIONS
    if is_acoustic(event) or np.nanmax(rows["distance"], initial=0) <= _KM_WITHIN_DEGREES:
        rows = with_columns(rows, distance=rows["distance"] * KM_A_DEGREE)
        columns = [_AWAY_KM if each.name == _AWAY_KM.name else each for each in columns]
    # A single station measures no direction, so none was set aside.
    unmeasured = {f"{n}_weight": np.isnan(rows[f"{n}_residual"]) for n in ("backazimuth", "slowness")}
    rows = with_columns(rows, **{name: np.where(lacks, np.nan, rows[name]) for name, lacks in unmeasured.items()})
    verdicts = [reviews.get(name, Review()).verdict for name in rows[ID].tolist()]
    return rows, listing(columns, rows) | ({Column("review", "Review"): verdicts} if any(verdicts) else {})


def section_notes(section: RecordSection) -> list[str]:
    """Return sentences on the sites that a section lacks, on those with no pick, and on those with no waveform."""
    notes, silent, missing = [], defaultdict(list), defaultdict(list)
    if len(section.rows) < section.count:
        first, last = (section.page * MOST_TRACES + each for each in (1, len(section.rows)))
        notes.append(f"These are sites {first} to {last} of {section.count:,}, the nearest with picks first.")
    if section.other_kind:
        kind = "seismic" if is_acoustic(section.event) else "microphone"
        notes.append(f"Not shown: {counted(section.other_kind, f'{kind} site')}, which cannot have a pick of it.")
    for row in section.rows:
        if not row.picks:
            silent[row.search].append(row.site.code)
        if row.trace.missing:
            missing[row.trace.missing].append(row.site.code)
    for search, codes in silent.items():
        notes.append(
            f"No pick at {some_of(codes, 12)}" + (f" (second search: {search.rstrip('.')})." if search else ".")
        )
    return notes + [f"No waveform at {some_of(codes, 12)}: {reason}" for reason, codes in missing.items()]
