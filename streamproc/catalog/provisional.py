"""`provisional.json`: a live network's events that are not yet final, and so are in no day file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from streamproc.catalog.model import Event
from streamproc.catalog.plain import event_from_plain, plain_event
from streamproc.errors import UserError, log

PROVISIONAL = "provisional.json"
FORMAT_VERSION = 1

EventStatus = Literal["provisional", "revised", "final", "withdrawn"]


@dataclass(frozen=True)
class EventNotice:
    """One version of an event. A withdrawn one is as it was last announced."""

    event: Event
    status: EventStatus
    key: str
    """The event's id when it was first announced. The id itself changes if an earlier pick joins."""
    revision: int = 0
    """How many notices of this key came before."""
    time: int = 0
    """The data's time when it was made: that of the site which was furthest on."""

    def plain(self) -> dict[str, Any]:
        return vars(self) | {"event": plain_event(self.event)}

    @classmethod
    def from_plain(cls, values: Mapping[str, Any]) -> Self:
        return cls(
            event_from_plain(values["event"]), values["status"], values["key"], values["revision"], values["time"]
        )


def write_provisional(directory: Path, notices: Sequence[EventNotice]) -> None:
    """Replace the file in one step, so that a reader never sees half of it."""
    draft = directory / f".{PROVISIONAL}.new"
    content = {"format_version": FORMAT_VERSION, "events": [each.plain() for each in notices]}
    draft.write_text(json.dumps(content) + "\n", encoding="utf-8")
    draft.replace(directory / PROVISIONAL)


def read_provisional(directory: Path) -> list[EventNotice]:
    """Return the latest notice of each event that is not yet final, with its picks. A replay's folder has none."""
    path = directory / PROVISIONAL
    try:
        content = json.loads(path.read_text(encoding="utf-8"))
        if content["format_version"] > FORMAT_VERSION:
            raise UserError(f"{path} was written by a later streamproc. Upgrade to read it.")
        return [EventNotice.from_plain(each) for each in content["events"]]
    except FileNotFoundError:
        return []
    except (OSError, ValueError, KeyError, TypeError):
        log.warning(f"{path} is damaged, so no provisional event is shown. The daemon will write it again.")
        return []
