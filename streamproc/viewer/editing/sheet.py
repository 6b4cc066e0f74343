"""What the editing controls show of the chosen pick and event, and of the history, as plain values."""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.catalog.amendments import Amendment, History
from streamproc.catalog.arrivals import CODA, UNNAMED
from streamproc.catalog.ids import ID
from streamproc.catalog.model import Event, Pick
from streamproc.catalog.pick_files.reading import FOLLOWERS
from streamproc.report.pages.network_words import counted, phase_table
from streamproc.times import SECOND, format_time
from streamproc.viewer.editing import words
from streamproc.viewer.editing.editor import last_standing
from streamproc.viewer.editing.open_bulletin import OpenBulletin

_MOST_OFFERED, _MOST_LINES = 12, 200
_EARTHQUAKE_SECONDS, _SOUND_SECONDS = 3600, 12 * 3600  # Longer than any travel time.


class Chosen(NamedTuple):
    """The ids of the pick that is drawn and of the event that is shown, in the bulletin `output`."""

    output: str = ""
    pick: str = ""
    event: str = ""


def sheet(bulletin: OpenBulletin, chosen: Chosen, own: Collection[str]) -> dict[str, Any]:
    """Return the controls' state. `own` are the keys of the lines that this page has saved."""
    pick = bulletin.some_picks([chosen.pick]).get(chosen.pick)
    name = bulletin.event_of(pick.id) if pick else chosen.event
    event = bulletin.event(name) if name in bulletin.origins else None
    sample = pick or next(iter(event.picks.values() if event else ()), None)
    is_sound, history = bool(sample and sample.site and sample.site.is_acoustic), bulletin.amended.history
    time = pick.time if pick else event.origin.time if event else None
    return {
        "output": bulletin.name,
        "seen": len(history.lines),
        "has_events": bulletin.events is not None,
        "pick": pick and _pick(bulletin, pick, event),
        "event": event and _event(bulletin, event),
        "events": _nearby(bulletin, time, name, is_sound) if time is not None else [],
        "phases": [*bulletin.relocator.phases(is_sound), *FOLLOWERS[: 1 if is_sound else None]] if pick else [],
        "history": [_line(bulletin, each) for each in reversed(history.lines[-_MOST_LINES:])],
        "older": max(len(history.lines) - _MOST_LINES, 0),
        "undo": last_standing(history, own),
        "notices": _notices(history, own),
    }


def _pick(bulletin: OpenBulletin, pick: Pick, event: Event | None) -> dict[str, Any]:
    record = bulletin.record(pick)
    phase = next((each.phase for each in event.associations if each.pick_id == pick.id), "") if event else ""
    history = bulletin.amended.history
    last = next((e for e in reversed(history.lines) if pick.id in e.subjects and history.stands(e)), None)
    account = [f"Last edited {last.signature}."] if last else []
    if pick.is_manual and record.detected:
        account.append(f"The detector's onset was {words.onset(record.detected.time)}.")
    return {
        "id": pick.id,
        "site": pick.site.code if pick.site else "",
        "onset": words.onset(pick.time),
        "name": record.name,
        "phase": phase,
        "event": event.id if event else "",
        "account": " ".join(account),
    }


def _event(bulletin: OpenBulletin, event: Event) -> dict[str, Any]:
    origin, last = event.origin, bulletin.amended.history.last_on(event.id)
    reviews = bulletin.reviews_about(origin.time)
    rows, cells = phase_table(event, reviews, with_coda=True)
    rejected = {name for name, review in reviews.items() if review.verdict == "rejected"}
    is_undermined = any(
        a.pick_id in rejected and a.phase not in UNNAMED and a.time_weight != 0 for a in event.associations
    )
    is_behind = is_undermined or event.id in bulletin.amended.outdated
    automatic, gained = bulletin.automatic(event) if origin.is_manual else ([], 0)
    return {
        "id": event.id,
        "mode": f"Manual, {last.signature}" if origin.is_manual and last else "Automatic",
        "place": words.place(event),
        "automatic": [words.place(each) for each in automatic],
        "gained": f"Since this was made, the automatic event has gained {counted(gained, 'phase')} that it lacks."
        * bool(gained),
        "warning": "This origin rests on a pick that has since been rejected or edited. Locate it again." * is_behind,
        "fixed_depth": f"{origin.depth:g}" if origin.has_fixed_depth else "",
        "columns": [{"name": column.name, "title": column.title} for column in cells],
        "rows": [
            {"id": name, "cells": texts, "is_coda": phase == CODA}
            for name, phase, *texts in zip(rows[ID].tolist(), rows["phase"].tolist(), *cells.values(), strict=True)
        ]
        if cells
        else [],
    }


def _nearby(bulletin: OpenBulletin, time: int, own: str, is_sound: bool) -> list[dict[str, str]]:
    """Return the events that a pick at this time might be given to, or an event merged with, in time order."""
    reach = SECOND * (_SOUND_SECONDS if is_sound else _EARTHQUAKE_SECONDS)
    near = [
        (name != own, abs(when - time), name)
        for name, when in bulletin.origins.items()
        if abs(when - time) <= reach or name == own
    ]
    names = sorted((name for *_, name in sorted(near)[:_MOST_OFFERED]), key=bulletin.origins.__getitem__)
    rejected = bulletin.rejected_about(time) if names else set()
    return [{"id": name, "label": "Rejected: " * (name in rejected) + _label(bulletin, name)} for name in names]


def _label(bulletin: OpenBulletin, name: str) -> str:
    origin = bulletin.origin(name)
    decimals = 3 if origin.ellipse_minor_km < 10 else 2
    place = f"{origin.latitude:.{decimals}f}, {origin.longitude:.{decimals}f}"
    if math.isnan(origin.latitude):
        place = f"{origin.distance * KM_A_DEGREE:.3g} km at {origin.backazimuth:.0f}°"
    return f"{format_time(origin.time)[11:21]}, {place}"


def _line(bulletin: OpenBulletin, line: Amendment) -> dict[str, Any]:
    history = bulletin.amended.history
    stands = history.stands(line)
    state = "refused, for a conflict" if line.lost_to else "undone" if line.changed and not stands else ""
    if stands and not bulletin.amended.holds(line):
        state = "this run does not have its time or its site"
    can = "" if not line.changed or history.in_the_way_of(line) else "undo" if stands else "redo"
    return {"key": line.key, "words": line.words, "signature": line.signature, "state": state, "can": can}


def _notices(history: History, own: Collection[str]) -> list[dict[str, str]]:
    """Return what others have done, or tried to do, to things that this page had edited."""
    mine, notices = set[str](), []
    for line in history.lines:
        if line.key in own:
            mine |= history.concerns(line)
        elif line.lost_to in own:
            told = f'Conflict: an edit {line.signature} was refused, as it crossed yours: "{line.words}" Yours stands.'
            notices.append({"key": line.key, "text": told})
        elif shared := mine & history.concerns(line):
            mine -= shared
            notices.append(
                {"key": line.key, "text": f'Conflict: what you edited was changed {line.signature}: "{line.words}"'}
            )
    return notices
