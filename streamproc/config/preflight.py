"""The preflight check: why a valid configuration may give nothing, or nothing true, for these data."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from streamproc.array.geometry import SensorArray, senses_air
from streamproc.array.geometry_checks import offsets_as_degrees
from streamproc.array.plane import SlownessPlane
from streamproc.config.fibre_sample import sample_fibre
from streamproc.config.plan import Plan
from streamproc.config.sample import Sample, take_sample, unbroken_spans
from streamproc.config.wave_speeds import SOUND_SLOWNESS, check_wave_speeds, has_rival_within
from streamproc.engine.data import Table
from streamproc.engine.node import Node
from streamproc.errors import listing, log, within
from streamproc.io.sources.files import FilesSource
from streamproc.io.sources.stream import StreamSource
from streamproc.theory.aliasing import highest_alias
from streamproc.theory.band_survey import BandSurvey
from streamproc.theory.common_mode import least_spared_slowness
from streamproc.times import SECOND, format_time

Band = tuple[float, float]

_LEAST_CYCLES = 0.1  # Across the array, for the slowest wave at the high corner.
_ALIAS_POWER = 0.8  # A side lobe with this share of the main lobe's power can be taken for it.
_SAMPLED_VALUES = 1_500_000
_MOST_BANDS_SAMPLED = 3
_STRONG_SEMBLANCE = 0.5
_DISTANT_P = 0.04  # s/km, at 90 degrees. A fibre hardly hears a steeper wave.


class _Search(NamedTuple):
    name: str
    array: SensorArray
    band: Band
    max_slowness: float


class _Heard(NamedTuple):
    """The survey of a sample from a search's recorded sensors."""

    array: SensorArray
    sample: Sample
    survey: BandSurvey


def preflight(plan: Plan) -> None:
    """Check a finite run, and warn. A stage may refuse the span, as does a filter whose `train` lies beyond it."""
    for position, node in enumerate(plan.chain.nodes):
        with plan.config.explaining(), within("chain", position):
            node.stage.check_span(plan.span)
    warnings = list(_length_warnings(plan))
    for number, (names, search) in enumerate(_group_searches(list(_searches(plan)))):
        warning = _geometry_warning(search)
        if number < _MOST_BANDS_SAMPLED and (heard := _listen(plan, search, is_suspect=bool(warning))):
            if check_wave_speeds(heard.array, heard.sample, [heard.survey], heard.survey.band):
                break  # The other warnings would follow from the wrong size.
            warning = warning or _slowness_range_warning(plan, search, heard)
        warnings += [f"{names}: {warning}"] if warning else []
    for message in (*warnings, *_common_mode_warnings(plan)):
        log.warning(message)


def explain_empty(plan: Plan, counts: Mapping[str, int]) -> None:
    """Say why, for each stage that gave nothing in a run and that the preflight check did not warn of."""
    valid = plan.pipeline.buffers.tally["valid"]
    for node in plan.chain.nodes:
        names = [name for name in node.outputs if name in plan.chain.written]
        if (
            not names
            or any(counts.get(name) for name in names)
            or _seconds_needed(node) > _longest_unbroken_seconds(plan)
        ):
            continue
        masked = sum(count.sum() for each in plan.chain.nodes for count in each.stage.masked().values())
        table = plan.chain.outputs[names[0]]
        if empty := [name for name in node.stage.tables if not counts.get(name, name not in plan.chain.written)]:
            reason = f"{listing(empty)} has no rows."
        elif masked > valid.sum() / 2:
            reason = f"{masked / valid.sum():.0%} of the samples were masked as faulty."
        elif isinstance(table, Table) and "template" in table.choices:
            reason = "no template matched above the threshold."
        elif isinstance(table, Table) and (table.kind in ("picks", "origins") or node.stage.tables):
            reason = "nothing stood out from the noise. `streamproc init` finds the bands in which the data hold waves."
        else:
            reason = "too few sensors had data at one time, for as long as it needs."
        log.warning(f"{node.name} gave nothing: {reason}")


def _seconds_needed(node: Node) -> float:
    return float(node.stage.least_samples / node.stage.source.grid.rate)


def _longest_unbroken_seconds(plan: Plan) -> float:
    return max((end - start for start, end in unbroken_spans(plan.source, plan.span)), default=0) / SECOND


def _length_warnings(plan: Plan) -> Iterator[str]:
    longest = _longest_unbroken_seconds(plan)
    for node in plan.chain.nodes:
        if (needed := _seconds_needed(node)) > longest:
            yield (
                f"{node.name} can give nothing: it needs {needed:.3g} s of data with no gap, and there are "
                f"{longest:.3g} s. Shorten its window, raise its band or lower max_slowness."
            )


