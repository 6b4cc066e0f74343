"""One table's reviews, kept in step with the log."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from streamproc.catalog.edits import Edit, EditLog, Review
from streamproc.catalog.targets import before_pinning
from streamproc.errors import UserError
from streamproc.viewer.run_cache import CatalogTable


class TableReviews:
    """The edits of a table's rows, by id. `verdicts` and `notes` have one for each row."""

    def __init__(self, table: CatalogTable, log: EditLog) -> None:
        self.table, self._log = table, log
        self._start_again()
        self.catch_up()

    def _start_again(self) -> None:
        self._edits, self._read = self._log.edits, 0
        self._histories = defaultdict[str, list[Edit]](list)
        self.verdicts, self.notes = np.full(len(self.table.rows), "", "U8"), np.full(len(self.table.rows), "", object)

    def catch_up(self) -> bool:
        """Take in what the log has read since. Return whether there was any."""
        if is_replaced := self._edits is not self._log.edits:
            self._start_again()
        new, self._read = self._edits[self._read :], len(self._edits)
        for edit in (each for each in new if each.target.output == self.table.name):
            if edit.target.id:
                self._histories.pop(before_pinning(edit.target).id, None)
            self._histories[name := self.table.finder.find(edit.target).id].append(edit)
            if (place := self.table.place_of.get(name)) is not None:
                self.verdicts[place], self.notes[place] = edit.review
        return is_replaced or bool(new)

    def of(self, name: str) -> Review:
        return self._histories[name][-1].review if name in self._histories else Review()

    def counts(self) -> tuple[int, int]:
        """Return how many rows have a verdict or a note, and how many reviews have no row."""
        has_row = [name in self.table.place_of for name, edits in self._histories.items() if any(edits[-1].review)]
        return sum(has_row), len(has_row) - sum(has_row)

    def account(self, name: str) -> str:
        """Return who gave a row its verdict and when, the verdict that this overruled, and who wrote its note."""
        verdicts, notes, last = list[str](), list[str](), Review()
        for edit in self._histories.get(name, ()):
            signed = f" by {edit.analyst}" * bool(edit.analyst)
            signed += f" at {edit.reviewed[:19].replace('T', ' ')}" * bool(edit.reviewed)
            if edit.review.verdict != last.verdict:
                verdicts.append((edit.review.verdict or "left undecided") + signed)
            if edit.review.note != last.note:
                notes = [f"Note{signed}."] if edit.review.note else []
            last = edit.review
        told = [f"{verdicts[-1][0].upper()}{verdicts[-1][1:]}."] if verdicts else []
        return " ".join([*told, *(f"It was {earlier}." for earlier in verdicts[-2:-1]), *notes])

    def save(self, names: Sequence[str], verdict: str | None, note: str | None, seen: str | None, analyst: str) -> None:
        """Give these rows a verdict, a note or both. What is None stays as the log has it, whoever wrote that.

        A note replaces only the one that was `seen`. If none was, as for many rows at once, it is added to each row's.
        """
        if gone := [name for name in names if name not in self.table.place_of]:
            raise UserError(f"the review is not saved: {self.table.name} no longer has {gone[0]}.")

        def edited(name: str) -> Edit:
            earlier = self.of(name)
            if note is None or note == earlier.note:
                text = earlier.note
            elif seen is None:
                text = "; ".join(filter(None, (earlier.note, note)))
            elif seen == earlier.note:
                text = note
            else:
                raise UserError(
                    f'the review is not saved: someone has changed the note to "{earlier.note}". '
                    "Save again to replace theirs."
                )
            review = Review(earlier.verdict if verdict is None else verdict, text)
            table, place = self.table, self.table.place_of[name]
            return Edit(table.finder.with_reach(table.targets[place], table.rows[place]), review, analyst=analyst)

        def make() -> list[Edit]:
            self.catch_up()
            return [edited(name) for name in names]

        self._log.add(make)
