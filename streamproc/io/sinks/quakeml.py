"""Detections as QuakeML picks."""

import os
from html import escape
from pathlib import Path
from typing import IO

import numpy as np

from streamproc.array.steering import EARTH_RADIUS_KM
from streamproc.engine.data import Rows
from streamproc.io.sinks.table import TableSink
from streamproc.times import format_time

_KM_A_DEGREE = np.radians(EARTH_RADIUS_KM)
_QUAKEML_UNITS = {"m": "m", "m/s": "m/s", "m/s**2": "m/(s*s)"}
HEAD = """<?xml version="1.0" encoding="utf-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
<eventParameters publicID="smi:local/streamproc/bulletin">
"""
FOOT = b"</eventParameters>\n</q:quakeml>\n"


class QuakemlSink(TableSink):
    """One event for each detection, holding its pick and amplitude. ObsPy could only write a day at once."""

    suffix = "xml"

    def __init__(self, folder: Path, trace_id: str, units: str) -> None:
        super().__init__(folder)
        codes = zip(("network", "station", "location", "channel"), trace_id.split("."), strict=True)
        self._waveform = "<waveformID " + " ".join(f'{key}Code="{escape(code)}"' for key, code in codes) + "/>"
        self._prefix = "smi:local/streamproc/" + "".join(c if c.isalnum() else "." for c in trace_id)
        self._unit = _QUAKEML_UNITS.get(units.lower(), "other")

    def _append(self, file: IO[bytes], rows: Rows, is_new: bool) -> None:
        file.seek(0 if is_new else -len(FOOT), os.SEEK_END)
        file.write((HEAD * is_new + "".join(map(self._event, rows))).encode() + FOOT)

    def _event(self, row: np.void) -> str:
        values = {name: float(row[name]) for name in (row.dtype.names or ())[1:] if np.isfinite(row[name])}

        def quantity(tag: str, name: str, scale: float = 1) -> str:
            error = (
                f"<uncertainty>{values[f'{name}_error'] * scale:.7g}</uncertainty>" if f"{name}_error" in values else ""
            )
            return f"<{tag}><value>{values[name] * scale:.7g}</value>{error}</{tag}>" if name in values else ""

        time = format_time(int(row["time"].astype(np.int64)))
        # Two families of pixels may begin together, in other bands or from other directions.
        name = (
            f"{self._prefix}/{time.replace(':', '')}/{values.get('band_low', 0):.4g}/{values.get('backazimuth', 0):.0f}"
        )
        common = f"{self._waveform}<evaluationMode>automatic</evaluationMode>"
        direction = quantity("backazimuth", "backazimuth") + quantity("horizontalSlowness", "slowness", _KM_A_DEGREE)
        lines = [
            f'<event publicID="{name}">',
            f' <pick publicID="{name}/pick"><time><value>{time}</value></time>{direction}{common}</pick>',
        ]
        if "amplitude" in values:
            snr = f"<snr>{values['snr']:.7g}</snr>" if "snr" in values else ""
            lines.append(
                f' <amplitude publicID="{name}/amplitude">{quantity("genericAmplitude", "amplitude")}'
                f"<unit>{self._unit}</unit>{quantity('period', 'period')}{snr}"
                f"<pickID>{name}/pick</pickID>{common}</amplitude>"
            )
        return "\n".join([*lines, "</event>\n"])
