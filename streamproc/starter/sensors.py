"""Which of the recorded channels make one array."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from streamproc.array.geometry import SensorArray
from streamproc.array.station import Station, ids_of
from streamproc.io.sources.source import Coverage
from streamproc.starter.advice import WIDEST_INFRASOUND_KM, WIDEST_SEISMIC_KM, spacing

LEAST_SENSORS = 3

_HORIZONTALS = tuple("NERT12")
_LONGEST_LINK = 4  # In typical spacings.
_AMPLE_RATE = 20


def with_coordinates(recorded: Mapping[str, Coverage], stations: Sequence[Station]) -> list[str]:
    """The channels whose station is listed."""
    codes = {ids_of(station.channel_id("..."))[2].upper() for station in stations}
    return [channel for channel in sorted(recorded) if ids_of(channel)[2].upper() in codes]


def one_kind(channels: Sequence[str], recorded: Mapping[str, Coverage]) -> list[str]:
    """The most numerous kind of vertical or pressure channel. Of equals, the slowest that is fast enough."""
    kinds = defaultdict(list)
    for channel in channels:
        code = channel.split(".")[3]
        if code[1:2] == "D" or not code.endswith(_HORIZONTALS):
            kinds[code].append(channel)

    def merit(of_kind: list[str]) -> tuple[int, bool, float, float]:
        rate = max(recorded[of_kind[0]].rates)
        # Other instrument codes are of mass positions, weather and the like.
        is_waveform = of_kind[0].split(".")[3][1:2] in "HLPND"
        return is_waveform, len(of_kind) >= LEAST_SENSORS, len(of_kind) + min(rate / _AMPLE_RATE, 1) / 2, -rate

    best = max(kinds.values(), key=merit, default=[])
    # Some arrays tell their sensors apart by the channel code.
    return best if len(best) >= LEAST_SENSORS else list(channels)


def core(array: SensorArray) -> list[str]:
    """If the sensors are too far apart to be one array, and most of them stand together, those. Otherwise all."""
    if array.aperture <= (WIDEST_INFRASOUND_KM if array.is_infrasound else WIDEST_SEISMIC_KM):
        return list(array.ids)
    tree = KDTree(array.positions)
    links = tree.sparse_distance_matrix(tree, _LONGEST_LINK * spacing(array), output_type="coo_matrix")
    groups = connected_components(links, directed=False)[1]
    rows = np.flatnonzero(groups == np.bincount(groups).argmax())
    is_most = len(rows) >= max(LEAST_SENSORS, len(array) / 2)
    return [array.ids[row] for row in rows] if is_most else list(array.ids)
