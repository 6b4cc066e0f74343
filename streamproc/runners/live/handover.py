"""The hand-over from one chain to the next after an edit, in which nothing that a stage held is lost.

A stage that starts afresh is first flushed, as at the end of a recording. One whose state `outlives_edits` passes that
state to its heir, the new stage of the same name and type.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from streamproc.array.station import Station
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import listed_stations
from streamproc.engine.chain import SOURCE
from streamproc.engine.node import Named, Node
from streamproc.engine.state import part_of
from streamproc.errors import UserError, listing, log, unsaid
from streamproc.io.checkpoint import Checkpoint
from streamproc.runners.live import resume
from streamproc.runners.live.discovery import Expectation, ExpectedSource
from streamproc.times import EARLIEST, SECOND

Deliver = Callable[[Plan, list[Named]], None]
"""Writes products as that plan's outputs."""


@dataclass(frozen=True)
class Handover:
    """`kept` names the source and the stages that go on unchanged."""

    saved: Checkpoint
    kept: Collection[str]

    def make(self, earlier: Plan | None, plan: Plan | None, config: Config, deliver: Deliver) -> None:
        """With no `earlier` chain at hand, it is rebuilt. With no `plan` to follow it, every stage just ends.

        `config` is today's, whose station list has the responses.
        """
        heirs = {node.name: node for node in plan.chain.nodes if self._is_heir(node, plan)} if plan else {}
        if plan:
            self._tell(plan, heirs)
        if SOURCE not in self.kept and (lost := self.saved.note.get("lost")):
            log.warning(f"The channels' counts begin again. Until now they had lost {lost} samples in all.")
        if not (changed := self.saved.note["fingerprints"].keys() - {SOURCE, *self.kept}):
            return
        former: dict[str, Node] = {}
        try:
            earlier = earlier or _rebuild(self.saved, config, changed)
            products = self._end(earlier, heirs)
        except Exception as error:  # A fault in a stage that is being replaced must not stop the one that replaces it.
            if lost := sorted(changed - heirs.keys()):
                log.warning(f"What {listing(lost, 100)} held back is lost, as the earlier chain cannot run: {error}")
        else:
            deliver(earlier, products)
            former = {node.name: node for node in earlier.chain.nodes}
        if plan and heirs:
            deliver(
                plan, [each for heir in heirs.values() for each in self._bequeath(former.get(heir.name), heir, plan)]
            )

    def _tell(self, plan: Plan, heirs: Collection[str]) -> None:
        names = [node.name for node in plan.chain.nodes]
        if kept := [name for name in names if name in self.kept]:
            log.info(f"Stages that keep their state: {listing(kept, 100)}.")
        if self.saved.state and SOURCE not in self.kept:
            log.warning("The sensors or their rate have changed, so the stages start afresh.")
        elif fresh := [name for name in names if name not in {*kept, *heirs}]:
            cause = ", being new or changed or fed by one that is" if self.saved.state else " after the reset"
            log.warning(f"Stages that start afresh{cause}: {listing(fresh, 100)}.")
        if heirs:
            log.info(f"Stages that carry on what they had begun, under the new settings: {listing(heirs, 100)}.")

    def _is_heir(self, node: Node, plan: Plan) -> bool:
        note = self.saved.note
        kinds = {entry["name"]: entry["type"] for entry in note["configuration"]["chain"]}
        return (
            node.stage.outlives_edits
            and node.name not in self.kept
            and kinds.get(node.name) == node.stage.options.type
            and not set(plan.array.ids).isdisjoint(note["expected"]["channels"])
            and node.fits_state(part_of(self.saved.state, f"chain/{node.name}"))
        )

    def _is_kept(self, output: str) -> bool:
        return output.partition(".")[0] in self.kept

    def _end(self, earlier: Plan, heirs: Collection[str]) -> list[Named]:
        products: list[Named] = []
        for node in earlier.chain.nodes_by_depth:
            if node.name in self.kept:
                continue
            products += node.take(products)
            if node.name not in heirs:
                products += node.flush()
            elif not self._is_kept(node.input_name):
                products += node.drain()
        return products

    def _bequeath(self, former: Node | None, heir: Node, plan: Plan) -> list[Named]:
        state = former.snapshot() if former else part_of(self.saved.state, f"chain/{heir.name}")
        has_same_input = former is not None and former.reads == heir.reads and self._is_kept(heir.input_name)
        input_from = self.saved.note["until"] - round(plan.chain.latency[heir.input_name] * SECOND)
        return heir.inherit(state, heir.stage.source.grid.index(input_from) - 1, has_same_input)


def _rebuild(saved: Checkpoint, config: Config, needed: Collection[str]) -> Plan:
    """The chain that wrote a checkpoint, from the configuration and the sensors that this records."""
    note = saved.note
    with unsaid():
        responses = {each.id: each.response for each in listed_stations(config) if each.start <= note["until"]}
        stations = _stations(note["sensors"], responses)
        sections = {key: note["configuration"][key] for key in ("array", "chain", "output")}
        earlier = Config(sections, directory=config.output.directory, stations=stations)
        earlier.array = earlier.array.model_copy(update={"channels": None})
        resume.keep_defaults(earlier, saved)
        expected = Expectation([each.id for each in stations], note["expected"]["rate"], EARLIEST)
        plan = Plan(earlier, ExpectedSource(expected))
        if missing := set(needed) - set(resume.restore(plan, saved)):
            raise UserError(f"the checkpoint's state does not fit {listing(sorted(missing))}.")
    return plan


def _stations(sensors: Sequence[dict[str, Any]], responses: dict[str, Any]) -> list[Station]:
    keys = Station.__dataclass_fields__.keys()
    return [Station(**{key: each[key] for key in keys & each}, response=responses.get(each["id"])) for each in sensors]
