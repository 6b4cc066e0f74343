"""Whether enough sensors reach the stages for there to be any output."""

from collections import defaultdict

import numpy as np

from streamproc.engine.chain import Chain
from streamproc.engine.data import Block, Channels, Output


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
        self._needs: dict[str, set[tuple[tuple[int, ...], int]]] = defaultdict(set)
        for name, read in readers or [(name, chain.outputs[name]) for name in chain.written]:
            given = chain.outputs[name]
            if isinstance(given, Channels) and isinstance(read, Channels) and given.array and read.array:
                rows = {channel: row for row, channel in enumerate(given.array.ids)}
                self._needs[name].add((tuple(map(rows.__getitem__, read.array.ids)), read.array.min_channels))

    def is_enough(self, name: str, block: Block) -> bool:
        needs = self._needs.get(name, ())
        return any((np.count_nonzero(block.valid[list(rows)], axis=0) >= least).any() for rows, least in needs)
