"""Which sensors reach the stages, and whether they are enough for there to be any output."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.chain import Chain
from streamproc.engine.data import Block, Channels, Output
from streamproc.engine.node import Node

_MASKED_SECONDS = 10  # Of data. A spike or a clipped swing is masked for less, and leaves its sensor live.


def _gives_sensors(output: Output) -> bool:
    return isinstance(output, Channels) and output.array is not None


class SensorCoverage:
    """The test of whether a block has enough valid sensors for some stage to give output.

    A detector may rightly write nothing for hours, so it is judged by what it is given, after any masking. One stage
    with enough of its sensors will do. A chain that only filters is judged by what it writes.
    """

    def __init__(self, chain: Chain) -> None:
        readers: list[tuple[str, Output]] = [
            (node.input_name, node.stage.source)
            for node in chain.nodes
            if not any(map(_gives_sensors, node.stage.outputs.values()))
        ]
        needs: dict[str, set[tuple[tuple[int, ...], int]]] = defaultdict(set)
        for name, read in readers or [(name, chain.outputs[name]) for name in chain.written]:
            given = chain.outputs[name]
            if isinstance(given, Channels) and isinstance(read, Channels) and given.array and read.array:
                rows = {channel: row for row, channel in enumerate(given.array.ids)}
                needs[name].add((tuple(map(rows.__getitem__, read.array.ids)), read.array.min_channels))
        self._needs = {name: [(np.array(rows), least) for rows, least in each] for name, each in needs.items()}

    def is_enough(self, name: str, block: Block) -> bool:
        needs = self._needs.get(name, ())
        return any((np.count_nonzero(block.valid[rows], axis=0) >= least).any() for rows, least in needs)


class _Masking:
    """When one stage last passed a sample of each channel, and why it has masked any since."""

    def __init__(self, node: Node, output: Channels) -> None:
        assert output.array
        self._stage, self._ids, self._least = node.stage, output.array.ids, output.grid.samples(_MASKED_SECONDS)
        self._names, self._totals = list(node.stage.masked()), self._read_totals()
        self._withheld = np.zeros(len(self._ids), np.int64)
        """Samples since the last valid one."""
        self._cause = np.full(len(self._ids), -1)

    def _read_totals(self) -> NDArray[np.int64]:
        return np.array(list(self._stage.masked().values()))

    def observe(self, block: Block) -> None:
        if not block.length:
            return
        before, self._totals = self._totals, self._read_totals()
        added, newest_first = self._totals - before, block.valid[:, ::-1]
        self._withheld = np.where(newest_first.any(axis=1), newest_first.argmax(axis=1), self._withheld + block.length)
        self._cause = np.where(added.any(axis=0), added.argmax(axis=0), self._cause)
        self._cause[self._withheld == 0] = -1

    def causes(self) -> dict[str, str]:
        rows = np.flatnonzero((self._withheld >= self._least) & (self._cause >= 0))
        return {self._ids[row]: self._names[self._cause[row]] for row in rows}


class MaskedChannels:
    """The channels that arrive, but of which a stage such as `quality` now passes nothing on."""

    def __init__(self, chain: Chain) -> None:
        self._maskings = {
            name: _Masking(node, output)
            for node in chain.nodes
            for name, output in node.outputs.items()
            if isinstance(output, Channels) and output.array
            if {len(counts) for counts in node.stage.masked().values()} == {output.count}
        }

    def observe(self, name: str, block: Block) -> None:
        if masking := self._maskings.get(name):
            masking.observe(block)

    def causes(self) -> dict[str, str]:
        """Return the stage's word for each one's fault, such as `flat`, by channel."""
        return {channel: cause for each in self._maskings.values() for channel, cause in each.causes().items()}
