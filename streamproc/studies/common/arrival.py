"""One recorded arrival, cut out and aligned, for the studies of station corrections and depth."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from streamproc.array.geometry import SensorArray
from streamproc.array.steering import Steer
from streamproc.array.taup import travel_times
from streamproc.config.model import Config
from streamproc.engine.checks import sensor_array
from streamproc.engine.data import Block
from streamproc.errors import UserError, listing, log, within
from streamproc.io.sources.source import Span
from streamproc.options import validate
from streamproc.stages.steering.alignment import Shifts
from streamproc.studies.common.residuals import Residuals, measure_residuals
from streamproc.studies.common.sensors import chosen_stage, read_sensors
from streamproc.theory import picking
from streamproc.times import SECOND, format_time

_READ_MARGIN = 3600 * SECOND  # On each side of a given time: more than any body wave takes.
_NOISE_WINDOWS = 20
_LEAST_NOISE_WINDOWS = 2
_SEARCH_SECONDS = 15
_DEPTH_PHASE_SECONDS = 240
_WINDOW_TIME_BANDWIDTH = 8
_LEAST_RISE = 4  # In power, over the noise before it, of what counts as an arrival.


@dataclass(frozen=True)
class Request:
    """What the command line says of an arrival. Times are in nanoseconds, `window` and `max_lag` in seconds."""

    files: Sequence[Path] | None
    span: Span
    stage: str | None
    source: dict[str, float]
    """Any of latitude, longitude and depth, to replace the stage's."""
    time: int | None
    origin: int | None
    band: tuple[float, float] | None
    window: float | None
    max_lag: float | None


