"""A streaming processor for seismic and infrasound arrays. `__all__` is the public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamproc.errors import UserError
from streamproc.version import __version__

if TYPE_CHECKING:
    from streamproc.engine.data import Block, Channels, Packet, Table
    from streamproc.engine.stage import MAIN, SlownessSearch, Stage, StageOptions, Window
    from streamproc.interface import Result, replay
    from streamproc.io.sources.plugins.contract import FileFormat, Segment, Sensor, SourceOptions, WaveformSource
    from streamproc.io.sources.stream import Waveforms
    from streamproc.options import ConfigPath
    from streamproc.runners.api import Outputs
    from streamproc.runners.processor import Processor

__all__ = [
    "MAIN",
    "Block",
    "Channels",
    "ConfigPath",
    "FileFormat",
    "Outputs",
    "Packet",
    "Processor",
    "Result",
    "Segment",
    "Sensor",
    "SlownessSearch",
    "SourceOptions",
    "Stage",
    "StageOptions",
    "Table",
    "UserError",
    "WaveformSource",
    "Waveforms",
    "Window",
    "__version__",
    "replay",
]

# Imported on first use, so that `streamproc --help` does not wait for Numba.
_HOMES = {
    **dict.fromkeys(("Block", "Channels", "Packet", "Table"), "engine.data"),
    **dict.fromkeys(("MAIN", "SlownessSearch", "Stage", "StageOptions", "Window"), "engine.stage"),
    **dict.fromkeys(("Result", "replay"), "interface"),
    **dict.fromkeys(
        ("FileFormat", "Segment", "Sensor", "SourceOptions", "WaveformSource"), "io.sources.plugins.contract"
    ),
    "ConfigPath": "options",
    "Outputs": "runners.api",
    "Processor": "runners.processor",
    "Waveforms": "io.sources.stream",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'streamproc' has no attribute '{name}'")
    return getattr(import_module(f"streamproc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
