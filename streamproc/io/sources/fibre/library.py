"""Calls into DASCore: one at a time, quietly, and without running code that a file holds."""

import io
import pickle
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

INSTALL = "pip install 'streamproc[fibre]'"

_NEVER_TRIED = {"PICKLE", "SEGY"}
"""To test for a pickle is to run it. ObsPy reads SEG-Y for us."""
_LOOSEST = "H5SIMPLE"  # Any HDF5 file with arrays called `data` and `time`, so it is tried last.
_HARMLESS = {
    "_codecs": {"encode"},
    "builtins": {"object", "set", "frozenset", "bytes", "complex"},
    "collections": {"OrderedDict"},
    "copyreg": {"_reconstructor"},
    "dascore": {"CoordSummary", "FrozenDict"},
    "datetime": {"date", "datetime", "timedelta", "timezone"},
    "numpy": {"dtype", "ndarray", "scalar", "_reconstruct"},
    "pathlib": {"Path", "PosixPath", "WindowsPath"},
    "pint": {"Quantity", "Unit", "UnitsContainer", "udict", "_unpickle_quantity", "_unpickle_unit"},
    "tables": {"Filters"},
}
"""By package, the plain values that DASCore's own format keeps as pickles."""
_PYTHON_2_NAMES = {"__builtin__": "builtins", "copy_reg": "copyreg"}  # PyTables writes the oldest protocol.
_LOCK = threading.RLock()  # PyTables is not safe for threads.


class Format(NamedTuple):
    """One of DASCore's formats. The name is in capitals."""

    name: str
    version: str


def has_dascore() -> bool:
    try:
        import_module("dascore")
    except ImportError:
        return False
    return True


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if name not in _HARMLESS.get(_PYTHON_2_NAMES.get(module, module).partition(".")[0], ()):
            raise pickle.UnpicklingError(f"{module}.{name} is not a plain value")
        return super().find_class(module, name)


def _plain_loads(data: bytes, encoding: str = "ASCII", **_: Any) -> Any:
    return _PlainUnpickler(io.BytesIO(data), encoding=encoding).load()


@contextmanager
def guarded() -> Iterator[Any]:
    """Yield DASCore, for calls on a user's file.

    PyTables unpickles every attribute that looks like a pickle, and DASCore's own format needs that. Meanwhile it gets
    an unpickler that makes only plain values, and it leaves any other attribute as bytes.
    """
    dascore, users = import_module("dascore"), [vars(import_module(f"tables.{n}")) for n in ("attributeset", "atom")]
    with _LOCK, warnings.catch_warnings(action="ignore"):
        usual = [each["pickle"] for each in users]
        for user, module in zip(users, usual, strict=True):
            user["pickle"] = SimpleNamespace(**vars(module) | {"loads": _plain_loads})
        open_files = import_module("tables.file")._open_files.handlers
        before = set(open_files)
        try:
            yield dascore
        except Exception:
            for file in open_files - before:  # DASCore leaves it open, and a daemon would run out of descriptors.
                file.close()
            raise
        finally:
            for user, module in zip(users, usual, strict=True):
                user["pickle"] = module


_likeliest = ["DASDAE"]


def format_of(path: Path, name: str | None = None) -> Format | None:
    """Return the file's format, if it is the one with this name or, with no name, any that DASCore reads safely."""
    with guarded() as dascore:
        known = dascore.io.FiberIO.manager.known_formats - _NEVER_TRIED
        others = sorted(known, key=lambda each: (each == _LOOSEST, each not in _likeliest, each))
        for tried in [name] if name else others:
            with suppress(dascore.exceptions.UnknownFiberFormatError):
                found, version = dascore.get_format(path, file_format=tried)
                _likeliest[:] = [tried]  # A folder's files are as a rule of one format.
                return Format(found.upper(), version)
    return None