class AlignedArrival:
    """The strongest arrival in a recording, or the one near a given time, cut out and aligned.

    `traces` is (sensors, time), aligned by `steer` without its corrections, with the onset at column `onset`. It runs
    `seconds` past the onset, is zero where `valid` is not, and has only the sensors that recorded the arrival.
    """

    def __init__(self, config: Config, request: Request, seconds: float = 0, needs_source: bool = False) -> None:
        position = chosen_stage(
            config, request.stage, lambda options: _steer_of(options, needs_source) is not None, "steered stage"
        )
        self.steer = _steer(None if position is None else _steer_of(config.stages[position][1], False), request)
        given = request.time if request.origin is None else request.origin
        span = (
            request.span
            if given is None
            else (max(request.span[0], given - _READ_MARGIN), min(request.span[1], given + _READ_MARGIN))
        )
        source, block = read_sensors(config, request.files, span, position, request.band)
        if source.band is None:
            raise UserError("this study needs a band. Put a bandpass in the chain, or give --band LOW HIGH.")
        self.array, self.band, self.rate, self.units = sensor_array(source), source.band, source.grid.rate, source.units
        with config.explaining() if position is not None else nullcontext(), within("chain", position or 0, "steer"):
            if needs_source and self.steer.phase == "P":
                self.steer = _first_to_arrive(self.steer, self.array)
            reached = self.steer.signs(self.array) != 0
            shifts = Shifts(self.steer.delays(self.array) * self.rate)
        if request.origin is not None:
            given = request.origin + round(self.steer.travel_time(self.array) * SECOND)
        self.length = source.grid.samples(request.window or _WINDOW_TIME_BANDWIDTH / (self.band[1] - self.band[0]))
        self.max_lag = source.grid.samples(request.max_lag) if request.max_lag else max(self.length // 3, 1)
        if self.length < 4 or self.length + self.max_lag > block.length:
            raise UserError("--window must span four samples or more, and with --max-lag must fit within the data.")

        before = _NOISE_WINDOWS * self.length + 2 * self.max_lag
        after = max(round(seconds * self.rate), 2 * self.length) + 2 * (self.length + self.max_lag)
        first, stop = block.start - before - shifts.lookahead, block.stop + after + shifts.history
        padded = Block.masked(
            first - shifts.history, source.count, stop - first + shifts.history + shifts.lookahead, np.float32
        )
        padded.paste(block)
        aligned = shifts.apply(padded, first, stop - first)
        aligned.valid[~reached] = False
        onset = self._find_onset(aligned, None if given is None else source.grid.index(given))
        if onset is None or not first + before <= onset <= stop - after:
            place = "in the data" if given is None else f"within {_SEARCH_SECONDS} s of {format_time(given)}"
            raise UserError(f"no arrival stands out from the noise {place}. Check the time, the band and the steering.")
        self.time, self.onset = source.grid.time(onset), before
        self._keep_usable(aligned.between(onset - before, onset + after), reached)

    @property
    def wavelet(self) -> slice:
        """The columns of the arrival's wavelet, which begin a little before the onset."""
        return slice(self.onset - self.length // 8, self.onset - self.length // 8 + self.length)

    @property
    def noise_columns(self) -> slice:
        """The columns that hold only noise, whatever the lags."""
        return slice(self.max_lag, self.wavelet.start - 2 * self.max_lag)

    def residuals(self) -> Residuals:
        near = slice(self.wavelet.start - self.max_lag - self.length, self.wavelet.stop + self.max_lag + self.length)
        wavelet = slice(self.max_lag + self.length, self.max_lag + 2 * self.length)
        return measure_residuals(self.traces[:, near], wavelet, self.max_lag, self.noise)

    def _find_onset(self, aligned: Block, near: int | None) -> int | None:
        """Return the onset of the strongest arrival. Power is stacked, since waveforms need not line up yet."""
        power, live = np.zeros(aligned.length), aligned.valid & (aligned.samples != 0)
        for samples, valid in zip(aligned.samples, live, strict=True):
            if valid.any():
                power += np.square(samples, dtype=float) * valid / np.median(np.square(samples[valid], dtype=float))
        counts = live.sum(axis=0)
        enough = counts >= max(counts.max() / 2, 1)
        power *= enough / np.maximum(counts, 1)
        sums = np.cumsum(power)
        level = (sums[self.length :] - sums[: -self.length]) / self.length  # Of the window that follows.
        first, stop = 0, len(level)
        if near is not None:
            search = round(_SEARCH_SECONDS * self.rate) + self.length
            first, stop = np.clip([near - aligned.start - search, near - aligned.start + search], 0, stop).tolist()
        if first == stop:
            return None
        peak = first + int(level[first:stop].argmax())
        # A depth phase may be louder than P, so the onset is that of the first loud window before the peak.
        first = max(first, peak - round(_DEPTH_PHASE_SECONDS * self.rate))
        earlier = slice(max(first - _NOISE_WINDOWS * self.length, 0), peak)
        noise = np.median(level[earlier][enough[earlier]]) if enough[earlier].any() else np.inf
        if not level[peak] > _LEAST_RISE * noise:
            return None
        rise = first + int(np.argmax(level[first : peak + 1] >= max(level[peak] / 10, _LEAST_RISE * noise)))
        begin = max(rise - 2 * self.length, 0)
        return aligned.start + begin + picking.aic_onset(np.sqrt(power[begin : rise + 2 * self.length]))

    def _keep_usable(self, cut: Block, reached: NDArray[np.bool_]) -> None:
        during = slice(self.wavelet.start - self.max_lag, self.wavelet.stop + self.max_lag)
        counts = cut.valid[:, self.noise_columns].sum(axis=1)
        noise = np.sqrt(np.square(cut.samples[:, self.noise_columns], dtype=float).sum(axis=1) / np.maximum(counts, 1))
        usable = cut.valid[:, during].all(axis=1) & cut.samples[:, during].any(axis=1)
        usable &= (counts >= _LEAST_NOISE_WINDOWS * self.length) & (noise > 0)
        if usable.sum() < max(self.array.min_channels, 2):
            raise UserError(
                f"too few sensors recorded the arrival at {format_time(self.time)} and the noise before it. "
                "Give more data, or a shorter --window."
            )
        if lost := [self.array.ids[row] for row in np.flatnonzero(~usable & reached)]:
            log.warning(f"Leaving out {listing(lost)}: a gap or no signal at the arrival, or no noise before it.")
        self.array = self.array.part(np.flatnonzero(usable).tolist())
        self.traces, self.valid, self.noise = cut.samples[usable].astype(float), cut.valid[usable], noise[usable]


def _first_to_arrive(steer: Steer, array: SensorArray) -> Steer:
    """Return the steer at the first phase that most sensors have: beyond the range of P, a core phase."""
    apart = steer.distances(array)[:-1]
    for phase in ("P", "PKIKP", "Pdiff"):
        if 2 * np.isfinite(travel_times(steer.model, phase, steer.depth).times(apart)).sum() >= len(apart):
            return steer.model_copy(update={"phase": phase})
    return steer


def _steer_of(options: object, needs_source: bool) -> Steer | None:
    steer = getattr(options, "steer", None)
    return steer if isinstance(steer, Steer) and not (needs_source and steer.latitude is None) else None


def _steer(configured: Steer | None, request: Request) -> Steer:
    given = configured.model_dump(exclude={"corrections", "polarity"}, exclude_defaults=True) if configured else {}
    if request.source:
        given = {key: value for key, value in given.items() if key not in ("backazimuth", "slowness", "velocity")}
        given |= request.source
    if (not given or request.source or request.origin is not None) and not {"latitude", "longitude"} <= given.keys():
        raise UserError(
            "the event's place is needed. Give --latitude and --longitude, or steer a beam in the chain at it."
        )
    try:
        return validate(Steer, given)
    except UserError as error:
        raise UserError(f"--{error.place[0]}: {error.message}" if error.place else error.message) from None
