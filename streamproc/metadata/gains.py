"""The gains and units of an array's sensors."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace

from streamproc.metadata.station import Station
from streamproc.metadata.units import SI, parse_unit

Epochs = tuple[Station, ...]


def calibrated(epochs: Epochs, headers: Sequence[Station]) -> Epochs:
    """Return a sensor's epochs with the gains in its recordings' headers, if the list gives it none.

    The headers' notes come with them, and say why if they have no gain either.
    """
    if not headers or any(epoch.gain for epoch in epochs):
        return epochs
    return tuple(
        replace(
            epoch,
            gain=header.gain,
            units=header.units,
            start=max(epoch.start, header.start),
            end=min(epoch.end, header.end),
            assumed=(*epoch.assumed, *header.assumed),
        )
        for epoch in epochs
        for header in headers
        if header.start < epoch.end and header.end > epoch.start
    )


def in_common_units(sensors: Sequence[Epochs], recorded: Collection[str]) -> tuple[Epochs, ...]:
    """Return the sensors with each quantity in one unit: that of the recorded ones if they agree, or else SI."""
    spellings: dict[str, dict[str, str]] = defaultdict(dict)
    for epoch in (epoch for epochs in sensors for epoch in epochs):
        if epoch.id in recorded and epoch.gain and epoch.units and (unit := parse_unit(epoch.units)):
            spellings[unit.quantity].setdefault(epoch.units.lower(), epoch.units)

    def converted(epoch: Station) -> Station:
        if not (epoch.gain and epoch.units and (own := parse_unit(epoch.units))):
            return epoch
        used = spellings[own.quantity]
        units = next(iter(used.values())) if len(used) == 1 else used.get(SI[own.quantity].lower(), SI[own.quantity])
        if units.lower() == epoch.units.lower() or not (common := parse_unit(units)):
            return epoch
        return replace(epoch, gain=epoch.gain * common.size / own.size, units=units)

    return tuple(tuple(map(converted, epochs)) for epochs in sensors)