def _common_mode_warnings(plan: Plan) -> Iterator[str]:
    """Yield a warning for each `common_mode` that distorts real waves before a search."""
    cleaners, limits = dict[str, Node](), dict[str, float]()
    for node in plan.chain.nodes:
        if cleaner := node if node.stage.options.type == "common_mode" else cleaners.get(node.input_name):
            cleaners |= dict.fromkeys(node.outputs, cleaner)
            if node.search and (array := cleaner.stage.source.array):
                size = max(array.aperture, array.height)
                limits[cleaner.name] = least_spared_slowness(size, min(node.search.bands))
    for name, limit in limits.items():
        if limit > _DISTANT_P:
            yield (
                f"{name} also removes much of any wave under {limit:.2g} s/km, which is longer than the array. Such "
                "a wave is missed, or its slowness is too high. To measure one, raise the band or leave that stage out."
            )


def _searches(plan: Plan) -> Iterator[_Search]:
    for node in plan.chain.nodes:
        search, source = node.search, node.stage.source
        if search and source.array and source.count > 2:
            for low, high in search.bands:
                yield _Search(node.name, source.array, (low, high), search.max_slowness)


def _group_searches(searches: list[_Search]) -> list[tuple[str, _Search]]:
    """Return each distinct search with the names of its stages, so that those which search alike share a warning."""
    groups: dict[tuple[object, ...], list[_Search]] = {}
    for each in searches:
        groups.setdefault((each.array.ids, each.band, each.max_slowness), []).append(each)
    return [(listing(each.name for each in group), group[0]) for group in groups.values()]


def _geometry_warning(search: _Search) -> str | None:
    """Return a warning if the array cannot resolve the band, or is spatially aliased in it."""
    plane, (low, high), max_slowness = SlownessPlane(search.array), search.band, search.max_slowness
    if (cycles := 2 * plane.radius * max_slowness * high) < _LEAST_CYCLES:
        return (
            f"the array cannot resolve {low:g}-{high:g} Hz. Even a wave of {max_slowness:g} s/km is "
            f"{1 / cycles:.0f} times as long as the array is wide, so directions will mean little. "
            "Raise the band or max_slowness."
        )
    if (alias := highest_alias(plane.positions, search.band, 2 * max_slowness)).power > _ALIAS_POWER:
        return (
            f"{low:g}-{high:g} Hz is aliased. Two waves {alias.slowness:.3g} s/km apart look {alias.power:.0%} alike. "
            f"Lower max_slowness below {alias.slowness / 2:.2g}, or widen the band."
        )
    return None


def _listen(plan: Plan, search: _Search, is_suspect: bool) -> _Heard | None:
    """Return the survey of the middle of a search's band. Data from Python are sampled only for a suspect geometry."""
    rows = [plan.pipeline.buffers.rows[each] for each in search.array.ids if each in plan.source.channels]
    if len(rows) < 3 or (array := plan.array.part(rows)).aperture == 0:
        return None
    is_suspect = is_suspect or bool(offsets_as_degrees(array.stations, are_from_headers=True))
    if not (isinstance(plan.source, FilesSource) or (isinstance(plan.source, StreamSource) and is_suspect)):
        return None
    take = sample_fibre if array.is_fibre else take_sample
    (low, high), sample = search.band, take(plan.source, array, plan.grid, plan.span, _SAMPLED_VALUES)
    middle = np.sqrt(low * high)
    survey = sample.survey((max(low, middle / 2), min(high, 2 * middle)))
    return _Heard(array, sample, survey) if survey else None


def _slowness_range_warning(plan: Plan, search: _Search, listened: _Heard) -> str | None:
    """Return a warning if a sample of the data holds strong coherent waves beyond `max_slowness`."""
    (array, sample, heard), max_slowness, middle = listened, search.max_slowness, np.sqrt(np.prod(search.band))
    is_beyond = heard.slowness > max(1.1 * max_slowness, max_slowness + _LEAST_CYCLES / (middle * array.aperture))
    found = np.flatnonzero(is_beyond & (heard.semblance > _STRONG_SEMBLANCE))
    if not len(found) or heard.significance[found].max() <= 0:  # The significance takes 0.2 s to import SciPy.
        return None
    if not len(found := found[~has_rival_within(max_slowness, sample, heard)[found]]):
        return None
    best = found[heard.significance[found].argmax()]
    time = format_time(plan.span[0] + round(heard.times[best] * SECOND))[:19]
    mend = "Raise it to hear them."
    if senses_air(array.stations) and heard.slowness[best] > SOUND_SLOWNESS[1]:
        mend = "No sound is so slow: the coordinates' columns may be swapped. Raise it only if they are right."
    return (
        f"strong coherent waves lie beyond max_slowness, {max_slowness:g} s/km. One at {time} has "
        f"{heard.slowness[best]:.2g} s/km. {mend}"
    )
