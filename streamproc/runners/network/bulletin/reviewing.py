"""Keeping an analyst's review with a provisional event, whose id and direction may change until it is final."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from streamproc.catalog.edits import Edit, EditLog, Target
from streamproc.catalog.located import EVENTS
from streamproc.errors import UserError, log
from streamproc.runners.network.notices import EventNotice


class ReviewCarrier:
    """Repeats the last review of an event for its new version. Only the key proves that the two are one event."""

    def __init__(self, directory: Path, standing: Iterable[EventNotice]) -> None:
        self._log = EditLog(directory)
        self._ids = {each.key: {each.key, each.event.id} for each in standing}
        """Those that each event has had. A viewer may still show an earlier one."""

    def carry(self, notices: Sequence[EventNotice]) -> None:
        for notice in notices:
            self._ids.setdefault(notice.key, set()).add(notice.event.id)
        latest = {each.key: each for each in notices}
        if changed := [each for each in latest.values() if each.revision and each.status != "withdrawn"]:
            try:
                self._log.refresh()
                if any(self._repeats(changed)):  # Adding would make the file, as the daemon's own.
                    self._log.add(lambda: self._repeats(changed))
            except UserError as error:
                log.warning(f"A provisional event has changed, and may have lost its review: {error.message}")
        for key in (key for key, each in latest.items() if each.status in ("final", "withdrawn")):
            del self._ids[key]

    def _repeats(self, notices: Iterable[EventNotice]) -> Iterator[Edit]:
        for notice in notices:
            event, ids = notice.event, self._ids[notice.key]
            own = (each for each in reversed(self._log.edits) if each.target.output == EVENTS and each.target.id in ids)
            if (last := next(own, None)) and (last.target.id != event.id or last.target.backazimuth is not None):
                yield last._replace(target=Target(EVENTS, event.id, event.origin.time))
