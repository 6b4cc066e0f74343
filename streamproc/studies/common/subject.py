"""The stage that a study is about, run with only the stages that feed it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import Survey, given_files
from streamproc.engine.chain import Chain
from streamproc.engine.data import Channels, Product, Rows, Table
from streamproc.engine.stage import Stage, StageOptions, Window
from streamproc.errors import UserError, suggestion, within
from streamproc.io.sinks.memory import RowCollector
from streamproc.io.sources.source import Span
from streamproc.options import validate
from streamproc.runners.delivery import Delivery
from streamproc.runners.replay import run
from streamproc.stages.fourier.averages import SpanSum
from streamproc.theory.spectra import Spectra
from streamproc.times import SECOND, format_time

_TRAINED = "steer: {backazimuth: 30, slowness: 0.06}, train: [START, END]"
_EXAMPLES = {"group_coherence": 'groups: [["A*"], ["B*"]]', "mcf": _TRAINED, "equalize": _TRAINED}
"""Example options, for the stages that have required ones."""

StageType = TypeVar("StageType", bound=Stage[Any])

Prepare = Callable[[Any, Channels, float], tuple[StageType, int]]
"""A function that gives a stage and a segment's length, from options, their input and the span's seconds."""

_LEAD = 300 * SECOND  # Read on both sides of a span, so that earlier filters have settled within it.


@dataclass(frozen=True)
class Average:
    """The spectral matrices of a whole span, at every bin."""

    matrices: Spectra
    live: NDArray[np.bool_]
    freedom: float
    span: Span

    def __str__(self) -> str:
        start, end = (format_time(time)[:19] for time in self.span)
        return f"{self.live.sum()} channels from {start} to {end}, {self.freedom:.0f} degrees of freedom"


class _PrunedPlan(Plan):
    def _build_chain(self) -> Chain:
        """Return a chain of only the last stage, and those whose outputs reach it."""
        whole = super()._build_chain()
        nodes = [whole.nodes[-1]]
        for node in reversed(whole.nodes[:-1]):
            if nodes[0].input_name in node.outputs:
                nodes.insert(0, node)
        if len(nodes) == len(whole.nodes):
            return whole
        chain = Chain(whole.source)
        for node in nodes:
            chain.add(type(node.stage), node.stage.options)
        return chain


def _last_stage(chain: Chain, kind: type[StageType]) -> StageType:
    stage = chain.nodes[-1].stage
    assert isinstance(stage, kind)
    return stage


class Subject(Generic[StageType]):
    """The stage that a study is about, with the means to build it and to run it.

    It is the chain's first stage of the type `kind_name`, or the one called `name`; else a new one at the chain's end.
    `flags` replace its options, where they are not None.
    """

    def __init__(
        self,
        config: Config,
        files: Sequence[Path] | None,
        kind: type[StageType],
        kind_name: str,
        name: str | None = None,
        flags: Mapping[str, object] = {},
    ) -> None:
        self.config, self.kind, self._files = config, kind, files
        places = {options.name: n for n, (_, options) in enumerate(config.stages) if options.type == kind_name}
        if name is not None and name not in places:
            raise UserError(f"--stage: the chain has no {kind_name} stage called '{name}'. {suggestion(name, places)}")
        self._position = places[name] if name else next(iter(places.values()), len(config.stages))
        self._earlier = config.stages[: self._position]
        entry: dict[str, object] = {"type": kind_name, "name": f"analyze_{kind_name}"}
        if places:
            entry = config.stages[self._position][1].model_dump(mode="json", exclude_unset=True)
        entry |= {key: value for key, value in flags.items() if value is not None} | {"write": True}
        try:
            self.options: Any = validate(kind.options_model, entry)
        except UserError as error:
            if not places and kind_name in _EXAMPLES:
                example = f"{{type: {kind_name}, {_EXAMPLES[kind_name]}}}"
                raise UserError(f"the chain has no {kind_name} stage. Add one, as in {example}.") from None
            raise UserError(f"the {kind_name} stage: {error.message}") from None

    def _plan(self, kind: type[Stage[Any]], span: Span) -> Plan:
        self.config.stages = [*self._earlier, (kind, self.options)]
        trains = [train for _, options in self._earlier if isinstance(train := getattr(options, "train", 0), tuple)]
        starts, ends = zip(span, *trains, strict=True)
        return _PrunedPlan(self.config, given_files(self.config, self._files), (min(starts) - _LEAD, max(ends) + _LEAD))

    def chain(self) -> Chain:
        """Return the chain of the stage, last, and those that feed it."""
        return self._plan(self.kind, self.data_span()).chain

    def data_span(self) -> Span:
        return Survey(self.config, given_files(self.config, self._files)).span

    def within_data(self, span: Span) -> Span:
        start, end = self.data_span()
        if span[0] >= span[1] or span[0] >= end or span[1] <= start:
            raise UserError(f"the span is empty or outside the data, {format_time(start)} to {format_time(end)}.")
        return max(span[0], start), min(span[1], end)

    def build(self, source: Channels) -> StageType:
        """Return the stage alone, for a study of the geometry."""
        chain = Chain(source)
        with self.config.explaining(), within("chain", self._position):
            chain.add(self.kind, self.options)
        return _last_stage(chain, self.kind)

    def planned(self) -> StageType:
        """Return the stage on its real input, before it has seen any."""
        return _last_stage(self.chain(), self.kind)

    def run(self, span: Span) -> tuple[StageType, dict[str, Rows]]:
        """Return the stage after it has seen this span, and its tables by key."""
        start, end = held = self.data_span()
        plan = self._plan(self.kind, span if span[0] < end and span[1] > start else held)
        node = plan.chain.nodes[-1]
        with self.config.explaining(), within("chain", self._position):
            node.stage.check_span(held)
        tables = {key: RowCollector(each) for key, each in node.stage.outputs.items() if isinstance(each, Table)}
        run(plan, Delivery((node.output_name(key), collector) for key, collector in tables.items()))
        return _last_stage(plan.chain, self.kind), {key: collector.rows() for key, collector in tables.items()}

    def average(self, span: Span, prepare: Prepare[StageType]) -> tuple[StageType, Average]:
        """Return the stage that `prepare` makes, and its input's spectral matrices in segments of the length chosen."""
        span = self.within_data(span)

        class Averaging(Stage[StageOptions]):
            one_component = self.kind.one_component
            dtype = np.float64

            def __init__(self, options: StageOptions, source: Channels) -> None:
                super().__init__(options, source)
                self.stage, length = prepare(options, source, (span[1] - span[0]) / SECOND)
                self.sum = SpanSum(self.state, "sum", source, length, *map(source.grid.index, span))
                self.history, self.lookahead = self.sum.snapshots.history, self.sum.snapshots.lookahead
                self.outputs["none"] = Table({})

            def process(self, window: Window) -> Mapping[str, Product]:
                self.sum.add(window)
                return {}

        run(plan := self._plan(Averaging, span), Delivery([]))
        averaging = _last_stage(plan.chain, Averaging)
        average = Average(*averaging.sum.mean(), span)
        if not average.live.any():
            raise UserError("no channel has one whole segment of data in the span. Lengthen or move it.")
        return averaging.stage, average
