"""The server's half of the editing controls. `desk.mjs` draws them, and asks for each edit."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streamproc.viewer.background import BackgroundTasks
from streamproc.viewer.channel import Channel, Request
from streamproc.viewer.editing.editor import Editor, Outcome
from streamproc.viewer.editing.measuring import Selected
from streamproc.viewer.editing.requests import MeterOf, carry_out
from streamproc.viewer.editing.sheet import Chosen, sheet
from streamproc.viewer.run_cache import RunCache


@dataclass(frozen=True)
class PageLinks:
    """What the controls need of their page."""

    meter_of: MeterOf
    selection: Callable[[Request], tuple[str, Selected] | None]
    """The site and the span in which this request would add a pick."""
    open: Callable[[str], None]
    """Choose the row of this id."""
    saved: Callable[[str], None]
    """Read the folder now, and then choose the row of this id, if one is given."""


class EditPanel:
    """The `bar` for the chosen pick and the `sheet` of its event, with the history. Put both in the `document`.

    If the page `draws_sections`, a span is dragged out after Add pick is pressed, and otherwise before.
    """

    def __init__(
        self, document: Any, run: RunCache, tasks: BackgroundTasks, links: PageLinks, draws_sections: bool = False
    ) -> None:
        self._tasks, self._links, self._editor = tasks, links, Editor(run)
        self._chosen, self._seen, self._shown = Chosen(), 0, dict[str, Any]()
        self._fixed = {"draws_sections": draws_sections, "has_selection": False}
        self._channel = Channel(document, __package__, "desk", self._take)
        self.bar = self._channel.element("edit-bar", name="edit bar", tags=[self._channel.model])
        self.sheet = self._channel.element("event-sheet", name="event sheet")

    def show(self, chosen: Chosen, seen: int, has_selection: bool = False) -> None:
        """Show the controls for a choice. The page's pictures were drawn after `seen` lines of its history."""
        if chosen != self._chosen and self._shown:  # Until it is read, nothing may edit the earlier choice.
            self._channel.send(self._shown | {"is_stale": True})
        self._chosen, self._seen, self._fixed["has_selection"] = chosen, seen, has_selection
        self.refresh()

    def refresh(self) -> None:
        chosen, keys = self._chosen, frozenset(self._editor.keys)
        if chosen.output:
            self._tasks.run("sheet", lambda: sheet(self._editor.open(chosen.output), chosen, keys), self._send)

    def _send(self, state: dict[str, Any]) -> None:
        self._shown = state | self._fixed | {"seen": min(state["seen"], self._seen)}
        self._channel.send(self._shown)

    def _take(self, request: Request) -> None:
        if request["do"] == "open":
            self._links.open(request["id"])
            self._channel.answer(request, None)
            return
        selection = self._links.selection(request) if request["do"] == "add" else None

        def done(outcome: Outcome) -> None:
            text, opens = " ".join([outcome.amendment.words, *outcome.remarks]), request.get("opens", outcome.opens)
            if (changed := outcome.amendment.events.get(opens)) and not changed.event:
                opens = ""
            self._channel.answer(request, {"text": text, "opens": opens})
            self._links.saved(opens)

        def refuse(message: str) -> None:
            self._channel.refuse(request, message)
            self._links.saved("")

        # Each under a kind of its own, since of one kind only the newest is done.
        self._tasks.run(
            f"edit {request['number']}",
            lambda: carry_out(self._editor, request, self._links.meter_of, selection),
            done,
            refuse,
        )
