"""Instrument responses by frequency: from ground motion or pressure to a sensor's samples."""

import numpy as np
from numpy.typing import ArrayLike

from streamproc.metadata.instruments import STANDARD, Instrument, PolesAndZeros, Spectrum
from streamproc.metadata.station import Station
from streamproc.metadata.units import MOTIONS, Quantity, parse_unit


def instrument_response(instrument: Instrument, frequencies: ArrayLike, of: Quantity) -> Spectrum | None:
    """Return an instrument's output for one SI unit of `of`, at frequencies above 0 Hz.

    None if it does not sense that.
    """
    hertz = np.asarray(frequencies, float)
    if not (of in MOTIONS and instrument.quantity in MOTIONS):
        return instrument.at(hertz) if of == instrument.quantity else None
    values, derivatives = instrument.at(hertz), MOTIONS.index(instrument.quantity) - MOTIONS.index(of)
    return None if values is None else values * (2j * np.pi * hertz) ** derivatives


def station_response(
    station: Station, frequencies: ArrayLike, of: Quantity = "displacement", assume_flat: bool = False
) -> Spectrum | None:
    """Return the response from m, m/s, m/s**2 or Pa to the samples as the engine delivers them, or None if unknown.

    That is after division by the gain; for the stations of a `response` stage's output, it is after that stage. With
    `assume_flat`, a sensor that has only a gain and units is taken to have that gain at all frequencies.
    """
    instrument = station.response or (flat_instrument(station) if assume_flat else None)
    values = instrument_response(instrument, frequencies, of) if instrument else None
    return None if values is None else values / (station.gain or 1.0)


def flat_instrument(station: Station) -> PolesAndZeros | None:
    unit = parse_unit(station.units)
    return PolesAndZeros(unit.quantity, factor=station.gain / unit.size) if unit and station.gain else None


def standard_response(name: str, frequencies: ArrayLike, of: Quantity = "displacement") -> Spectrum:
    """Return the response from the ground to the trace, in m, of `wwssn_sp`, `wwssn_lp` or `wood_anderson`.

    See `STANDARD`.
    """
    values = instrument_response(STANDARD[name], frequencies, of)
    if values is None:
        raise ValueError(f"{name} does not sense {of}")
    return values
