"""The gains and units of an array's sensors."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from streamproc.metadata.array_checks import compared
from streamproc.metadata.ground_units import as_recorded, settle_faint
from streamproc.metadata.merging import merged
from streamproc.metadata.sensor_checks import checked
from streamproc.metadata.station import Station
from streamproc.metadata.units import SI, STRAINS, parse_unit

Epochs = tuple[Station, ...]


def calibrated(epochs: Epochs, headers: Sequence[Station]) -> Epochs:
    """Return a sensor's epochs merged with its recordings' headers, with findings on what disagrees in either."""
    return tuple(part for epoch in epochs for part in _parts(epoch, headers))


def _parts(epoch: Station, headers: Sequence[Station]) -> list[Station]:
    """Return an epoch, cut wherever the headers change what is known of it."""
    if not headers:
        return [as_recorded(epoch, None)]
    during = [header for header in headers if header.start < epoch.end and header.end > epoch.start]
    parts: list[Station] = []
    for header in during or headers[:1]:
        part = as_recorded(merged(epoch, header), header.processing)
        if parts:
            before = parts[-1]
            if replace(part, start=before.start) == before and part.amplitude_fault == before.amplitude_fault:
                parts[-1] = replace(before, assumed=tuple(dict.fromkeys(before.assumed + part.assumed)))
                continue
            parts[-1], part = replace(before, end=header.start), replace(part, start=header.start)
        parts.append(part)
    return parts


def in_common_units(sensors: Sequence[Epochs], recorded: Collection[str]) -> tuple[Epochs, ...]:
    """Return the sensors with each quantity in one unit: that of the recorded ones if they agree, or else SI.

    Strain is always in SI. The recorded ones must have been `calibrated`.
    """
    # A sensor that is down may come back, and must then give no magnitude if it fails.
    sensors = [epochs if epochs[0].id in recorded else tuple(map(checked, epochs)) for epochs in sensors]
    sensors = compared(settle_faint(sensors, recorded), recorded)
    spellings: dict[str, dict[str, str]] = defaultdict(dict)
    for epoch in (epoch for epochs in sensors for epoch in epochs):
        if epoch.id in recorded and epoch.gain and epoch.units and (unit := parse_unit(epoch.units)):
            spellings[unit.quantity].setdefault(epoch.units.lower(), epoch.units)

    def converted(epoch: Station) -> Station:
        if not (epoch.gain and epoch.units and (own := parse_unit(epoch.units))):
            return epoch
        used = {} if own.quantity in STRAINS else spellings[own.quantity]
        units = next(iter(used.values())) if len(used) == 1 else used.get(SI[own.quantity].lower(), SI[own.quantity])
        if units.lower() == epoch.units.lower() or not (common := parse_unit(units)):
            return epoch
        return epoch.changed(gain=epoch.gain * common.size / own.size, units=units)

    return tuple(tuple(map(converted, epochs)) for epochs in sensors)
