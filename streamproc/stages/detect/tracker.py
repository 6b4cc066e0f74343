"""The trigger logic: from threshold crossings on many beams to detections, each a row of the bulletin.

A detection triggers when a beam passes the threshold. In the coda of another, a beam must instead rise well above its
own coda level, and pass the threshold too unless it is a neighbour of that detection's. A detection lasts until its
beam is back in the noise, another triggers, or `max_duration` has passed. A signal that is left with no detection goes
on in a continuation, which has no onset, unless its power has faded so far that it is a coda.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.engine.state import State, from_records, to_records
from streamproc.stages.detect.band import DetectorBand, Scores
from streamproc.stages.detect.coda import CodaSuppressor
from streamproc.stages.detect.loud_arrivals import find_opening, rising_beam
from streamproc.stages.detect.tuning import TUNING

NEVER = -(2**62)
"""A grid index before any data."""
_STEPS_AHEAD = 16  # Of the coda levels, beyond the open detection. More are wasted when it ends or its beam moves.


@dataclass
class Trigger:
    """The state of the open detection, or else of the last one. Checkpoints hold its fields by name.

    Times are grid indices at the end of an integration.
    """

    is_open: bool = False
    has_onset: bool = True
    """False for a continuation."""
    band: int = 0
    beam: int = 0
    began: int = NEVER
    """When the signal first triggered."""
    start: int = NEVER
    """When this detection's beam triggered; or, for a continuation, where the detection before it ended."""
    rising_until: int = NEVER
    """The end of the dead time, in which a better beam takes this detection over and begins no new one.

    While a wavefront crosses the array and the window, wrong beams may lead, and the power is still to peak.
    """
    strong_until: int = NEVER
    """The end of the part that is near its peak, on which the direction is measured."""
    last_heard: int = NEVER
    """When its beam was last above the noise."""
    excess: float = 0.0
    """The most by which it has passed the threshold."""
    ratio: float = 0.0
    """The peak of its beam's `_strength`."""
    rise_power: float = math.inf
    """If the power trigger began it, the median sensor's power above which it goes on."""
    may_continue: bool = False
    """Whether it may be more of an earlier signal: it is from the last one's direction in its coda, or had no lead."""


@dataclass
class Coda:
    """The state of coda suppression that all bands share. Checkpoints hold its fields by name."""

    until: int = NEVER
    """The grid index at which the last signal is forgotten."""
    is_measured: bool = False
    """Whether the coda levels have been set since the last onset."""
    loudness: float = 0.0
    """The median sensor's peak power since the signal began, slowly forgotten. It is 0 with no signal."""
    latest: float = 0.0
    """The median sensor's power at the step before."""


@dataclass(frozen=True)
class Detection:
    """A finished detection, yet to be measured. It ends at the grid index `end`, and data are retained up to `now`."""

    trigger: Trigger
    end: int
    now: int
    ongoing: bool
    is_superseded: bool = False
    """Whether another has triggered at `now`."""
    is_watch: bool = False
    """Whether nothing has triggered, and it only spans a source that stays, for the search beneath that."""


@dataclass(frozen=True)
class _Candidate:
    """A beam that triggers at one step, with its rise over the retrigger threshold."""

    excess: float
    band: int
    beam: int
    rise_power: float = math.inf


class _Step(NamedTuple):
    """What the bands' scores show at one step."""

    is_above: bool
    """Whether a best beam is over its threshold."""
    is_loud: bool
    """Whether the power trigger has something to judge: a swell, or the start of the data."""
    is_armed: bool
    """Whether there are thresholds."""


class _Expectation(NamedTuple):
    """All that the coda suppressors need to know of the last detection."""

    band: int
    beam: int
    has_coda: bool
    is_heard: bool


