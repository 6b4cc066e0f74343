"""The tracker's state as checkpoint format 1 has it."""

from collections.abc import Sequence

from streamproc.engine.state import State, to_records
from streamproc.stages.detect.band import DetectorBand
from streamproc.stages.detect.tracker import CODA_WINDOWS, Coda, Trigger

_IDLE, _OPEN = 0, 1
_UNKNOWN = 1e-300  # Any signal is louder.


def from_format_1(saved: State, fresh: State, bands: Sequence[DetectorBand]) -> State:
    """An arrival that was not yet written stays open. One that was is now a coda, whose level is measured anew."""
    phase, number, beam, trigger, last_heard, _ = saved["arrivals.indices"][0].tolist()
    band = bands[min(number, len(bands) - 1)]
    arrival = Trigger(is_open=phase == _OPEN, band=number, beam=beam, excess=float(saved["arrivals.levels"][0, 0]))
    coda = Coda()
    if phase != _IDLE:
        arrival.began = arrival.start = trigger
        arrival.strong_until = arrival.last_heard = last_heard
        arrival.rising_until = trigger + band.length + band.crossing
        coda = Coda(until=last_heard + CODA_WINDOWS * band.length, loudness=_UNKNOWN)
    kept = {name: array for name, array in saved.items() if not name.startswith("arrivals.")}
    added = {name: array.copy() for name, array in fresh.items() if ".recent_" in name}
    return kept | added | {"arrival": to_records([arrival], Trigger), "coda": to_records([coda], Coda)}
