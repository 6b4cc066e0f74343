"""The SEED ids of written traces."""

import hashlib
import re
import zlib
from collections import Counter
from collections.abc import Mapping

from streamproc.array.geometry import SensorArray
from streamproc.engine.data import Channels, Output
from streamproc.errors import UserError, suggestion

_DIGITS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_BANDS = {1000: "F", 250: "C", 80: "H", 10: "B", 2: "M", 0.5: "L", 0: "V"}
"""SEED's band codes, by their least rate in Hz."""
_FORMS = {
    2: re.compile(r"[!-~]{0,2}\.[!-~]{0,5}\.[!-~]{0,2}\.[!-~]{0,3}"),
    3: re.compile(r"[!-~]{0,8}\.[!-~]{0,8}\.[!-~]{0,8}\.[!-~]{0,3}"),
}


def network_of(array: SensorArray) -> str:
    """Return the network code of what is made from this array."""
    return _fitted(_commonest_code(array, 0))[:2] or "XX"


def _commonest_code(array: SensorArray, part: int) -> str:
    return Counter(channel.split(".")[part] for channel in array.ids).most_common(1)[0][0]


def assign_ids(
    outputs: Mapping[str, Output], array: SensorArray, given: Mapping[str, str]
) -> dict[str, tuple[str, ...]]:
    """Return an id for each channel of each output, and for each table of picks, no two alike.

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
    network, channel = network_of(array), _commonest_code(array, 3)
    ids: dict[str, tuple[str, ...]] = {}
    owners: dict[str, str] = {}
    for name, (count, sensors) in shapes.items():
        if name in given:
            ids[name] = (given[name],)
        elif sensors is None:
            code = _channel((getattr(outputs[name], "code", None) or channel)[:3], outputs[name])
            labels = [name] if count == 1 else [f"{name}{row}" for row in range(count)]
            ids[name] = tuple(f"{network}.{_station(n)}.{_location(n)}.{code}" for n in labels)
        elif owners.keys().isdisjoint(own := tuple(_valid(sensor, outputs[name]) for sensor in sensors.ids)):
            ids[name] = own
        else:
            codes = [sensor.split(".") for sensor in own]
            ids[name] = tuple(f"{net}.{sta}.{_location(name + loc)}.{cha}" for net, sta, loc, cha in codes)
        for trace_id in ids[name]:
            if trace_id in owners:
                message = f"'{owners[trace_id]}' and '{name}' would both be {trace_id}. Rename one, or set its id here."
                raise UserError(message, "ids")
            owners[trace_id] = name
    return ids


def ids_in_files(
    ids: Mapping[str, tuple[str, ...]], outputs: Mapping[str, Output], version: int
) -> dict[str, tuple[str, ...]]:
    """Return the ids under which outputs are written: `ids`, with those of sensors made to fit miniSEED 2."""
    written = dict(ids)
    for name, output in outputs.items():
        if version == 2 and isinstance(output, Channels) and output.array is not None:
            written[name] = tuple(map(_shortened, ids[name]))
            if len(set(written[name])) < len(ids[name]):
                raise UserError(f"two channels of '{name}' would share an id in miniSEED 2. Set `miniseed: 3`.")
    return written


def _shortened(trace_id: str) -> str:
    """Return an id that fits miniSEED 2, whichever other sensors there are.

    A long station code runs on into an empty location code, as in .N340C.NE.HDF. Any other long id keeps the
    station's first letter, and the rest of its station and location codes is a hash.
    """
    if _FORMS[2].fullmatch(trace_id):
        return trace_id
    network, station, location, channel = trace_id.split(".")
    if len(network) > 2 or location or len(station) > 7:
        number = int.from_bytes(hashlib.sha256(f"{network}.{station}.{location}".encode()).digest()[:8])
        station = (station[:1] or "X") + "".join(_DIGITS[number // 36**place % 36] for place in range(6))
    return f"{network[:2]}.{station[:5]}.{station[5:]}.{channel}"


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


def _fitted(code: str) -> str:
    """Return a code without the characters that no version of miniSEED takes.

    A long code loses its middle, since sensors differ at the end.
    """
    code = re.sub("[^!-~]|_", "", code)
    return code if len(code) <= 8 else code[:3] + code[-5:]


def _channel(code: str, output: Output) -> str:
    """Return a channel code of three characters.

    A short code gets the band of its rate, and X for the unknown instrument: Z may be BXZ.
    """
    if len(code := _fitted(code)) >= 3:
        return code[:2] + code[-1]
    rate = output.grid.rate if isinstance(output, Channels) else 20
    band = next(letter for least, letter in _BANDS.items() if rate >= least)
    return f"{code[:-1] or band}X{code[-1:] or 'X'}".upper()


def _valid(sensor: str, output: Output) -> str:
    *place, channel = sensor.split(".")
    return ".".join([*map(_fitted, place), _channel(channel, output)])


def _station(name: str) -> str:
    """Return an output's station code: OKHOT for okhotsk, WEAK for pair.weak, BE012 for beam012."""
    letters = re.sub("[^A-Z0-9]", "", name.rsplit(".", 1)[-1].upper()) or "TRACE"
    stem = letters.rstrip("0123456789")
    number = letters[len(stem) :][-4:]
    return stem[: 5 - len(number)] + number


def _location(name: str) -> str:
    first, second = divmod(zlib.crc32(name.encode()) % 36**2, 36)
    return _DIGITS[first] + _DIGITS[second]
