"""The base of the adaptive stages: when they adapt, and how they save and load their weights."""

from abc import abstractmethod
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator, model_validator

from streamproc.engine.data import Block, Product
from streamproc.engine.stage import MAIN, Stage, StageOptions, VersionedOptions, Window
from streamproc.engine.state import State
from streamproc.errors import UserError, log, within
from streamproc.options import ConfigPath, Seconds, Time
from streamproc.stages.learning.activity import ACTIVITY, Activity, Filtered
from streamproc.stages.learning.saved import check_writable, edition_of, load_arrays, save_arrays


class LearningOptions(StageOptions):
    """The options that say when a stage adapts, and where its weights are kept."""

    train: tuple[Time, Time] | None = None
    """Adapt only between these two times. The weights are frozen before and after."""
    adapt: bool = True
    """`false` keeps the weights as they were loaded."""
    load: ConfigPath | None = None
    """Start from the weights in this file."""
    save: ConfigPath | None = None
    """Write the weights to this file when the run ends."""
    report_every: Seconds | None = None
    """Seconds between rows of the table `name.activity`, which tells what the stage is doing. Default: no table."""

    @field_validator("train")
    @classmethod
    def _in_order(cls, train: tuple[int, int] | None) -> tuple[int, int] | None:
        if train and train[0] >= train[1]:
            raise ValueError("give the start and then a later end")
        return train

    def identity(self) -> dict[str, Any]:
        """Leave out `report_every`, so that asking for the table does not cost a running stage what it has learnt."""
        return {key: value for key, value in super().identity().items() if key != "report_every"}


class VersionedLearningOptions(LearningOptions, VersionedOptions):
    """The options of an adaptive stage whose defaults have editions."""

    @model_validator(mode="after")
    def _edition_of_the_weights(self) -> Self:
        """Take the edition of loaded weights, unless one is named, so that they give what they gave."""
        if self.load and "defaults" not in self.model_fields_set and edition_of(self.load) == 1:
            return self.model_copy(update={"defaults": 1})
        return self


Options = TypeVar("Options", bound=LearningOptions)


class LearningStage(Stage[Options]):
    """A stage that adapts its weights to the data. A subclass sets up its state and then calls `begin`."""

    learnt: tuple[str, ...] = ("weights",)
    """The arrays of the state that `save` and `load` carry."""
    shaped_by: ClassVar[str] = "taps"

    def begin(self, time_constant: float) -> None:
        """Set the warm-up, add the activity table and load any saved weights. `time_constant` is in samples."""
        options = self.options
        self.state["trained"] = np.zeros(1, bool)
        if options.adapt:
            # Five time constants leave under 1 % of the starting error.
            self.warm_up = None if options.train or not np.isfinite(time_constant) else round(5 * time_constant)
        self._activity = Activity(options.report_every, self.source, self.state) if options.report_every else None
        if self._activity:
            self.outputs[ACTIVITY] = self._activity.table
            self.settle += self._activity.step
            self.warm_up = None if self.warm_up is None else self.warm_up + self._activity.step
        if options.save:
            self.warm_up = None
            with within("save"):
                check_writable(options.save)
        if options.load:
            with within("load"):
                saved = load_arrays(options.load, options.type.lower(), self.source)
                if any(name not in saved or saved[name].shape != self.state[name].shape for name in self.learnt):
                    raise UserError(f"{options.load} was saved with other {self.shaped_by}. Use the same.")
            self.state.update({name: saved[name].astype(self.state[name].dtype) for name in self.learnt})

    @abstractmethod
    def filter(self, window: Window) -> Filtered:
        """Return the window's output, under the rules of `process`."""

    @abstractmethod
    def noise_gain(self, live: NDArray[np.bool_]) -> float:
        """Return the output's power for independent noise of unit power in the band on these sensors."""

    def process(self, window: Window) -> dict[str, Product]:
        if (activity := self._activity) is None:
            return {MAIN: self.filter(window).output}
        blocks, rows = [], [np.empty(0, activity.table.dtype)]
        for part in activity.parts(window):
            if activity.is_due(part.start):
                rows.append(activity.close_span(part.start, self.noise_gain(activity.live)))
            activity.add(part, filtered := self.filter(part))
            blocks.append(filtered.output)
        return {MAIN: Block.joined(blocks), ACTIVITY: np.concatenate(rows)}

    def migrate(self, saved: State) -> State:
        """Migrate a saved state, allowing for the activity table having been turned on or off since."""
        saved, prefix = super().migrate(saved), f"{ACTIVITY}/"
        table = {name: saved.get(name, array) for name, array in self.state.items() if name.startswith(prefix)}
        return {name: array for name, array in saved.items() if not name.startswith(prefix)} | table

    def may_adapt(self, start: int, valid: NDArray[np.bool_], step: int = 1) -> NDArray[np.bool_]:
        """Return at which valid instants, `step` apart from the grid index `start`, adaptation is allowed."""
        if not self.options.adapt:
            return np.zeros_like(valid)
        if not self.options.train:
            return valid
        first, stop = map(self.source.grid.index, self.options.train)
        indices = start + step * np.arange(valid.shape[-1])
        allowed = valid & (indices >= first) & (indices < stop)
        self.state["trained"] |= allowed.any()
        return allowed

    def learnt_arrays(self) -> State:
        """Return what `save` writes."""
        return {name: self.state[name] for name in self.learnt}

    def close(self) -> None:
        options = self.options
        if options.train and options.adapt and not self.state["trained"][0]:
            log.warning(f"{options.name}: no data fell within `train`, so it has learnt nothing and saves nothing.")
        elif options.save:
            arrays = self.learnt_arrays()
            if isinstance(options, VersionedOptions):
                arrays["defaults"] = np.array(options.defaults)
            save_arrays(options.save, options.type.lower(), self.source, arrays)