class Tracker:
    """The state machine that opens, extends and closes one detection at a time, over all bands and beams.

    `bands` holds those of each of the `components` in turn. `longest` is `max_duration`, in samples. If it `watches`,
    it also spans a strong source that has become noise, with detections that are no rows.
    """

    def __init__(
        self, bands: Sequence[DetectorBand], components: int, step: int, longest: int, watches: bool, state: State
    ) -> None:
        self._bands_a_component = len(bands) // components
        self._bands, self._step, self._longest, self._state = bands, step, longest, state
        self._coda_length = TUNING.coda_windows * max(band.length for band in bands)
        self._watch = longest // step * step if watches else 0
        self._decay = 1 - step / self._coda_length
        self._trigger, self._coda = Trigger(), Coda()
        self._expected: _Expectation | None = None
        """What the suppressors were last told."""
        self._save()
        self._suppressors = [CodaSuppressor(band, step, state, str(number)) for number, band in enumerate(bands)]

    def _save(self) -> None:
        for name, value in (("arrival", self._trigger), ("coda", self._coda)):
            self._state[name] = to_records([value], type(value))

    def update(self, ends: NDArray[np.int64], scores: Sequence[Scores]) -> list[Detection]:
        """Take each band's scores at the grid indices `ends`, and return the detections that finish there."""
        (self._trigger,) = from_records(self._state["arrival"], Trigger)
        (self._coda,) = from_records(self._state["coda"], Coda)
        above = np.max([own.excess for own in scores], axis=0) >= 1
        rising = np.any([(own.median_power >= own.rises.swell) | own.is_after_start for own in scores], axis=0)
        watches = self._watches(ends, scores)
        if not (above.any() or rising.any() or watches or self._trigger.is_open or ends[0] <= self._coda.until):
            return []
        for suppressor, own in zip(self._suppressors, scores, strict=True):
            suppressor.load(own)
        self._expected = None
        has_threshold = np.array([own.trigger for own in scores]) < np.inf
        armed = np.asarray(has_threshold.reshape(-1, self._bands_a_component, len(ends)).all(axis=1).any(axis=0))
        unusual = sorted({*np.flatnonzero(above | rising | ~armed).tolist(), *watches, len(ends)})
        is_pulse = [own.median_power >= TUNING.pulse_rise * own.rises.loudest for own in scores]
        eventful = [*np.flatnonzero(rising & np.any(is_pulse, axis=0) | ~armed).tolist(), len(ends)]
        instants, flags = ends.tolist(), np.column_stack([above, rising, armed])
        detections: list[Detection] = []
        step = 0
        while step < len(instants):
            if not self._trigger.is_open:
                step = self._skip_quiet(step, unusual[bisect_left(unusual, step)], instants, scores)
                if step == len(instants):
                    break
            stop = min(eventful[bisect_left(eventful, step)], step + _STEPS_AHEAD)
            if (reached := self._follow(step, stop, instants, scores, detections)) > step:
                step = reached - 1
            else:
                kind = _Step(*flags[step].tolist())
                if self._trigger.is_open or kind.is_above or kind.is_loud or instants[step] <= self._coda.until:
                    detections += self._advance(instants[step], step, scores, kind)
            if step in watches and not self._trigger.is_open:
                watch, now = watches[step], instants[step]
                watch.start = watch.began = max(now - self._watch, self._trigger.last_heard)
                if now - watch.start >= TUNING.search_windows * self._bands[watch.band].length:
                    detections.append(Detection(watch, now, now, ongoing=True, is_watch=True))
            step += 1
        self._save()
        return detections

    def _watches(self, ends: NDArray[np.int64], scores: Sequence[Scores]) -> dict[int, Trigger]:
        """Return the beam of a strong source that stays, by each step at which one is due to be searched under."""
        watches = {}
        for step in np.flatnonzero(ends % self._watch == 0).tolist() if self._watch else ():
            (level, beam), band = max((own.standing(step), number) for number, own in enumerate(scores))
            if level >= TUNING.standing_level:
                watches[step] = Trigger(has_onset=False, band=band, beam=beam)
        return watches

    def _skip_quiet(self, first: int, stop: int, instants: Sequence[int], scores: Sequence[Scores]) -> int:
        """Let the coda decay over many steps at once, and return the first step at which more than that happens.

        Up to `stop`, no detection is open and the best beam is below the threshold.
        """
        coda, end = self._coda, bisect_right(instants, self._coda.until, first, stop)
        if end == first:
            return stop
        if instants[first] <= self._trigger.rising_until or not coda.is_measured:
            return first
        reached = self._update_until_trigger(first, end)
        if reached > first:
            coda.loudness = math.prod([self._decay] * (reached - first), start=coda.loudness)
            coda.latest = float(scores[self._trigger.band].median_power[reached - 1])
        return reached if reached < end else stop

    def _follow(
        self, first: int, stop: int, instants: Sequence[int], scores: Sequence[Scores], finished: list[Detection]
    ) -> int:
        """Extend a detection that has peaked over many steps, and return the first at which more than that may happen.

        Up to `stop`, there are thresholds and the power trigger cannot fire. The coda levels run ahead, and go back if
        the detection ends or moves to another beam.
        """
        coda, expected = self._coda, self._expectation()
        if not (first < stop and expected.is_heard and self._trigger.rising_until < instants[first] <= coda.until):
            return first
        before = [each.snapshot() for each in self._suppressors]
        reached = self._update_until_trigger(first, stop)
        for step in range(first, reached):
            coda.latest, coda.until = scores[expected.band].median_power.item(step), instants[step] + self._coda_length
            coda.loudness *= self._decay
            finished += self._extend_or_close(instants[step], step, scores)
            if step + 1 < reached and self._expectation() != expected:
                for suppressor, levels in zip(self._suppressors, before, strict=True) if expected.has_coda else ():
                    suppressor.restore(levels)
                    suppressor.update(first, step + 1)
                return step + 1
        return reached

    def _update_until_trigger(self, first: int, stop: int) -> int:
        """Update all coda levels up to the first step at which any band triggers, and return that step or `stop`.

        A band that has run past a trigger in another goes back.
        """
        self._expect_later_phases()
        before, is_moving = [each.snapshot() for each in self._suppressors[:-1]], bool(self._coda.loudness)
        stops = []
        for suppressor in self._suppressors:
            stops.append(stop := suppressor.update_until_trigger(first, stop, is_moving))
        for suppressor, levels, own in zip(self._suppressors[:-1], before, stops[:-1], strict=True):
            if own > stop and is_moving:
                suppressor.restore(levels)
                suppressor.update(first, stop)
        return stop

    def _advance(self, now: int, step: int, scores: Sequence[Scores], kind: _Step) -> Iterator[Detection]:
        """Take one step."""
        is_above, is_loud, is_armed = kind
        if now > self._coda.until:
            self._reset_coda()
        if is_loud:
            yield from self._look_back(now, step, scores)
        trigger, coda, is_rising = self._trigger, self._coda, now <= self._trigger.rising_until
        if is_armed and not (is_rising or coda.is_measured):
            self._measure_coda(step)
        candidate = self._best_candidate(step)
        if candidate and not is_rising and self._is_collapsing(step, scores):
            candidate = None
        if is_loud and not candidate:
            candidate = self._loud_candidate(now, step, scores)
        if candidate and not is_rising and self._is_a_pulse(now, step, candidate, scores[candidate.band]):
            candidate = None
        coda.latest = scores[trigger.band].median_power.item(step)
        if candidate and not is_rising:
            if trigger.is_open:
                yield from self._emit(now, min(trigger.last_heard, now - self._step), ongoing=False, is_superseded=True)
            is_later = bool(coda.loudness and self._neighbours(candidate.band)[candidate.beam])
            self._trigger = Trigger(is_open=True, began=now, start=now, strong_until=now, last_heard=now)
            self._trigger.rise_power, self._trigger.may_continue = candidate.rise_power, is_later
            coda.is_measured = False
        if candidate:
            self._adopt(now, step, candidate, scores[candidate.band])
        elif is_armed and not is_rising:
            self._update_coda(step)
            if is_above and not trigger.is_open:
                self._open_continuation(now, step, scores)
        if is_above or self._trigger.is_open:
            coda.until = now + self._coda_length
        if self._trigger.is_open:
            yield from self._extend_or_close(now, step, scores)
        if is_armed and now <= self._trigger.rising_until < now + self._step:
            self._measure_coda(step)  # A step later, it would hide a wave that arrives just then.

    def _reset_coda(self) -> None:
        self._coda = Coda(is_measured=True)
        for suppressor in self._suppressors:
            suppressor.reset()

    def _neighbours(self, number: int, exponent: float = TUNING.main_lobe_exponent) -> NDArray[np.bool_]:
        """Return which beams of the band `number` have the trigger's beam in their main lobe."""
        return self._suppressors[number].neighbours(self._bands[self._trigger.band], self._trigger.beam, exponent)

    def _expectation(self) -> _Expectation:
        trigger, coda = self._trigger, self._coda
        return _Expectation(trigger.band, trigger.beam, bool(coda.loudness), trigger.is_open and coda.is_measured)

    def _expect_later_phases(self) -> None:
        """Lower the threshold of the beams about the last detection's while its coda lasts, and say if it is open."""
        if (expected := self._expectation()) == self._expected:
            return
        self._expected = expected
        for number, suppressor in enumerate(self._suppressors):
            later = self._neighbours(number) if expected.has_coda else None
            suppressor.expect(
                later, self._neighbours(number, TUNING.whole_lobe_exponent) if expected.is_heard else None
            )

    def _best_candidate(self, step: int) -> _Candidate | None:
        """Return the beam that passes its threshold and has risen most, if that is beyond a coda's own scatter."""
        self._expect_later_phases()
        best = None
        for number, suppressor in enumerate(self._suppressors):
            excess, beam = suppressor.candidate(step)
            if excess > (best.excess if best else 0):
                best = _Candidate(excess, number, beam)
        return best

    def _loud_candidate(self, now: int, step: int, scores: Sequence[Scores]) -> _Candidate | None:
        """Return the beam of a rise in power that no detection accounts for, if a plain F confirms it."""
        for number, (band, own) in enumerate(zip(self._bands, scores, strict=True)):
            power, swell, last = own.median_power.item(step), own.rises.swell.item(step), self._trigger
            is_new = now > last.rising_until + band.length
            if last.is_open or now <= last.rising_until + TUNING.rise_windows * band.length:
                is_new &= power >= TUNING.pulse_rise * own.rises.loudest[step]  # The LTA lags that signal.
            if is_new and power >= swell:
                is_jump = power >= own.rises.jump[step]
                # Scattering leaves an arrival on a fibre hardly more coherent than its noise, so the size must tell.
                is_huge = band.is_on_fibre and power >= TUNING.most_rise * own.rises.quietest[step]
                beam = rising_beam(band, own.window, now, is_jump or is_huge, swell)
                # A great earthquake's P grows in steps. One more onset from there must be sharp, and well after it.
                is_apart = is_jump and now > last.rising_until + TUNING.onset_windows_before * band.length
                if beam is not None and (is_apart or not self._is_heard(number, beam)):
                    return _Candidate(1.0, number, beam, swell)
        return None

    def _is_heard(self, number: int, beam: int) -> bool:
        """Return whether the open detection's wave raises this beam of the band `number`."""
        return bool(self._trigger.is_open and self._neighbours(number, TUNING.whole_lobe_exponent)[beam])

    def _look_back(self, now: int, step: int, scores: Sequence[Scores]) -> Iterator[Detection]:
        """Yield a signal that the data began with, now that the noise after it is known, unless any has had a row."""
        for number, (band, own) in enumerate(zip(self._bands, scores, strict=True)):
            span = (TUNING.rise_windows + 1) * band.length
            is_due = own.is_after_start[step] and self._trigger.last_heard < now - span and span <= self._longest
            if is_due and not self._trigger.is_open and (found := find_opening(band, own.window, now, self._step)):
                self._trigger = Trigger(band=number, beam=found.beam, began=found.first, start=found.first)
                self._trigger.rising_until, self._trigger.strong_until = found.peak + band.length, found.peak
                self._trigger.last_heard, self._trigger.may_continue = found.last, True
                yield from self._emit(now, found.last, ongoing=False)

    def _is_a_pulse(self, now: int, step: int, candidate: _Candidate, own: Scores) -> bool:
        """Return whether a trigger is one more pulse of a long signal: from there, and not much louder than of late."""
        trigger, band = self._trigger, self._bands[candidate.band]
        return bool(
            now - trigger.began > TUNING.rise_windows * band.length
            and self._is_heard(candidate.band, candidate.beam)
            and own.median_power[step] < TUNING.pulse_rise * own.rises.loudest[step]
        )

    def _is_collapsing(self, step: int, scores: Sequence[Scores]) -> bool:
        """Return whether a loud signal has just stopped. The filters then ring on, and other beams seem to rise."""
        return bool(TUNING.collapse_factor * scores[self._trigger.band].median_power[step] < self._coda.latest)

    def _open_continuation(self, now: int, step: int, scores: Sequence[Scores]) -> None:
        """Give a signal with no detection one with no onset. It joins the last, unless a lull lies between them."""
        number = max(range(len(scores)), key=lambda number: scores[number].excess[step])
        own, band, last = scores[number], self._bands[number], self._trigger
        if own.median_power[step] * TUNING.coda_fade >= self._coda.loudness:
            opened = Trigger(is_open=True, band=number, beam=int(own.best[step]), began=now, last_heard=now)
            is_joined = now - last.last_heard <= self._longest_lull(last) + band.crossing
            self._trigger = self._continuation(opened, last.last_heard if is_joined else now - band.length // 2)

    def _longest_lull(self, trigger: Trigger) -> int:
        """Return the samples for which a detection may lie in the noise and go on: more, the longer it has lasted."""
        lasted = min(trigger.last_heard - trigger.began, self._longest)
        return max(self._bands[trigger.band].crossing, int(TUNING.lull_share * lasted))

    def _strength(self, step: int, band: int, beam: int, own: Scores) -> float:
        """Return a beam's ratio; or on a bent fibre its power, since there one leg alone may give as high an F."""
        if self._bands[band].patterns is None:
            return own.ratios.item(step, beam)
        return float(own.power[step, beam]) * own.scale

    def _adopt(self, now: int, step: int, candidate: _Candidate, own: Scores) -> None:
        """Set the open detection's dead time, and move it to the candidate's beam if that has risen further."""
        trigger, band = self._trigger, self._bands[candidate.band]
        if trigger.began == now:
            # The power trigger fires once the wavefront is at the centre. A wrong beam may fire as it meets the edge.
            lead = band.reach[candidate.beam] + (0 if candidate.rise_power < math.inf else band.reach.max())
            trigger.rising_until = now + 2 * band.length + int(lead)
        if own.is_precursor[step]:
            trigger.rising_until = max(trigger.rising_until, now + band.frame + band.length)
        is_better = candidate.excess > trigger.excess
        if band.patterns is not None and candidate.band == trigger.band:
            is_better = self._strength(step, candidate.band, candidate.beam, own) > trigger.ratio
        elif band.patterns is not None and is_better:
            trigger.ratio = 0.0  # Another band's power is no measure for this one.
        if is_better:
            if self._neighbours(candidate.band)[candidate.beam]:
                trigger.rising_until = max(trigger.rising_until, now + band.length + int(band.reach[candidate.beam]))
            else:  # The onset is sought about the moment when its own beam took the lead.
                trigger.start = now
            trigger.band, trigger.beam, trigger.excess = candidate.band, candidate.beam, candidate.excess

    def _measure_coda(self, step: int) -> None:
        """Raise the coda levels to those of a detection that has just peaked."""
        self._coda.is_measured = True
        for suppressor in self._suppressors:
            suppressor.raise_levels(step)

    def _update_coda(self, step: int) -> None:
        if self._coda.loudness:
            self._coda.loudness *= self._decay
            for suppressor in self._suppressors:
                suppressor.update(step, step + 1)

    def _is_sustained(self, trigger: Trigger, step: int, own: Scores) -> bool:
        """Return whether the trigger's beam is still above the noise, and not merely a sidelobe of another's."""
        if own.median_power.item(step) >= max(trigger.rise_power, self._coda.loudness / TUNING.coda_fade):
            return True
        ratio, detrigger = own.ratios.item(step, trigger.beam), own.detrigger.item(step)
        if ratio < detrigger:
            return False
        if own.fisher is not None and own.fisher.item(step, trigger.beam) < TUNING.least_fisher(detrigger):
            return False
        has_faded = not trigger.has_onset and own.median_power.item(step) * TUNING.coda_fade < self._coda.loudness
        if self._bands[trigger.band].patterns is not None:
            # On a bent fibre it may lie on one leg's ridge, with half of the wave's power and far less of its F.
            return own.power[step, trigger.beam] >= TUNING.sustain_share * own.power[step].max() and not has_faded
        return ratio >= TUNING.sustain_share * own.ratios.item(step, own.best.item(step)) and not has_faded

    def _extend_or_close(self, now: int, step: int, scores: Sequence[Scores]) -> Iterator[Detection]:
        """Extend the open detection by a step. Yield it if it has ended, or has reached `max_duration`."""
        trigger = self._trigger
        band, own = self._bands[trigger.band], scores[trigger.band]
        best, bridged = own.best.item(step), TUNING.bridged_windows * band.length
        if not trigger.has_onset and own.excess.item(step) >= 1 and self._neighbours(trigger.band)[best]:
            trigger.beam = best  # A long signal's source may move.
        if self._is_sustained(trigger, step, own):
            ratio = self._strength(step, trigger.band, trigger.beam, own)
            trigger.last_heard, trigger.ratio = now, max(trigger.ratio, ratio)
            power = own.median_power.item(step)
            if now <= trigger.rising_until and power > TUNING.growing_power * self._coda.loudness:
                trigger.rising_until = max(trigger.rising_until, now + band.length)
            self._coda.loudness = max(self._coda.loudness, power)
            is_strong = ratio > TUNING.strong_share * trigger.ratio
            if is_strong and now <= max(trigger.strong_until + band.length, trigger.rising_until):
                trigger.strong_until = now
        elif not own.median_power[step] and now <= min(trigger.rising_until, trigger.began + bridged):
            trigger.rising_until = max(trigger.rising_until, now + band.length)  # The peak may lie in the gap.
        quiet = now - trigger.last_heard
        patience = 0 if own.trigger.item(step) < math.inf else bridged
        if quiet > self._longest_lull(trigger) + patience and now > trigger.rising_until:
            yield from self._emit(now, trigger.last_heard, ongoing=False)
            trigger.is_open = False
        elif now - trigger.start >= self._longest:
            yield from self._emit(now, trigger.last_heard, ongoing=quiet <= band.length)
            self._trigger = self._continuation(trigger, trigger.last_heard)

    def _continuation(self, trigger: Trigger, since: int) -> Trigger:
        start = since - self._bands[trigger.band].length // 2
        return replace(trigger, has_onset=False, start=start, rise_power=math.inf)

    def _emit(self, now: int, until: int, ongoing: bool, is_superseded: bool = False) -> Iterator[Detection]:
        """Yield the open detection, unless it is a continuation that was only a moment over the threshold.

        An integration stands for its middle, so the detection ends half a window before `until`.
        """
        trigger, length = self._trigger, self._bands[self._trigger.band].length
        if trigger.has_onset or until - trigger.start >= TUNING.least_continuation_windows * length:
            yield Detection(replace(trigger), until - length // 2, now, ongoing, is_superseded)
