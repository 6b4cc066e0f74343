"""An associator's state as named arrays and JSON, from which it goes on exactly as if it had not stopped.

Every attribute of this package's objects is kept, so a change to the judgement needs no change here. A state is refused
if those objects have since gained or lost an attribute; raise FORMAT_VERSION if one keeps its name and changes meaning.
"""

import dis
import inspect
import sys
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamproc.catalog.model import Pick, Site
from streamproc.catalog.plain import from_plain, plain
from streamproc.location.earth import Earth
from streamproc.location.network.associator import Associator, NetworkSettings
from streamproc.location.network.nucleation import Nucleator
from streamproc.location.network.tables import Medium, medium_of
from streamproc_kernels.association import ARRIVAL, PICK, SITE

FORMAT_VERSION = 1

Arrays = dict[str, NDArray[Any]]

_SCRATCH = ("_work", "_count", "_views", "_priors", "_live")  # A Nucleator's, which it makes again as it needs them.
_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_RECORDS = {each.names: each for each in (ARRIVAL, PICK, SITE)}


class StateError(ValueError):
    """A saved state that cannot be used. The message says why."""


def snapshot(associator: Associator) -> tuple[dict[str, Any], Arrays]:
    """Return the state. Its arrays are the associator's own, so save them before it goes on."""
    writer = _Writer()
    writer.encode(associator)
    note = {
        "format_version": FORMAT_VERSION,
        "settings": asdict(associator.settings),
        "layouts": {kind: _layout(kind) for kind in sorted({each["type"] for each in writer.objects})},
        "objects": writer.objects,
    }
    return note, writer.arrays


def restore(note: Mapping[str, Any], arrays: Arrays, settings: NetworkSettings) -> Associator:
    """Return the associator of a `snapshot`, or raise StateError."""
    try:
        if note["format_version"] != FORMAT_VERSION or any(_layout(k) != v for k, v in note["layouts"].items()):
            raise StateError("another release of streamproc saved it")
        if _lists(note["settings"]) != _lists(asdict(settings)):
            raise StateError("its settings have changed")
        reader = _Reader(arrays, settings)
        for each in note["objects"]:
            reader.objects.append(reader.build(each))
        if not isinstance(associator := reader.objects[-1], Associator):
            raise TypeError
    except StateError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError):
        raise StateError("it is damaged") from None
    return associator


def _lists(value: Any) -> Any:
    """Return a value as JSON gives it back."""
    if isinstance(value, Mapping):
        return {name: _lists(each) for name, each in value.items()}
    return [_lists(each) for each in value] if isinstance(value, list | tuple) else value


@cache
def _classes() -> dict[str, Any]:
    """Return the only classes that a state can name."""
    modules = [each for name, each in sys.modules.items() if name.startswith(f"{__package__}.")]
    found = (each for module in modules for each in vars(module).values() if inspect.isclass(each))
    return {each.__name__: each for each in found if each.__module__.startswith(f"{__package__}.")}


@cache
def _layout(name: str) -> list[str]:
    """Return the attributes that a class declares or that its methods set. `Pick` and `Site` adapt by themselves."""
    if (kind := _classes().get(name)) is None:
        return []
    methods = [each for each in vars(kind).values() if inspect.isfunction(each)]
    stored = {step.argval for each in methods for step in dis.get_instructions(each) if step.opname == "STORE_ATTR"}
    return sorted({*stored, *inspect.get_annotations(kind)})


class _Writer:
    """Lists objects after those that they hold, each once, so that what was shared is shared again."""

    def __init__(self) -> None:
        self.objects: list[dict[str, Any]] = []
        self.arrays: Arrays = {}
        self._places: dict[int, int] = {}

    def encode(self, value: Any, name: str = "") -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, int | float | str):
            return value
        if isinstance(value, np.ndarray):
            self.arrays[name := f"{len(self.arrays)}.{name}"] = value
            return {"array": name}
        if isinstance(value, Medium):
            return {"medium": [value.is_acoustic, list(value.names)]}
        if isinstance(value, NetworkSettings | Earth):
            return {"given": type(value).__name__}
        if isinstance(value, dict):
            return {"dict": [[self.encode(key), self.encode(each, name)] for key, each in value.items()]}
        if type(value) in _COLLECTIONS.values():
            return {type(value).__name__: [self.encode(each, name) for each in value]}
        if id(value) not in self._places:
            self.objects.append({"type": type(value).__name__, "values": self._values(value)})
            self._places[id(value)] = len(self.objects) - 1
        return {"object": self._places[id(value)]}

    def _values(self, value: Any) -> dict[str, Any]:
        if isinstance(value, Pick | Site):
            return plain(value)
        if (kind := type(value).__name__) not in _classes():
            raise TypeError(f"an associator's state cannot hold a {kind}")
        values = value._asdict() if isinstance(value, tuple) else vars(value)  # type: ignore[attr-defined]
        left_out = _SCRATCH if isinstance(value, Nucleator) else ()
        return {name: self.encode(each, f"{kind}.{name}") for name, each in values.items() if name not in left_out}


class _Reader:
    def __init__(self, arrays: Arrays, settings: NetworkSettings) -> None:
        self.objects: list[Any] = []
        self._arrays, self._settings = arrays, settings

    def build(self, saved: Mapping[str, Any]) -> Any:
        if saved["type"] in ("Pick", "Site"):
            return from_plain(Pick, saved["values"]) if saved["type"] == "Pick" else from_plain(Site, saved["values"])
        kind, values = _classes()[saved["type"]], {name: self._decode(v) for name, v in saved["values"].items()}
        if issubclass(kind, tuple):
            return kind(**values)
        built = Nucleator(values["_pool"]) if kind is Nucleator else object.__new__(kind)
        vars(built).update(values)
        return built

    def _decode(self, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        match kind:
            case "object":
                return self.objects[content]
            case "array":
                return self._array(self._arrays[content])
            case "dict":
                return {self._decode(key): self._decode(each) for key, each in content}
            case "given":
                return self._settings.earth if content == Earth.__name__ else self._settings
            case "medium":
                is_acoustic, phases = content
                if list((medium := medium_of(self._settings.earth, is_acoustic, self._settings.depth)).names) != phases:
                    raise StateError("another release of streamproc saved it")
                return medium
        return _COLLECTIONS[kind](map(self._decode, content))

    @staticmethod
    def _array(saved: NDArray[Any]) -> NDArray[Any]:
        """Return a copy. A file does not keep the alignment of records, which the kernels are compiled for."""
        if saved.dtype.names and saved.dtype.names not in _RECORDS:
            raise StateError("another release of streamproc saved it")
        return saved.astype(_RECORDS[saved.dtype.names] if saved.dtype.names else saved.dtype)
