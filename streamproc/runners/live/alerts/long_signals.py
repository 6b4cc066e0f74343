"""Rules with `lasting`: rows that follow each other are one signal, which alerts as it begins, goes on and ends.

Taking a row again changes nothing, so a restart need not know which rows it has seen.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from streamproc.array.sphere import wrapped
from streamproc.config.alert_options import RuleOptions
from streamproc.runners.live.alerts import wording
from streamproc.runners.live.alerts.tables import Cells, WatchedTable
from streamproc.times import SECOND

_ONE_SOURCE_DEGREES = 20.0  # Judgement: twice the scatter that `pmcc` allows within a family.
_REMEMBERED_ENDS = 200


@dataclass
class Signal:
    """A run of rows from one direction. Its numbers are those of its largest row, and None where undefined."""

    target: str
    start: int
    until: int
    backazimuth: float | None = None
    slowness: float | None = None
    amplitude: float | None = None
    told_until: int | None = None
    """Its `until` at its last alert."""
    has_ended: bool = False


def extend(rule: RuleOptions, signals: list[Signal], cells: Cells, target: str, may_begin: bool) -> Signal | None:
    """Add a row to the signal that it is part of, or else begin one with it. Return that signal, unless it is over."""
    start, seconds = cells.onset, cells.number("duration")
    until = start + (round(seconds * SECOND) if seconds > 0 else 0)
    backazimuth, slowness, amplitude = (_defined(cells.number(n)) for n in ("backazimuth", "slowness", "amplitude"))
    alike = [each for each in signals if each.target == target and (target or _is_from(each, backazimuth))]
    if any(each.has_ended and each.start <= start <= each.until for each in alike):
        return None
    signal = next((each for each in alike if not each.has_ended and each.start <= start), None)
    if signal is None:
        if not may_begin:
            return None
        signals.append(signal := Signal(target, start, until))
    signal.until = max(signal.until, until)
    if signal.amplitude is None or (amplitude is not None and amplitude > signal.amplitude):
        signal.backazimuth, signal.slowness, signal.amplitude = backazimuth, slowness, amplitude
    return signal


def news_of(rule: RuleOptions, signal: Signal, table: WatchedTable) -> Iterator[str]:
    """Yield the alert, if any, that a signal has lasted long enough for."""
    is_first = signal.told_until is None
    since, needed = (signal.start, rule.lasting or 0) if signal.told_until is None else (signal.told_until, rule.repeat)
    if signal.until - since >= needed * SECOND:
        signal.told_until = signal.until
        yield _describe(signal, table, "A signal {}is under way." if is_first else "The signal {}goes on.")


def end_quiet(rule: RuleOptions, signals: list[Signal], complete: int, table: WatchedTable) -> Iterator[str]:
    """End the signals that no row can extend, as all those that begin before the time `complete` have come."""
    for signal in [each for each in signals if not each.has_ended and complete > end_of(rule, each)]:
        signal.has_ended = True
        if signal.told_until is None:
            signals.remove(signal)
        else:
            yield _describe(signal, table, "The signal {}has ended.")
    for forgotten in [each for each in signals if each.has_ended][:-_REMEMBERED_ENDS]:
        signals.remove(forgotten)


def end_of(rule: RuleOptions, signal: Signal) -> int:
    """Return the latest time at which a row may begin and still be part of this signal."""
    return signal.until + round(rule.quiet * SECOND)


def _defined(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _is_from(signal: Signal, backazimuth: float | None) -> bool:
    if signal.backazimuth is None or backazimuth is None:
        return True
    return abs(float(wrapped(backazimuth - signal.backazimuth))) <= _ONE_SOURCE_DEGREES


def _describe(signal: Signal, table: WatchedTable, news: str) -> str:
    backazimuth, slowness, amplitude = (
        math.nan if each is None else each for each in (signal.backazimuth, signal.slowness, signal.amplitude)
    )
    which = wording.sentences(f"at {table.site}" if table.site else "", wording.near("from", signal.target))
    length, size = wording.duration((signal.until - signal.start) / SECOND), wording.amplitude(amplitude, table.units)
    return wording.sentences(
        news.format(which and f"{which} "),
        f"It began at {wording.moment(signal.start)}, and had lasted {length} when last detected, "
        f"at {wording.clock(signal.until)}.",
        wording.clauses(size and f"amplitude up to {size}", wording.direction(backazimuth, math.nan, slowness)),
    )
