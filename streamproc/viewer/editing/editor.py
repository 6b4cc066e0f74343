"""Making an edit on the bulletin as it now is, and saving it unless another analyst has just changed the same thing."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

from streamproc.catalog.amendments import Amendment, History
from streamproc.errors import UserError
from streamproc.viewer.editing.draft import Draft
from streamproc.viewer.editing.open_bulletin import OpenBulletin
from streamproc.viewer.run_cache import RunCache

_ATTEMPTS = 5  # An edit is made again if any other was saved while it was being located.


@dataclass(frozen=True)
class Asker:
    """Who asks for an edit of the bulletin `output`, and how many lines of its history their page had `seen`."""

    output: str
    analyst: str
    seen: int


@dataclass(frozen=True)
class Outcome:
    """An edit that is on the disk, what there is to say of it, and the id of any new row."""

    amendment: Amendment
    remarks: list[str] = field(default_factory=list)
    opens: str = ""


def last_standing(history: History, own: Collection[str]) -> str:
    """Return the key of the last of these lines that has not been undone, or nothing."""
    return next((each.key for each in reversed(history.lines) if each.key in own and history.stands(each)), "")


class Editor:
    """One analyst's edits, which are made on the worker thread. `keys` are those of the lines that it has saved."""

    def __init__(self, run: RunCache) -> None:
        self._run = run
        self.keys: list[str] = []

    def open(self, output: str) -> OpenBulletin:
        return OpenBulletin(self._run.folder, self._run.current_lists(), output)

    def edit(
        self, asker: Asker, about: Collection[str], action: Callable[[Draft, OpenBulletin], None], intent: str
    ) -> Outcome:
        """Carry out an action on the ids that it is `about`. If it conflicts, the log keeps its `intent`."""

        def make(bulletin: OpenBulletin) -> Outcome:
            self._refuse_a_conflict(asker, bulletin.amended.history, about, intent)
            action(draft := Draft(bulletin), bulletin)
            return Outcome(draft.finish(), list(filter(None, draft.remarks)), draft.opens)

        return self._save(asker, make)

    def reverse(self, asker: Asker, key: str, undo: bool) -> Outcome:
        """Undo an amendment, or redo one that was undone. With no `key`, it is this page's last that stands."""

        def make(bulletin: OpenBulletin) -> Outcome:
            history = bulletin.amended.history
            if not (name := key or last_standing(history, self.keys)):
                raise UserError("this page has no edit to undo.")
            if not ((earlier := history.by_key.get(name)) and earlier.changed):
                raise UserError("the log no longer has that edit.")
            if history.stands(earlier) != undo:
                raise UserError(f"that edit {'has been undone' if undo else 'stands'} already.")
            if other := history.in_the_way_of(earlier):
                first = "undo" if history.stands(other) else "redo"
                raise UserError(f'first {first} the edit {other.signature}, on the same event or pick: "{other.words}"')
            words = f"{'Undid' if undo else 'Redid'}: {earlier.words}"
            return Outcome(Amendment(asker.output, words, undoes=name * undo, redoes=name * (not undo)))

        return self._save(asker, make)

    def _refuse_a_conflict(self, asker: Asker, history: History, about: Collection[str], intent: str) -> None:
        unseen = (each for each in reversed(history.lines[asker.seen :]) if each.key not in self.keys)
        if rival := next((each for each in unseen if not history.concerns(each).isdisjoint(about)), None):
            refused = self._signed(Amendment(asker.output, intent, tuple(about), lost_to=rival.key), asker)
            self._run.folder.log.add(lambda: [refused])
            raise UserError(
                f'it conflicts with an edit {rival.signature}, which you had not seen: "{rival.words}" '
                "That stands. Make yours again to replace it."
            )

    def _signed(self, amendment: Amendment, asker: Asker) -> Amendment:
        self.keys.append(amendment.key)
        return replace(amendment, analyst=asker.analyst, time=time.time_ns())

    def _save(self, asker: Asker, make: Callable[[OpenBulletin], Outcome]) -> Outcome:
        """The log is locked only to append, so that a slow location keeps no one else waiting."""
        folder = self._run.folder
        for _ in range(_ATTEMPTS):
            outcome = make(bulletin := self.open(asker.output))
            # A review with no id would not follow an onset that moves.
            if any(not each.target.id for each in folder.log.edits):
                folder.automatic.pin_reviews()
            if self._append(amendment := self._signed(outcome.amendment, asker), len(bulletin.amended.history.lines)):
                return replace(outcome, amendment=amendment)
        raise UserError("others are saving edits all the time. Try again.")

    def _append(self, amendment: Amendment, known: int) -> bool:
        """Return whether it was saved: it is not if its bulletin has more lines than were `known` when it was made."""
        log, saved = self._run.folder.log, list[Amendment]()

        def if_still_current() -> list[Amendment]:
            saved.extend([amendment] * (sum(each.output == amendment.output for each in log.amendments) == known))
            return saved

        log.add(if_still_current)
        return bool(saved)
