"""The plan of a run: the source and the engine that a configuration describes. Nothing is written here."""

import math
from copy import copy

from streamproc.array.geometry_checks import far_sensors
from streamproc.array.plane import SlownessPlane
from streamproc.array.relief import relief_finding
from streamproc.array.selection import units_of
from streamproc.assumptions import Finding, assume
from streamproc.config.model import Config
from streamproc.config.recordings import Recordings
from streamproc.config.survey import ALWAYS, Survey
from streamproc.engine.buffers import RingBuffers
from streamproc.engine.chain import Chain
from streamproc.engine.data import MIXED, Channels, Table
from streamproc.engine.fills import FillPolicy
from streamproc.engine.pipeline import Pipeline
from streamproc.engine.resampling_ring import SLOWEST
from streamproc.engine.ring import MARGIN
from streamproc.errors import UserError, listing, within
from streamproc.io.sinks.ids import assign_ids, ids_in_files
from streamproc.io.sources.bundling import LEAST_CHANNELS, in_bundles
from streamproc.io.sources.source import Source, Span
from streamproc.times import SECOND

# Enough work to hide Python's cost for each block, and little enough to stay near the processor's cache.
_BLOCK_VALUES = 1 << 18
_SHARED_BLOCK_VALUES = 1 << 20  # Threads wait for each other after every block.
_LEAST_BLOCK = 1024
_MOST_BLOCK_VALUES = 1 << 22
_BUNDLE_VALUES, _LEAST_BUNDLE = 1 << 20, 2048  # Of all channels, and of one: gathering takes microseconds a channel.
_LONGEST_CROSSING = 1800  # Seconds. A search's work grows as the square of this: 34,000 s did not end in ten minutes.


class Plan(Survey):
    """A configuration made ready to run: its source's batches, its chain, its pipeline and its outputs' ids.

    `block` is in seconds. Its default is longer for several `threads` that finish each block together.
    """

    def __init__(
        self,
        config: Config,
        source: Source | None = None,
        span: Span = ALWAYS,
        block: float | None = None,
        threads: int = 1,
    ) -> None:
        super().__init__(config, source, span)
        self.config, self._block = config, block
        self._block_values = _BLOCK_VALUES if threads == 1 else _SHARED_BLOCK_VALUES
        self._prepare(self.asked)
        self._refuse_stretched_searches()
        self._warn_of_relief()

    def part(self, span: Span) -> "Plan":
        """Return a plan with a fresh engine for some of the span, with the same array and grid."""
        plan = copy(self)
        plan._prepare((max(span[0], self.asked[0]), min(span[1], self.asked[1])))
        return plan

    def _prepare(self, span: Span) -> None:
        with self.config.explaining():
            self.chain = self._build_chain()
            with within("output"):
                written = {name: self.chain.outputs[name] for name in self.chain.written}
                self.ids = assign_ids(written, self.array, self.config.output.ids)
                self.file_ids = ids_in_files(self.ids, written, self.config.output.miniseed)
            slowest = min(
                rate
                for name in self.array.ids
                if name in self.source.channels
                for rate in self.source.channels[name].rates
            )
            with within("source"):
                # Samples just outside the span help to interpolate its edges.
                margin = self.grid.time(MARGIN) + round(2 * MARGIN * SECOND / max(slowest, SLOWEST * self.grid.rate))
                self.batches = self.source.read(self.array, self.grid, (span[0] - margin, span[1] + margin))
        if len(self.array) >= LEAST_CHANNELS:
            window = max(_BUNDLE_VALUES // len(self.array), _LEAST_BUNDLE)
            self.batches = in_bundles(self.batches, self.grid.time(window))
        buffers = RingBuffers(self.array, self.grid, self._block_length(self._block), span, self._fill_policy())
        self.pipeline = Pipeline(buffers, self.chain)

    def _refuse_stretched_searches(self) -> None:
        """Refuse a search that a far sensor makes so wide that the run would hardly end."""
        for position, node in enumerate(self.chain.nodes):
            if not (node.search and (array := node.stage.source.array)):
                continue
            seconds = array.aperture * node.search.max_slowness
            if seconds > _LONGEST_CROSSING and (far := far_sensors(array)):
                names = listing((array.ids[each.row] for each in far), 3)
                with self.config.explaining(), within("chain", position):
                    raise UserError(
                        f"with {names}, the slowest wave takes {seconds / 60:,.0f} minutes to cross the array, which "
                        "is too wide to search. Mend the coordinates, or choose the others with `channels`."
                    )

    def _warn_of_relief(self) -> None:
        """Say how far heights turn the directions of each set of sensors on which a stage measures any."""
        searches = [
            (node.name, array, node.search.bands)
            for node in self.chain.nodes
            if node.search and (array := node.stage.source.array)
        ]
        hertz = max((math.sqrt(low * high) for *_, bands in searches for low, high in bands), default=0)
        stages: dict[Finding, list[str]] = {}
        for name, array, _ in searches:
            finding = relief_finding(array, self.config.array.waves_from is not None, hertz)
            if finding and SlownessPlane(array).kind == "planar":
                stages.setdefault(finding, []).append(name)
        for finding, names in stages.items():
            assume(
                finding if len(names) == len(searches) else Finding(f"{listing(names)}: {finding}", finding.severity)
            )

    def _fill_policy(self) -> FillPolicy:
        """Return what becomes of fills. A chain that measures nothing keeps them, as other filtering tools do."""
        if (asked := self.config.array.mask_fills) is not None:
            return "mask" if asked else "ignore"
        return "mask" if any(isinstance(output, Table) for output in self.chain.outputs.values()) else "count"

    def _build_chain(self) -> Chain:
        try:
            units = units_of([s for s in self.array.stations if s.id in self.source.channels])
        except UserError:  # The first stage that would combine them says so.
            units = MIXED
        source = Channels(self.grid, len(self.array), units, self.array)
        chain = Chain(source, self.config.array.site, Recordings(self.config, self))
        for position, (kind, options) in enumerate(self.config.stages):
            with within("chain", position):
                chain.add(kind, options)
        if not chain.written:
            raise UserError("no stage's output is written. Add a stage such as a beam, or `write: true`.", "chain")
        if self.config.targets:
            from streamproc.config.targeting import name_targets  # It brings the whole locator.

            name_targets(chain, self.array, self.config.targets)
        return chain

    def _block_length(self, seconds: float | None) -> int:
        usual, most = (
            max(values // len(self.array), _LEAST_BLOCK) for values in (self._block_values, _MOST_BLOCK_VALUES)
        )
        wanted = usual if seconds is None else min(self.grid.samples(min(seconds, 1e9)), most)
        return min(wanted, *(node.stage.longest_block for node in self.chain.nodes))
