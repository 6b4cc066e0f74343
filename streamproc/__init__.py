"""A streaming processor for seismic and infrasound arrays."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamproc.errors import UserError
from streamproc.version import __version__

if TYPE_CHECKING:
    from streamproc.runners.api import Result, replay

__all__ = ["Result", "UserError", "__version__", "replay"]

# Imported on first use, so that `streamproc --help` does not wait for Numba.
_HOMES = {"Result": "runners.api", "replay": "runners.api"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamproc' has no attribute '{name}'")
    return getattr(import_module(f"streamproc.{_HOMES[name]}"), name)
