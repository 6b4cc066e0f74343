"""The hand-over from one chain to the next after an edit, in which nothing that a stage held is lost.

A stage that starts afresh first warms up on the recent data, and its predecessor is flushed. Each output changes from
the one to the other at a cut-over time, which is as early as the predecessor allows: its flush cannot see what is yet
to come. A stage whose state `outlives_edits` is not flushed: its state is carried over to its successor.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from operator import itemgetter
from typing import Any

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.engine.chain import SOURCE
from streamproc.engine.data import Block
from streamproc.engine.node import NamedProduct, Node
from streamproc.engine.state import part_of
from streamproc.errors import listing, log
from streamproc.io.checkpoint import Checkpoint
from streamproc.io.sources.source import Span
from streamproc.runners.live import resume
from streamproc.runners.live.cutover import Cutovers, cutover_between, part_between, spans_of
from streamproc.runners.live.earlier_chain import rebuild
from streamproc.runners.live.recent import recent_in
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

Deliver = Callable[[Plan, list[NamedProduct]], None]
"""Writes products as that plan's outputs."""

_ONSET_SCATTER = 0.1  # Of a stage's holdback: how far apart two settings may put the onset of one arrival.
_LEARNING_SHARE = 0.25  # Of the recent data, at most: a successor is not trusted until it has seen that much.


def _spans_in(products: list[NamedProduct], output: str) -> list[Span]:
    tables = (each for name, each in products if name == output and not isinstance(each, Block))
    return [span for rows in tables for span in spans_of(rows)]


