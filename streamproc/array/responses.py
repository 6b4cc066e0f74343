"""What a sensor's samples say of the ground's motion, frequency by frequency."""

from collections import defaultdict
from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from streamproc.array.geometry import SensorArray
from streamproc.array.instruments import STANDARD, Instrument, PolesAndZeros, Spectrum
from streamproc.array.station import Station
from streamproc.array.units import MOTIONS, Quantity, parse_unit

ALIKE = 0.1
"""Responses whose complex ratio is this near to 1 are alike: 10 % in amplitude, or 6 degrees in phase."""


def instrument_response(instrument: Instrument, frequencies: ArrayLike, of: Quantity) -> Spectrum | None:
    """Its output for one SI unit of `of`, at frequencies above 0 Hz. None if it does not sense that."""
    hertz = np.asarray(frequencies, float)
    if "pressure" in (of, instrument.quantity):
        return instrument.at(hertz) if of == instrument.quantity else None
    values, derivatives = instrument.at(hertz), MOTIONS.index(instrument.quantity) - MOTIONS.index(of)
    return None if values is None else values * (2j * np.pi * hertz) ** derivatives


def station_response(
    station: Station, frequencies: ArrayLike, of: Quantity = "displacement", assume_flat: bool = False
) -> Spectrum | None:
    """From m, m/s, m/s**2 or Pa to the samples as the engine delivers them. None if it is unknown.

    That is after division by the gain; for the stations of a `response` stage's output, it is after that stage.
    With `assume_flat`, a sensor that has only a gain and units is taken to have that gain at all frequencies.
    """
    instrument = station.response or (flat_instrument(station) if assume_flat else None)
    values = instrument_response(instrument, frequencies, of) if instrument else None
    return None if values is None else values / (station.gain or 1.0)


def flat_instrument(station: Station) -> PolesAndZeros | None:
    unit = parse_unit(station.units)
    return PolesAndZeros(unit.quantity, factor=station.gain / unit.size) if unit and station.gain else None


def standard_response(name: str, frequencies: ArrayLike, of: Quantity = "displacement") -> Spectrum:
    """From the ground to the trace, in m, of `wwssn_sp`, `wwssn_lp` or `wood_anderson`. See `STANDARD`."""
    values = instrument_response(STANDARD[name], frequencies, of)
    if values is None:
        raise ValueError(f"{name} does not sense {of}")
    return values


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
            if (np.abs(values - known[0][1]) > ALIKE * np.abs(known[0][1])).any():
                unlike |= {epoch.id for epoch in group}
    return sorted(unlike)
