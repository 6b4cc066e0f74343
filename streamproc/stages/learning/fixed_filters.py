"""The base of the stages whose filters are designed once: the span to design on, and the file to keep them in."""

import json
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from streamproc.array.steering import Steer
from streamproc.engine.checks import sensor_array
from streamproc.engine.data import Block, Channels, Product, Rows
from streamproc.engine.stage import MAIN, Stage, StageOptions, Window
from streamproc.engine.state import State, nest, part_of
from streamproc.errors import UserError, listing, log, within
from streamproc.options import ConfigPath, Time, validate
from streamproc.stages.learning.saved import check_writable, load_arrays, save_arrays
from streamproc.times import format_time

DESIGN = "design"
"""The key of the table that reports on the design."""


def _two_times(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("give a start and an end, as in [2012-08-14T02:37:00, 2012-08-14T02:50:00]")
    return value


def _odd(taps: int) -> int:
    if taps % 2 == 0:
        raise ValueError(f"the filter needs a centre tap, so use an odd number such as {taps + 1}")
    return taps


OddTaps = Annotated[int, Field(ge=3, le=2047), AfterValidator(_odd)]


class FixedFilterOptions(StageOptions):
    """The options that say where a fixed filter comes from, and where it is saved."""

    steer: Steer | None = None
    """The wave to design for. A loaded file has its own."""
    train: Annotated[tuple[Time, Time], BeforeValidator(_two_times)] | None = None
    """[START, END] of the data to design on. The filters take effect at END."""
    save: ConfigPath | None = None
    """A file to write the design to."""
    load: ConfigPath | None = None
    """A file from `save` or from `streamproc analyze`, in place of a design."""

    origins: ClassVar[tuple[str, ...]] = ("train", "load")

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if sum(getattr(self, key) is not None for key in self.origins) != 1:
            raise ValueError(f"give exactly one of {listing(self.origins)}")
        if not (self.steer or self.load):
            raise ValueError("'steer' is required for a design")
        if self.train and self.train[0] >= self.train[1]:
            raise ValueError("train must end after it starts")
        return self


OptionsType = TypeVar("OptionsType", bound=FixedFilterOptions)


class FixedFilterStage(Stage[OptionsType]):
    """A stage that applies a filter which is designed once or loaded.

    The arrays `state["filter/..."]` are the design. With `train`, they are replaced when the span ends.
    """

    one_component = True
    design_options: ClassVar[tuple[str, ...]]
    """The options that a file brings with it."""

    def __init__(self, options: OptionsType, source: Channels) -> None:
        super().__init__(options, source)
        self.array = sensor_array(source)
        self._loaded: State = {}
        if options.load:
            with within("load"):
                self._read(options.load)
        if options.save:
            with within("save"):
                check_writable(options.save)
        if options.train or options.save:
            self.warm_up = None
        self.train = range(*map(source.grid.index, options.train)) if options.train else None
        """The grid indices to design on."""
        self.state["pending"] = np.ones(1, bool)

    @property
    def filter(self) -> State:
        return part_of(self.state, "filter")

    @property
    def is_designed(self) -> bool:
        return bool(self.state["is_designed"][0])

    def start_with(self, arrays: State) -> None:
        """Set the filter that holds until `train` ends, unless a loaded one replaces it now."""
        if self.options.load and _layout(self._loaded) != _layout(arrays):
            raise UserError(f"{self.options.load} is damaged: its arrays do not fit. Design it again.", "load")
        self.state |= nest(self._loaded or arrays, "filter") | {"is_designed": np.array([self.train is None])}

    @abstractmethod
    def collect(self, window: Window) -> None:
        """Take what is needed from a window that overlaps `train`."""

    @abstractmethod
    def design(self) -> tuple[State, Rows] | None:
        """Return the filter and its report, or None if the span held too little."""

    @abstractmethod
    def apply(self, window: Window, first: int, stop: int) -> Block:
        """Return the output between two grid indices, with the filter as it stands."""

    def process(self, window: Window) -> Mapping[str, Product]:
        first, stop = window.start, window.start + window.length
        results: dict[str, Product] = {}
        parts = []
        if self.train is not None and first < self.train.stop and stop > self.train.start:
            self.collect(window)
        due = first if self.train is None else max(self.train.stop, first)
        if self.state["pending"][0] and due < stop:
            if first < due:
                parts.append(self.apply(window, first, due))
            results |= self._finish_design()
            first = due
        return results | {MAIN: Block.joined([*parts, self.apply(window, first, stop)])}

    def _finish_design(self) -> dict[str, Product]:
        self.state["pending"][0] = False
        results: dict[str, Product] = {}
        if self.options.train:
            if (found := self.design()) is None:
                start, end = map(format_time, self.options.train)
                log.warning(f"{self.options.name}: too few sensors have data from {start} to {end} to design a filter.")
                return {}
            self.state |= nest(found[0], "filter")
            self.state["is_designed"][0], results[DESIGN] = True, found[1]
        if self.options.save:
            self.save(self.options.save)
        return results

    def report_times(self, rows: int) -> NDArray[np.int64]:
        assert self.train is not None
        return np.full(rows, self.source.grid.time(self.train.stop))

    def check_span(self, span: tuple[int, int]) -> None:
        if self.train is None or not self.options.train:
            return
        (start, end), (first, stop) = map(format_time, span), map(self.source.grid.index, span)
        if self.train.stop > stop + 1 or self.train.stop <= first:
            raise UserError(f"the design span is outside the data, which run from {start} to {end}.", "train")
        if self.train.start < first - 1:
            log.warning(f"{self.options.name}: the design span begins before the data, which start at {start}.")

    def save(self, path: Path) -> None:
        options = self.options.model_dump_json(include=set(self.design_options))
        save_arrays(path, self.options.type, self.source, self.filter | {"options": np.array(options)})

    def _read(self, path: Path) -> None:
        self._loaded, model = load_arrays(path, self.options.type, self.source), type(self.options)
        try:
            written = json.loads(str(self._loaded.pop("options")))
            saved = validate(model, {**written, "type": self.options.type, "name": self.options.name, "load": path})
        except (KeyError, TypeError, ValueError, UserError):
            raise UserError(f"{path} is damaged: its options cannot be read. Design it again.") from None
        for key in self.design_options:
            if getattr(self.options, key) not in (getattr(saved, key), model.model_fields[key].default):
                raise UserError(f"{path} was designed with another `{key}`. Leave that out, or design it again.")
        self.options = self.options.model_copy(update={key: getattr(saved, key) for key in self.design_options})


def _layout(arrays: State) -> dict[str, object]:
    return {name: (array.shape, array.dtype) for name, array in arrays.items()}
