"""Each sensor's lag behind the plane wave of a reference arrival, by cross-correlation on the run's recordings."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from streamproc.array.plane import SlownessPlane
from streamproc.catalog.run import Run
from streamproc.engine.checks import sensor_array
from streamproc.errors import UserError, log
from streamproc.report.loading.recordings import Recordings
from streamproc.report.loading.section import Direction
from streamproc.studies.calibrate.references import Reference
from streamproc.studies.common.residuals import measure_residuals
from streamproc.times import SECOND, format_time

Lags = dict[str, float]
"""Seconds, by site, for one arrival."""

LEAST_SENSORS = 5
"""A plane has three unknowns. With fewer sensors than this, a lag cannot be told from its neighbours'."""

_MOST_EVENTS = 60  # A median of this many is good to a sixth of the scatter, and each costs a read.
_WINDOW_TIME_BANDWIDTH = 8  # As in `analyze corrections`, and so is the largest lag: a third of the window.
_LEAST_CORRELATION = 0.7  # Judgement: below it, a lag is often a whole period off.


def measure_lags(references: Sequence[Reference], files: Sequence[Path]) -> list[Lags]:
    """Return the lags of the loudest events' first references. `files` replace the runs' recordings."""
    firsts = {each.event: each for each in reversed(references) if not each.is_covered}
    chosen, found = sorted(firsts.values(), key=lambda each: -each.snr)[:_MOST_EVENTS], []
    for run in dict.fromkeys(each.run for each in chosen):
        recordings, faults = _recordings(run, files), []
        if recordings.missing:
            log.warning(f"{run.directory} gives no time corrections: {recordings.missing} Name them with --recordings.")
            continue
        for reference in sorted((each for each in chosen if each.run is run), key=lambda each: each.time):
            try:
                found.append(_lags(recordings, reference))
            except UserError as error:
                faults.append(f"{format_time(reference.time)[:19]}, {error.message}")
        if faults:
            log.warning(f"{run.directory}: {len(faults)} of the arrivals give no time corrections. At {faults[0]}")
    return [each for each in found if len(each) >= LEAST_SENSORS]


def _recordings(run: Run, files: Sequence[Path]) -> Recordings:
    """Return a run's recordings without its calibration, so that a new one does not build on the last."""
    configuration = run.record["configuration"]
    array = {key: value for key, value in configuration["array"].items() if key != "calibration"}
    return Recordings(run.record | {"configuration": configuration | {"array": array}}, files, thins=False)


def _lags(recordings: Recordings, reference: Reference) -> Lags:
    """Return the lags of the sensors that have the arrival whole, upright, and like the others'."""
    band = reference.band or recordings.display_limits.band
    seconds = _WINDOW_TIME_BANDWIDTH / (band[1] - band[0])
    span = reference.time - round(2 * seconds * SECOND), reference.time + round(2 * seconds * SECOND)
    section = recordings.section(span, band)
    aligned, grid = section.aligned(span, Direction.at(*reference.measured)), section.channels.grid
    array, length = sensor_array(section.channels), grid.samples(seconds)
    live = np.asarray(aligned.valid.all(axis=1) & aligned.samples.any(axis=1))
    if live.sum() < min(LEAST_SENSORS, len(array)):
        raise UserError("too few sensors have unbroken data.")
    traces, first = aligned.samples[live].astype(float), grid.index(reference.time) - aligned.start - length // 8
    max_lag, noise = max(length // 3, 1), np.maximum(traces[:, :length].std(axis=1), 1e-300)
    found = measure_residuals(traces, slice(first, first + length), max_lag, noise)
    is_good = (found.correlation >= _LEAST_CORRELATION) & (found.signs > 0) & (np.abs(found.lags) < max_lag - 1)
    live[live] = is_good
    if not SlownessPlane(array).is_resolved_by(live):
        return {}
    return dict(zip(np.array(array.sites)[live].tolist(), (found.lags[is_good] / grid.rate).tolist(), strict=True))
