"""The last minutes of data that entered the chain. After an edit, the new stages warm up on them."""

from collections import deque

import numpy as np

from streamproc.config.plan import Plan
from streamproc.engine.data import Block
from streamproc.engine.state import State, nest, part_of
from streamproc.io.checkpoint import Checkpoint

_SECONDS = 600  # Beyond the look-ahead. It outlasts the coda of most arrivals, so the noise before them is learnt.
_MOST_VALUES = 2_000_000  # Every checkpoint holds them.


def recent_in(saved: Checkpoint, plan: Plan) -> Block | None:
    """Return a checkpoint's recent data for this plan's sensors, or None if it has none. A new sensor is masked."""
    state = part_of(saved.state, "recent")
    if not state or saved.note["expected"]["rate"] != plan.grid.rate:
        return None
    rows = {sensor["id"]: row for row, sensor in enumerate(saved.note["sensors"])}
    block = Block.masked(int(state["start"]), len(plan.array), state["valid"].shape[1], state["samples"].dtype)
    for row, name in enumerate(plan.array.ids):
        if name in rows:
            block.samples[row], block.valid[row] = state["samples"][rows[name]], state["valid"][rows[name]]
    return block if block.valid.any() else None


class RecentData:
    """A rolling buffer of the chain's input, which every checkpoint saves."""

    def __init__(self, plan: Plan, saved: Checkpoint | None) -> None:
        nodes = [node for node in plan.chain.nodes if not node.stage.outlives_edits]
        latency = max((plan.chain.latency[name] for node in nodes for name in node.outputs), default=0)
        self._length = min(plan.grid.samples(_SECONDS + 2 * latency), _MOST_VALUES // len(plan.array))
        self._blocks = deque([block] if saved and (block := recent_in(saved, plan)) else [])

    def observe(self, block: Block) -> None:
        last = block.between(first := block.stop - self._length, block.stop)
        self._blocks.append(Block(last.start, last.samples.copy(), last.valid.copy()))
        while self._blocks and self._blocks[0].stop <= first:
            self._blocks.popleft()

    def snapshot(self) -> State:
        if not self._blocks:
            return {}
        stop = self._blocks[-1].stop
        whole = Block.joined([block.between(stop - self._length, stop) for block in self._blocks])
        self._blocks = deque([whole])
        return nest({"start": np.array(whole.start), "samples": whole.samples, "valid": whole.valid}, "recent")
