"""The ids under which processed sensor channels go out on DataLink, where the raw ones may be in the same ring."""

import zlib
from collections.abc import Collection, Mapping
from itertools import count

import numpy as np

from streamproc.engine.data import Channels, Output

_BANDS = (
    # The lowest rate in Hz, and the FDSN's codes for a broadband and a short-period sensor.
    (5000, "JJ"),
    (1000, "FG"),
    (250, "CD"),
    (80, "HE"),
    (10, "BS"),
    (1.001, "MM"),
    (0.5, "LL"),
    (0.1, "VV"),
    (0.01, "UU"),
    (0.001, "WW"),
    (0.0001, "RR"),
    (0.00001, "PP"),
    (0, "TT"),
)
_LOCATIONS = 26 * 36


def band_code(code: str, rate: float) -> str:
    """Return the channel code with the band that fits the rate and the same kind of sensor."""
    fitting = next(codes for lowest, codes in _BANDS if rate >= lowest)
    return fitting[code[0] in "GDES"] + code[1:] if len(code) == 3 else code


def datalink_ids(
    outputs: Mapping[str, Output], ids: Mapping[str, tuple[str, ...]], raw: Collection[str]
) -> dict[str, str]:
    """Return the id to send each processed sensor channel under, by its id in the files.

    The location is a hash of the output's name and the sensor's. It begins with a letter, unlike those of most sensors,
    and is not one that the array or another output has there.
    """
    taken = {name.rpartition(".")[0] for name in raw}
    found = {}
    for name, of_output in ids.items():
        output = outputs[name]
        if not isinstance(output, Channels) or output.array is None:
            continue
        places: dict[str, str] = {}
        for filed, sensor in zip(of_output, output.array.ids, strict=True):
            network, station, location, code = sensor.split(".")
            if (own := sensor.rpartition(".")[0]) not in places:
                numbers = count(zlib.crc32((name + location).encode()))
                choices = (f"{network}.{station}.{np.base_repr(10 * 36 + n % _LOCATIONS, 36)}" for n in numbers)
                places[own] = next(place for place in choices if place not in taken)
                taken.add(places[own])
            found[filed] = f"{places[own]}.{band_code(code, output.grid.rate)}"
    return found