def _predecessors(plan: Plan, earlier: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """Return the name of each stage's predecessor, by the stage's name.

    If one of some options, or else of a type, has gone and one has come, it was renamed.
    """
    today = plan.config.resolved()["chain"]
    found = {name: name for name in {each["name"] for each in today} & {each["name"] for each in earlier}}
    for likeness in (lambda entry: {**entry, "name": None}, itemgetter("type")):
        come = [entry for entry in today if entry["name"] not in found]
        gone = [entry for entry in earlier if entry["name"] not in found.values()]
        for entry in come:
            rivals, candidates = ([each for each in side if likeness(each) == likeness(entry)] for side in (come, gone))
            if len(rivals) == len(candidates) == 1:
                found[entry["name"]] = candidates[0]["name"]
    return found


class Handover:
    """The change from a checkpoint's chain to that of `plan`. With no plan, every stage just ends.

    Constructing it readies the chain of `plan`, and changes nothing else.
    """

    def __init__(self, saved: Checkpoint, plan: Plan | None) -> None:
        self.saved, self._plan, self._until = saved, plan, int(saved.note["until"])
        self._kinds = {entry["name"]: entry["type"] for entry in saved.note["configuration"]["chain"]}
        self._earlier_cutovers = Cutovers(**deepcopy(saved.note.get("seams", {})))
        self._kept = resume.unchanged(plan, saved) if plan else []
        self._predecessors = _predecessors(plan, saved.note["configuration"]["chain"]) if plan else {}
        changed = [node for node in (plan.chain.nodes if plan else ()) if node.name not in self._kept]
        self._carried_over = {node.name: node for node in changed if plan and self._carries_state_over(node, plan)}
        self._fresh = {node.name: node for node in changed if node.name not in self._carried_over}
        self._recent = recent_in(saved, plan) if plan and changed else None
        self._warm_up_products: list[NamedProduct] = []
        self._provisional_products: list[NamedProduct] = []
        """What the fresh stages would give if the data ended now."""
        if plan and self._recent:
            self._warm_up(plan, self._recent)
        self.cutovers = Cutovers()
        """The cut-over times for the chain of `plan`, once `make` has run."""
        if plan:
            resume.restore(plan, saved, self._kept)

    def _carries_state_over(self, node: Node, plan: Plan) -> bool:
        return (
            node.stage.outlives_edits
            and self._kinds.get(name := self._predecessors.get(node.name, "")) == node.stage.options.type
            and not set(plan.array.ids).isdisjoint(self.saved.note["expected"]["channels"])
            and node.fits_state(part_of(self.saved.state, f"chain/{name}"))
        )

    def _is_kept(self, output: str) -> bool:
        return output.partition(".")[0] in self._kept

    def _warm_up(self, plan: Plan, recent: Block) -> None:
        """Run the recent data through the fresh stages, and those that feed them or a stage that is carried over."""
        needed = {*self._fresh, *self._carried_over}
        for node in reversed(plan.chain.nodes):
            if node.name in needed:
                needed.update(name.partition(".")[0] for name in (node.input_name, *node.stage.tables))
        self._warm_up_products.append((SOURCE, recent))
        for node in plan.chain.nodes:
            if node.name in needed and not node.stage.outlives_edits:
                for name, product in node.take(self._warm_up_products):
                    # A stage that is kept goes on from where it really was.
                    stop = (
                        self._earlier_cutovers.reached.get(name, EARLIEST + SECOND) if self._is_kept(name) else LATEST
                    )
                    self._warm_up_products.append(
                        (name, part_between(product, plan.chain.outputs.get(name), EARLIEST, stop))
                    )
        for node in filter(self._was_warmed_up, self._fresh.values()):
            state = node.snapshot()
            self._provisional_products += node.take(self._provisional_products) + node.flush()
            node.restore(state)

    def make(self, earlier: Plan | None, config: Config, deliver: Deliver) -> None:
        """End the earlier stages and begin the new ones, passing the output of both to `deliver`.

        With no `earlier` chain at hand, it is rebuilt with the help of today's `config`.
        """
        self._log_changes()
        self.cutovers = self._earlier_cutovers.of(self._is_kept)
        former: dict[str, Node] = {}
        if changed := self.saved.note["fingerprints"].keys() - {SOURCE, *self._kept}:
            try:
                earlier = earlier or rebuild(self.saved, config, changed)
                products = self._end(earlier)
            except Exception as error:  # A fault in a stage must not stop the one that replaces it.
                if lost := sorted(changed - {self._predecessors[name] for name in self._carried_over}):
                    log.warning(f"What {listing(lost, 100)} held back may be lost, as the earlier chain fails: {error}")
            else:
                deliver(earlier, products)
                former = {node.name: node for node in earlier.chain.nodes}
        if self._plan:
            deliver(self._plan, self._begin(self._plan, former))

    def _log_changes(self) -> None:
        if kept := [name for name in self._kept if name != SOURCE]:
            log.info(f"Stages that keep their state: {listing(kept, 100)}.")
        if self._plan and self.saved.state and SOURCE not in self._kept:
            log.warning("The sensors or their rate have changed, so the stages start afresh.")
        elif self._fresh:
            cause = ", being new or changed or fed by one that is" if self.saved.state else " after the reset"
            log.warning(f"Stages that start afresh{cause}: {listing(self._fresh, 100)}.")
        if self._fresh and self._plan and self._recent:
            log.info(
                f"They have first run through the last {self._recent.length / self._plan.grid.rate:.0f} s of data."
            )
        elif self._fresh:
            log.warning("They have no earlier data to learn the noise from, so a detector is blind for a minute or so.")
        if cold := [name for name, node in self._fresh.items() if node.stage.outlives_edits]:
            log.warning(
                f"Stages that know of no event before {format_time(self._until)}: {listing(cold, 100)}. If one is "
                "under way, they may take its later phases for new events. Check that stretch of the bulletin."
            )
        if self._carried_over:
            log.info(
                f"Stages that carry on what they had begun, under the new settings: {listing(self._carried_over, 100)}."
            )
        if SOURCE not in self._kept and (lost := self.saved.note.get("lost")):
            log.warning(f"The channels' counts begin again. Until now they had lost {lost} samples in all.")

    def _end(self, earlier: Plan) -> list[NamedProduct]:
        """Flush the earlier stages, and return what they give up to the cut-overs."""
        successors = {old: new for new, old in self._predecessors.items()}
        products: list[NamedProduct] = []
        given: list[NamedProduct] = []
        for node in earlier.chain.nodes_by_depth:
            if node.name in self._kept:
                continue
            if (successor := successors.get(node.name, "")) not in self._carried_over:
                products += (flushed := node.take(products) + node.flush())
                given += self._up_to_cutovers(node, self._fresh.get(successor), flushed, earlier)
            elif self._recent or self._is_kept(node.input_name):  # The successor will have samples for these rows.
                node.take([each for each in given if not isinstance(each[1], Block)])
            else:
                given += node.take(given) + node.drain()
        return given

    def _up_to_cutovers(
        self, node: Node, successor: Node | None, flushed: list[NamedProduct], earlier: Plan
    ) -> list[NamedProduct]:
        outputs, stops = earlier.chain.outputs, dict[str, int]()
        for key in node.stage.outputs:
            if successor and key in successor.stage.outputs and self._was_warmed_up(successor):
                name = node.output_name(key)
                stops[name] = self._place_cutover(
                    node, name, earlier.chain.latency[name], flushed, successor.output_name(key)
                )
        firsts = self._earlier_cutovers.starts
        return [
            (name, part_between(each, outputs.get(name), firsts.get(name, EARLIEST), stops.get(name, LATEST)))
            for name, each in flushed
        ]

    def _was_warmed_up(self, node: Node) -> bool:
        return self._recent is not None and not node.stage.outlives_edits

    def _place_cutover(self, node: Node, name: str, latency: float, flushed: list[NamedProduct], following: str) -> int:
        """Set the cut-over from this node's output `name` to the output `following`. Return where the former ends."""
        assert self._plan
        assert self._recent
        grid, given = self._plan.grid, self._earlier_cutovers.given_until(name)
        learning = min(self._plan.chain.latency[following], _LEARNING_SHARE * self._recent.length / grid.rate)
        rows = _spans_in(flushed, name), _spans_in(self._warm_up_products + self._provisional_products, following)
        # A report on an interval is dated at its beginning, which may be further back than the latency.
        held_since = min([self._until - round(latency * SECOND), *(first for first, _ in rows[0])])
        earliest = max(held_since, grid.time(self._recent.start) + round(learning * SECOND))
        covered = self._earlier_cutovers.covered.get(name, EARLIEST)
        if covered > given:  # The last row was a detection, which the successor may find a little later.
            scatter = round(_ONSET_SCATTER * node.stage.holdback / node.stage.source.grid.rate * SECOND)
            earliest = max(earliest, given + min(scatter, (covered - given) // 2))
        stop, start = (
            max(min(time, self._until), given) for time in cutover_between(max(earliest, given), covered, *rows)
        )
        self.cutovers.starts[following] = start
        self.cutovers.covered[following] = max([covered, *(last for first, last in rows[0] if first < stop)])
        return stop

    def _begin(self, plan: Plan, former: Mapping[str, Node]) -> list[NamedProduct]:
        """Return what the new stages give from the cut-overs until now."""
        starts, outputs = self.cutovers.starts, plan.chain.outputs
        for node in filter(self._was_warmed_up, self._fresh.values()):
            for name in node.outputs:
                starts.setdefault(name, self._until)
        given = list(
            self.cutovers.admit((e for e in self._warm_up_products if e[0].partition(".")[0] in self._fresh), outputs)
        )
        for node in plan.chain.nodes:
            if node.stage.outlives_edits:
                node.first_rows = {table: starts[table] for table in node.stage.tables if table in starts}
            if node.name in self._carried_over:
                given += self._transfer_state(former.get(self._predecessors[node.name]), node, plan, given)
        self._warm_up_products, self._provisional_products = [], []
        return given

    def _transfer_state(
        self, former: Node | None, successor: Node, plan: Plan, given: list[NamedProduct]
    ) -> list[NamedProduct]:
        state = (
            former.snapshot() if former else part_of(self.saved.state, f"chain/{self._predecessors[successor.name]}")
        )
        successor.adopt_state(state)
        successor.take([each for each in given if not isinstance(each[1], Block)])
        blocks = [
            each for name, each in self._warm_up_products if name == successor.input_name and isinstance(each, Block)
        ]
        if former and former.reads == successor.reads and self._is_kept(successor.input_name) and (tail := former.tail):
            return successor.reprocess(tail)
        if blocks := [block for block in blocks if block.length]:
            return successor.reprocess(successor.selected(Block.joined(blocks)))
        grid, latency = successor.stage.source.grid, round(plan.chain.latency[successor.input_name] * SECOND)
        return successor.reprocess(Block.masked(grid.index(self._until - latency) - 1, 0, 0, successor.stage.dtype))
