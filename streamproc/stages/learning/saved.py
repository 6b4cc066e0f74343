"""Files of weights that a stage saves and loads: an .npz of plain arrays, with what they were made for."""

from pathlib import Path

import numpy as np

from streamproc.engine.data import Channels
from streamproc.engine.state import State, nest, part_of
from streamproc.errors import UserError, listing

FORMAT_VERSION = 1


def check_writable(path: Path) -> None:
    """Refuse to replace any file but an earlier file of weights."""
    if path.exists():
        try:
            _read(path)
        except UserError:
            raise UserError(f"{path} exists and is not a file of weights. Choose another name.") from None


def save_arrays(path: Path, kind: str, source: Channels, arrays: State) -> None:
    draft = path.with_name(f".{path.name}.new")
    header = {"format_version": FORMAT_VERSION, "type": kind, "rate": source.grid.rate, "channels": _ids(source)}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            contents = {name: np.array(value) for name, value in header.items()} | nest(arrays, "arrays")
            np.savez(file, allow_pickle=False, **contents)
        draft.replace(path)
    except OSError as error:
        raise UserError(f"cannot save the weights to {path}: {error.strerror}.") from None


def load_arrays(path: Path, kind: str, source: Channels) -> State:
    """Return the arrays, if they were saved by this kind of stage for these channels."""
    saved = _read(path)
    if saved["format_version"] > FORMAT_VERSION:
        raise UserError(f"{path} was written by a later streamproc. Upgrade.")
    if saved["type"] != kind:
        raise UserError(f"{path} holds the weights of a {saved['type']} stage, not of a {kind}.")
    if (channels := saved["channels"].tolist()) != _ids(source):
        odd = sorted(set(channels) ^ set(_ids(source)))
        difference = f"only one of the two has {listing(odd)}" if odd else "they are in another order"
        raise UserError(f"{path} is for other sensors than this stage's: {difference}. Train it again.")
    if saved["rate"] != source.grid.rate:
        raise UserError(f"{path} is for data at {saved['rate']:g} Hz, and these are at {source.grid.rate:g} Hz.")
    arrays = part_of(saved, "arrays")
    if not all(np.isfinite(array).all() for array in arrays.values() if array.dtype.kind in "fc"):
        raise UserError(f"{path} holds weights that are not finite. Train it again.")
    return arrays


def edition_of(path: Path) -> int | None:
    """Return the edition of the defaults that these weights were learnt with. None if they cannot be read."""
    try:
        return int(_read(path).get("arrays/defaults", 1))
    except (UserError, TypeError, ValueError):
        return None


def _ids(source: Channels) -> list[str]:
    return list(source.array.ids) if source.array else []


def _read(path: Path) -> State:
    try:
        with np.load(path, allow_pickle=False) as archive:
            saved = dict(archive)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}.") from None
    except Exception:  # Damage shows as many kinds.
        saved = {}
    if not {"format_version", "type", "rate", "channels"} <= saved.keys():
        raise UserError(f"{path} is damaged, or is not a file that a stage's `save` wrote.")
    return saved
