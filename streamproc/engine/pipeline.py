"""Ring buffers and a chain, joined: packets in, named traces and rows out."""

from collections.abc import Iterator

from streamproc.engine.buffers import RingBuffers
from streamproc.engine.bundles import AnyPacket
from streamproc.engine.chain import Chain
from streamproc.engine.node import NamedProduct
from streamproc.engine.state import State, nest, part_of
from streamproc.engine.workers import ALONE, Workers


class Pipeline:
    """The whole engine. The iterators do the work, so each must be run to its end before the next call."""

    def __init__(self, buffers: RingBuffers, chain: Chain) -> None:
        self.buffers = buffers
        self.chain = chain

    def push(self, packet: AnyPacket) -> None:
        self.buffers.push(packet)

    def advance(
        self, complete_until: int, workers: Workers = ALONE, whole_blocks: bool = True
    ) -> Iterator[NamedProduct]:
        """Yield the results that follow from knowing that no packet will start before this time."""
        for block in self.buffers.release(complete_until, whole_blocks):
            yield from self.chain.process(block, workers)

    def finish(self, workers: Workers = ALONE) -> Iterator[NamedProduct]:
        """End the stream, flushing every stage's look-ahead."""
        for block in self.buffers.drain():
            yield from self.chain.process(block, workers)
        yield from self.chain.flush(workers)

    def snapshot(self) -> State:
        """Return plain arrays from which a new pipeline with the same configuration carries on bit for bit."""
        return nest(self.buffers.snapshot(), "buffers") | nest(self.chain.snapshot(), "chain")

    def restore(self, saved: State) -> None:
        """Take over a snapshot. If it does not fit, nothing changes."""
        buffers = part_of(saved, "buffers")
        self.buffers.check(buffers)
        self.chain.restore(part_of(saved, "chain"))
        self.buffers.restore(buffers)
