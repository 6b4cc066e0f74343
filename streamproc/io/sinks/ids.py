"""The SEED ids of written traces."""

import re
import zlib
from collections import Counter
from collections.abc import Mapping

from streamproc.array.geometry import SensorArray
from streamproc.engine.data import Channels, Output
from streamproc.errors import UserError, suggestion

_DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_FORMS = {
    2: re.compile(r"[!-~]{0,2}\.[!-~]{0,5}\.[!-~]{0,2}\.[!-~]{0,3}"),
    3: re.compile(r"[!-~]{0,8}\.[!-~]{0,8}\.[!-~]{0,8}\.[!-~]{0,3}"),
}


def assign_ids(
    outputs: Mapping[str, Output], array: SensorArray, given: Mapping[str, str]
) -> dict[str, tuple[str, ...]]:
    """An id for each channel of each output, and for each table of picks, no two alike.

    A trace's id depends only on its output's name and the array's codes. The first output of sensor
    channels keeps the sensors' ids, and later ones change the location code.
    """
    shapes = {
        name: (output.count, output.array) if isinstance(output, Channels) else (1, None)
        for name, output in outputs.items()
        if isinstance(output, Channels) or "quakeml" in output.formats
    }
    traces = [name for name, shape in shapes.items() if shape == (1, None)]
    for name in given:
        if name not in traces:
            raise UserError(f"no written trace is called '{name}'. {suggestion(name, traces)}", "ids", name)
    network, channel = (Counter(c.split(".")[part] for c in array.ids).most_common(1)[0][0] for part in (0, 3))
    ids: dict[str, tuple[str, ...]] = {}
    owners: dict[str, str] = {}
    for name, (count, sensors) in shapes.items():
        if name in given:
            ids[name] = (given[name],)
        elif sensors is None:
            code = (getattr(outputs[name], "code", None) or channel)[:3]
            labels = [name] if count == 1 else [f"{name}{row}" for row in range(count)]
            ids[name] = tuple(f"{network[:2] or 'XX'}.{_station(n)}.{_location(n)}.{code}" for n in labels)
        elif owners.keys().isdisjoint(sensors.ids):
            ids[name] = sensors.ids
        else:
            codes = [sensor.split(".") for sensor in sensors.ids]
            ids[name] = tuple(f"{net}.{sta}.{_location(name + loc)}.{cha}" for net, sta, loc, cha in codes)
        for trace_id in ids[name]:
            if trace_id in owners:
                message = f"'{owners[trace_id]}' and '{name}' would both be {trace_id}. Rename one, or set its id here."
                raise UserError(message, "ids")
            owners[trace_id] = name
    return ids


def check_ids(ids: Mapping[str, tuple[str, ...]], version: int) -> None:
    """Refuse ids that this version of miniSEED would cut short."""
    for name, of_output in ids.items():
        for trace_id in of_output:
            if trace_id.count(".") != 3 or "_" in trace_id or not _FORMS[version].fullmatch(trace_id):
                lengths = (
                    "2, 5, 2 and 3 characters (8, 8, 8 and 3 with miniseed: 3)"
                    if version == 2
                    else "8, 8, 8 and 3 characters"
                )
                raise UserError(
                    f"the id {trace_id} of '{name}' does not fit miniSEED {version}, "
                    f"which takes NET.STA.LOC.CHA in ASCII without '_', with at most {lengths}."
                )


def _station(name: str) -> str:
    """OKHOT for okhotsk, WEAK for pair.weak, BE012 for beam012."""
    letters = re.sub("[^A-Z0-9]", "", name.rsplit(".", 1)[-1].upper()) or "TRACE"
    stem = letters.rstrip("0123456789")
    number = letters[len(stem) :][-4:]
    return stem[: 5 - len(number)] + number


def _location(name: str) -> str:
    first, second = divmod(zlib.crc32(name.encode()) % 36**2, 36)
    return _DIGITS[first] + _DIGITS[second]
