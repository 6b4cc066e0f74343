"""Whether an array's sensors have matching instrument responses."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.metadata.responses import station_response
from streamproc.metadata.station import Station
from streamproc.metadata.units import Quantity

RESPONSE_TOLERANCE = 0.1
"""Responses whose complex ratio is this near to 1 are alike: 10 % in amplitude, or 6 degrees in phase."""


def responses_differ(array: SensorArray, band: tuple[float, float]) -> list[str]:
    """The sensors whose response in this band, in Hz, is unlike the most common one. Empty if all are alike.

    Sensors with no data or no known response do not count, and pressure is not compared with motion.
    """
    models: dict[Quantity, dict[Hashable, list[Station]]] = defaultdict(lambda: defaultdict(list))
    for epochs in array.epochs:
        for epoch in epochs:
            if epoch.response and epoch.id not in array.silent:
                sensed: Quantity = "pressure" if epoch.response.quantity == "pressure" else "velocity"
                models[sensed][epoch.response.model].append(epoch)
    unlike: set[str] = set()
    for sensed, by_model in models.items():
        groups = sorted(by_model.values(), key=len, reverse=True)
        if len(groups) < 2:
            continue
        spectra = [(group, station_response(group[0], np.geomspace(*band, 24), sensed)) for group in groups]
        known = [(group, values) for group, values in spectra if values is not None]
        for group, values in known[1:]:
            if (np.abs(values - known[0][1]) > RESPONSE_TOLERANCE * np.abs(known[0][1])).any():
                unlike |= {epoch.id for epoch in group}
    return sorted(unlike)
