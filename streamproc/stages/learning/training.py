"""When an adaptive stage learns, and how it keeps what it has learnt."""

from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import field_validator

from streamproc.engine.stage import Stage, StageOptions
from streamproc.errors import UserError, log, within
from streamproc.options import ConfigPath, Time
from streamproc.stages.learning.saved import check_writable, load_arrays, save_arrays


class LearningOptions(StageOptions):
    train: tuple[Time, Time] | None = None
    """Adapt only between these two times. The weights are frozen before and after."""
    adapt: bool = True
    """`false` keeps the weights as they were loaded."""
    load: ConfigPath | None = None
    """Start from the weights in this file."""
    save: ConfigPath | None = None
    """Write the weights to this file when the run ends."""

    @field_validator("train")
    @classmethod
    def _in_order(cls, train: tuple[int, int] | None) -> tuple[int, int] | None:
        if train and train[0] >= train[1]:
            raise ValueError("give the start and then a later end")
        return train


Options = TypeVar("Options", bound=LearningOptions)


class LearningStage(Stage[Options]):
    """A subclass sets up its state and then calls `begin`."""

    learnt: ClassVar[tuple[str, ...]] = ("weights",)
    """The arrays of the state that `save` and `load` carry."""
    shaped_by: ClassVar[str] = "taps"

    def begin(self, time_constant: float) -> None:
        """`time_constant` is in samples."""
        options = self.options
        self.state["trained"] = np.zeros(1, bool)
        if options.adapt:
            # Five time constants leave under 1 % of the starting error.
            self.warm_up = None if options.train or not np.isfinite(time_constant) else round(5 * time_constant)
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

    def may_adapt(self, start: int, valid: NDArray[np.bool_], step: int = 1) -> NDArray[np.bool_]:
        """Those of the valid instants, `step` apart from the grid index `start`, at which learning is allowed."""
        if not self.options.adapt:
            return np.zeros_like(valid)
        if not self.options.train:
            return valid
        first, stop = map(self.source.grid.index, self.options.train)
        indices = start + step * np.arange(valid.shape[-1])
        allowed = valid & (indices >= first) & (indices < stop)
        self.state["trained"] |= allowed.any()
        return allowed

    def close(self) -> None:
        options = self.options
        if options.train and options.adapt and not self.state["trained"][0]:
            log.warning(f"{options.name}: no data fell within `train`, so it has learnt nothing and saves nothing.")
        elif options.save:
            arrays = {name: self.state[name] for name in self.learnt}
            save_arrays(options.save, options.type.lower(), self.source, arrays)
