"""The contract between the engine and a stage."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamproc.engine.data import Block, Channels, Output, Product, Rows
from streamproc.engine.state import State, named
from streamproc.engine.workers import Workers
from streamproc.options import Name, Options, Patterns

MAIN = ""
"""The key of the output that takes the stage's own name. Any other key gives the output `name.key`."""


class StageOptions(Options):
    """What every stage takes."""

    type: str
    """The kind of stage."""
    name: Name
    """Names the stage and its output folder. Default: its type."""
    input: str | None = None
    """The output to read, or `source`. Default: the latest one that gives sensor channels."""
    channels: Patterns | None = None
    """Read only the input's channels that match these, as for `array.channels`."""
    component: str | None = Field(None, min_length=1, max_length=1)
    """Read only the channels whose code ends in this. Default: Z, for a stage that combines sensors."""
    write: bool | None = None
    """Whether to write the outputs. Default: all but sensor channels."""

    def identity(self) -> dict[str, Any]:
        """What a saved state depends on. Options at their defaults are left out, so that a release may add more."""
        return self.model_dump(mode="json", exclude_defaults=True, exclude={"write", "input"})


class VersionedOptions(StageOptions):
    """For a stage whose defaults have improved since a release. Its earlier state needs the earlier ones."""

    defaults: int = Field(2, ge=1, le=2)
    """The edition of the defaults, for options that are not named. A daemon keeps the one that it began with."""

    def identity(self) -> dict[str, Any]:
        """The first edition had no number."""
        options = {key: value for key, value in super().identity().items() if key != "defaults"}
        return options if self.defaults == 1 else options | {"defaults": self.defaults}


@dataclass(frozen=True, eq=False)
class Window:
    """What a stage sees: `length` new columns from the grid index `start`, between history and look-ahead.

    samples and valid are (channels, history + length + lookahead), C-contiguous and read-only.
    Masked samples are zero.
    """

    start: int
    length: int
    history: int
    samples: NDArray[Any]
    valid: NDArray[np.bool_]
    complete: bool
    """Whether nothing is masked."""
    workers: Workers
    """For a stage with enough work to share among threads."""
    tables: Mapping[str, Rows]
    """For each of the stage's `tables`, every row from `start` to the end of the look-ahead."""

    @property
    def new(self) -> slice:
        """The new columns."""
        return slice(self.history, self.history + self.length)

    @property
    def whole(self) -> Block:
        return Block(self.start - self.history, self.samples, self.valid)

    def instants(self, step: int) -> NDArray[np.int64]:
        """The grid indices among the new columns that are multiples of `step`."""
        return np.arange(self.start + -self.start % step, self.start + self.length, step)

    def column(self, index: NDArray[np.int64]) -> NDArray[np.int64]:
        """The columns that hold these grid indices."""
        return index - self.start + self.history

    def block(self, samples: NDArray[Any], valid: NDArray[np.bool_]) -> Block:
        """An output for the new columns, from (channels, length) arrays or one trace."""
        return Block(self.start, np.atleast_2d(samples), np.atleast_2d(valid))


@dataclass(frozen=True)
class SlownessSearch:
    """The waves that a stage listens for: in these bands, in Hz, and up to `max_slowness`, in s/km."""

    bands: Sequence[tuple[float, float]]
    max_slowness: float


OptionsType = TypeVar("OptionsType", bound=StageOptions)


class Stage(ABC, Generic[OptionsType]):
    """One step of a chain. The engine owns buffering, flushing, timing and snapshots.

    `__init__` checks the options against the input, raising UserError, and sets the attributes below.
    `process` must give the same bits however the stream is cut into windows, and may change nothing but
    `state`. It gives no valid sample at a time when its input has none.
    """

    options_model: ClassVar[type[StageOptions]]
    examples: ClassVar[list[dict[str, Any]]] = [{}]
    """Options that suit a 20 Hz array some 10 km wide. The contract suite tests each of them."""
    one_component: ClassVar[bool] = False
    """Whether it combines sensors, and so is given only one component of them."""
    mixes_units: ClassVar[bool] = False
    """Whether its input may have channels in different units."""
    outlives_edits: ClassVar[bool] = False
    """Whether its `state` holds under any options and sensors. After an edit, a daemon then hands that on to the new
    stage of the same name, and does not flush it. The new one may be shown some samples again, but no row."""
    example_context: ClassVar[list[dict[str, Any]]] = []
    """Stages that must come before the examples."""

    dtype: type[np.floating[Any]] = np.float32
    """The type in which the stage wants its samples."""
    history: int = 0
    """Samples needed before the new ones."""
    lookahead: int = 0
    """Samples needed after the new ones. They delay the output, and never shift it."""
    settle: int = 0
    """Wholly masked samples after which `state` is at rest. The engine skips the rest of a long gap."""
    warm_up: int | None = 0
    """Samples after which `state` no longer depends on where the run began. None if it always does."""
    holdback: int = 0
    """Samples for which a result may be held back, such as a detection until it ends. It counts as latency."""
    least_samples: int = 0
    """With no stretch of data this long, it can give nothing. The user is then told so."""
    longest_block: int = 2**62
    """The most new samples that the stage would like at once, if its memory grows quickly with them."""
    needed_rows: list[int] | None = None
    """The rows of its input that its windows hold, if it needs the samples of only a few."""
    search: SlownessSearch | None = None
    """For a stage that searches slowness. The preflight check then warns if the array or the data do not suit it, and
    the report and the viewer show that band and those slownesses."""

    def __init__(self, options: OptionsType, source: Channels) -> None:
        self.options = options
        self.source = source
        self.outputs: dict[str, Output] = {}
        self.state: State = {}
        self.tables: dict[str, str] = {}
        """Earlier tables that the stage reads too, each with the option that names it."""

    @abstractmethod
    def process(self, window: Window) -> Mapping[str, Product]:
        """The results for the window's new columns, by the keys of `outputs`. Any may be left out."""

    def migrate(self, saved: State) -> State:
        """The `state` of any earlier release, under today's names and types. Today's own must pass unchanged."""
        return {name: named(array, self.state.get(name, array).dtype) for name, array in saved.items()}

    def close(self) -> None:
        """The run has ended in good order. A stage that saves a file of its own does so here."""

    def masked(self) -> Mapping[str, NDArray[np.int64]]:
        """For a stage that masks samples: how many so far of each of its channels, by cause."""
        return {}

    def check_span(self, span: tuple[int, int]) -> None:
        """Before a finite run, whose data lie between these times: raise UserError if they will not do."""

    def describe(self) -> str:
        """A few words for `streamproc check` on what the options came to."""
        return ""
