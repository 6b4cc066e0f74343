"""Detections as QuakeML picks, and what every QuakeML day file shares."""

import math
from abc import abstractmethod
from html import escape
from pathlib import Path

import numpy as np

from streamproc.array.sphere import KM_A_DEGREE
from streamproc.engine.data import Rows
from streamproc.io.sinks.appending import Append, append
from streamproc.io.sinks.table import TableSink
from streamproc.times import format_time

_QUAKEML_UNITS = {"m": "m", "m/s": "m/s", "m/s**2": "m/(s*s)"}
HEAD = """<?xml version="1.0" encoding="utf-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
<eventParameters publicID="smi:local/streamproc/bulletin">
"""
AUTOMATIC = "<evaluationMode>automatic</evaluationMode>"


def numbers_of(row: np.void) -> dict[str, float]:
    """The columns that hold a defined number."""
    cells = zip(row.dtype.names or (), row.item(), strict=True)
    return {name: float(value) for name, value in cells if row.dtype[name].kind in "fi" and math.isfinite(value)}


def quantity(tag: str, values: dict[str, float], name: str, scale: float = 1) -> str:
    """With the column `name_error` as its uncertainty. Nothing if it is undefined."""
    error = f"<uncertainty>{values[f'{name}_error'] * scale:.7g}</uncertainty>" if f"{name}_error" in values else ""
    return f"<{tag}><value>{values[name] * scale:.7g}</value>{error}</{tag}>" if name in values else ""


class EventSink(TableSink):
    """One QuakeML event for each row. ObsPy could only write a day at once."""

    suffix = "xml"

    def __init__(self, folder: Path, trace_id: str, append: Append = append) -> None:
        super().__init__(folder, append)
        codes = zip(("network", "station", "location", "channel"), trace_id.split("."), strict=True)
        self._waveform = "<waveformID " + " ".join(f'{key}Code="{escape(code)}"' for key, code in codes) + "/>"
        self._prefix = "smi:local/streamproc/" + "".join(c if c.isalnum() else "." for c in trace_id)

    def _head(self, rows: Rows) -> bytes:
        return HEAD.encode()

    def _body(self, rows: Rows) -> bytes:
        return "".join(map(self._event, rows)).encode()

    def _pick(self, name: str, time: str, values: dict[str, float], more: str = "") -> str:
        direction = quantity("backazimuth", values, "backazimuth")
        direction += quantity("horizontalSlowness", values, "slowness", KM_A_DEGREE)
        when = f"<time><value>{time}</value></time>"
        return f' <pick publicID="{name}">{when}{direction}{self._waveform}{more}{AUTOMATIC}</pick>'

    @abstractmethod
    def _event(self, row: np.void) -> str: ...


class QuakemlSink(EventSink):
    """Each detection's event holds its pick and amplitude."""

    def __init__(self, folder: Path, trace_id: str, units: str, append: Append = append) -> None:
        super().__init__(folder, trace_id, append)
        self._unit = _QUAKEML_UNITS.get(units.lower(), "other")

    def _event(self, row: np.void) -> str:
        values, time = numbers_of(row), format_time(int(row["time"].astype(np.int64)))
        # Two families of pixels may begin together, in other bands or from other directions.
        name = (
            f"{self._prefix}/{time.replace(':', '')}/{values.get('band_low', 0):.4g}/{values.get('backazimuth', 0):.0f}"
        )
        lines = [f'<event publicID="{name}">', self._pick(f"{name}/pick", time, values)]
        if "amplitude" in values:
            snr = f"<snr>{values['snr']:.7g}</snr>" if "snr" in values else ""
            lines.append(
                f' <amplitude publicID="{name}/amplitude">{quantity("genericAmplitude", values, "amplitude")}'
                f"<unit>{self._unit}</unit>{quantity('period', values, 'period')}{snr}"
                f"<pickID>{name}/pick</pickID>{self._waveform}{AUTOMATIC}</amplitude>"
            )
        return "\n".join([*lines, "</event>\n"])
