"""From what the controls ask for, as text and pixels, to an edit. All of this is for the worker thread."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from streamproc.catalog.model import Pick
from streamproc.errors import UserError
from streamproc.report.loading.closeups import value_of
from streamproc.times import DAY, SECOND
from streamproc.viewer.channel import Request, analyst_of
from streamproc.viewer.editing import words
from streamproc.viewer.editing.draft import Draft
from streamproc.viewer.editing.editor import Asker, Editor, Outcome
from streamproc.viewer.editing.measuring import Measured, NoWaveformsError, Selected, SiteMeter
from streamproc.viewer.editing.open_bulletin import OpenBulletin

MeterOf = Callable[[str, str], SiteMeter]
"""From a bulletin's name and a site's code to what measures there. It raises NoWaveformsError if nothing can."""

_CLOCK = re.compile(r"([01]?\d|2[0-3]):([0-5]\d):([0-5]\d(?:\.\d*)?)")
_SHIFT = re.compile(r"[+-](\d+\.?\d*|\.\d+)")
_MICROSECOND = 1000
_FARTHEST_MOVE = 3600 * SECOND
# Judgement: within four periods, or half of the signal, the window of a direction or an amplitude holds the same wave.
_SAME_PERIODS, _USUAL_PERIOD, _MEASURED_PERIODS = 4, 1.0, 8


def carry_out(editor: Editor, request: Request, meter_of: MeterOf, selection: tuple[str, Selected] | None) -> Outcome:
    """Make the edit that is asked for. A `selection` is a site's code, and the span in which a pick is to be added."""
    asker, action = Asker(request["output"], analyst_of(request), int(request["seen"])), request["do"]
    if action in ("undo", "redo"):
        return editor.reverse(asker, request.get("key", ""), undo=action == "undo")
    picks, event, text = request.get("picks", []), request.get("event", ""), str(request.get("text", "")).strip()
    if action == "add":
        if not selection:
            raise UserError("drag across a trace first, from before the onset to after the peak.")
        measured = meter_of(asker.output, selection[0]).measure(selection[1])
        return editor.edit(asker, [], lambda draft, _: draft.add(measured, event), "Add a pick.")

    def move(draft: Draft, bulletin: OpenBulletin) -> None:
        pick = bulletin.pick(picks[0])
        time = (
            round(request["microseconds"]) * _MICROSECOND if "microseconds" in request else typed_onset(text, pick.time)
        )
        draft.move(pick.id, time, _measured_again(draft, bulletin, pick, time, meter_of))

    onset = words.onset(round(request["microseconds"]) * _MICROSECOND) if "microseconds" in request else text
    edits: dict[str, tuple[Callable[[Draft, OpenBulletin], None], str]] = {
        "move": (move, f"Move the onset to {onset}."),
        "name": (
            lambda draft, _: draft.name(picks[0], text),
            f"Name the pick {text}." if text else "Leave its name open.",
        ),
        "assign": (
            lambda draft, _: draft.assign(picks, event),
            f"Give it to the event {event}." if event else "Take it away.",
        ),
        "make": (lambda draft, _: draft.make(picks), "Make a new event of it."),
        "merge": (lambda draft, _: draft.merge(event, request["other"]), f"Merge in the event {request.get('other')}."),
        "depth": (
            lambda draft, _: draft.fix_depth(event, _km(text)),
            f"Fix the depth at {text} km." if text else "Free the depth.",
        ),
        "locate": (lambda draft, _: draft.locate(event), "Locate it again."),
    }
    return editor.edit(asker, picks or list(filter(None, (event, request.get("other")))), *edits[action])


def typed_onset(text: str, now: int) -> int:
    """Return the onset that a time of day, or seconds after a sign, makes of this one. It may be over midnight."""
    text = text.replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if _SHIFT.fullmatch(text) and abs(float(text)) < DAY / SECOND:
        return now + round(float(text) * SECOND / _MICROSECOND) * _MICROSECOND
    if not (found := _CLOCK.fullmatch(text)):
        raise UserError("an onset is a time of day, such as 03:07:51.25, or seconds after a sign, such as +0.25.")
    seconds = 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3])
    return now + (round(seconds * SECOND / _MICROSECOND) * _MICROSECOND - now + DAY // 2) % DAY - DAY // 2


def _km(text: str) -> float | None:
    try:
        return float(text.replace(",", ".")) if text else None
    except ValueError:
        raise UserError("a depth is a number of km. Empty the box to free it.") from None


def _measured_again(draft: Draft, bulletin: OpenBulletin, pick: Pick, time: int, meter_of: MeterOf) -> Measured | None:
    """Return what is measured at a new onset, if that is so far from the old one that it may be another wave."""
    if abs(time - pick.time) > _FARTHEST_MOVE:
        raise UserError("an onset may move by an hour at most.")
    table = bulletin.picks
    row = table.rows[table.place_of[pick.id]] if pick.id in table.place_of else None
    duration, low, high = (0 if row is None else value_of(row, name) for name in ("duration", "band_low", "band_high"))
    period = pick.period if pick.period > 0 else 1 / math.sqrt(low * high) if low else _USUAL_PERIOD
    if abs(time - pick.time) <= SECOND * max(_SAME_PERIODS * period, duration / 2):
        return None
    selected = Selected((time, time + round(_MEASURED_PERIODS * period * SECOND)), keeps_onset=True)
    try:
        meter = meter_of(bulletin.name, pick.site.code if pick.site else "")
        return meter.measure(replace(selected, band=(low, high)) if 0 < low < high else selected)
    except NoWaveformsError as error:
        draft.remarks.append(f"Its direction and amplitudes are still those of the old onset, as {error.message}")
        return None
