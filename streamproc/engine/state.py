"""Saved state is flat: arrays named like paths, as in `chain/quiet/state/weights`."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

State: TypeAlias = dict[str, NDArray[Any]]


def part_of(state: State, prefix: str) -> State:
    """The arrays named `prefix/...`, without the prefix."""
    return {name.removeprefix(f"{prefix}/"): a for name, a in state.items() if name.startswith(f"{prefix}/")}


def nest(state: State, prefix: str) -> State:
    return {f"{prefix}/{name}": array for name, array in state.items()}
