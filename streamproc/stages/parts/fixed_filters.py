"""What the stages share whose filters are designed once: the span to design on, and the file to keep them in."""

import json
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from streamproc.array.steering import Steer
from streamproc.engine.data import Block, Channels, Product, Rows
from streamproc.engine.stage import MAIN, Stage, StageOptions, Window
from streamproc.engine.state import State, nest, part_of
from streamproc.errors import UserError, listing, log, within
from streamproc.options import ConfigPath, Time, validate
from streamproc.stages.parts.checks import sensor_array
from streamproc.text import unreadable
from streamproc.times import format_time

FORMAT_VERSION = 1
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
    """The arrays `state["filter/..."]` are the design. With `train`, they are replaced when the span ends."""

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
        """The filter that holds until `train` ends, or until a loaded one replaces it now."""
        if self.options.load and _layout(self._loaded) != _layout(arrays):
            raise UserError(f"{self.options.load} is damaged: its arrays do not fit. Design it again.", "load")
        self.state |= nest(self._loaded or arrays, "filter") | {"is_designed": np.array([self.train is None])}

    @abstractmethod
    def collect(self, window: Window) -> None:
        """Take what is needed from a window that overlaps `train`."""

    @abstractmethod
    def design(self) -> tuple[State, Rows] | None:
        """The filter and its report, or None if the span held too little."""

    @abstractmethod
    def apply(self, window: Window, first: int, stop: int) -> Block:
        """The output between two grid indices, with the filter as it stands."""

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

    def save(self, path: Path) -> None:
        """An .npz of the filter's arrays and a JSON note. Nothing in it is pickled."""
        note = {
            "format_version": FORMAT_VERSION,
            "type": self.options.type,
            "channels": self.array.ids,
            "rate": self.source.grid.rate,
            "options": self.options.model_dump(mode="json", include=set(self.design_options)),
        }
        draft = path.with_name(f".{path.name}.new")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                text = np.frombuffer(json.dumps(note).encode(), np.uint8)
                np.savez_compressed(file, allow_pickle=False, note=text, **self.filter)
            draft.replace(path)
        except OSError as error:
            raise UserError(f"{self.options.name}: cannot save the filter to {path}: {error.strerror}.") from None

    def _read(self, path: Path) -> None:
        note, self._loaded = _read_file(path)
        if note["type"] != self.options.type:
            raise UserError(f"{path} is for the stage {note['type']}, not {self.options.type}.")
        if note["rate"] != self.source.grid.rate:
            raise UserError(
                f"{path} was designed at {note['rate']:g} Hz, and the input is at {self.source.grid.rate:g} Hz. "
                "Design it again."
            )
        if note["channels"] != list(self.array.ids):
            apart = listing(sorted(set(note["channels"]) ^ set(self.array.ids))) or "their order"
            raise UserError(f"{path} is for other sensors: they differ in {apart}. Set `channels`, or design it again.")
        model = type(self.options)
        saved = validate(model, {"type": self.options.type, "name": self.options.name, "load": path, **note["options"]})
        for key in self.design_options:
            if getattr(self.options, key) not in (getattr(saved, key), model.model_fields[key].default):
                raise UserError(f"{path} was designed with another `{key}`. Leave that out, or design it again.")
        self.options = self.options.model_copy(update={key: getattr(saved, key) for key in self.design_options})


def _layout(arrays: State) -> dict[str, object]:
    return {name: (array.shape, array.dtype) for name, array in arrays.items()}


def _read_file(path: Path) -> tuple[dict[str, Any], State]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        note = json.loads(arrays.pop("note").tobytes())
        if note["format_version"] <= FORMAT_VERSION:
            if not all(np.isfinite(array).all() for array in arrays.values()):
                raise ValueError("not finite")
            kinds = {"type": str, "rate": float, "channels": list, "options": dict}
            return {key: kind(note[key]) for key, kind in kinds.items()}, arrays
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise unreadable(path, error) from None
    except Exception:  # Damage shows as many kinds.
        raise UserError(f"{path} is damaged, or is not a filter that streamproc saved.") from None
    raise UserError(f"{path} was written by a later streamproc. Upgrade, or design it again.")
