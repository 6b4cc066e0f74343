"""Sources inside the network: loud events whose onsets spread from a point among the sensors, and fit no plane wave."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamproc.config.sample import Sample
from streamproc.starter.advice import Band, Kind
from streamproc.starter.tuning import TUNING
from streamproc.theory.band_survey import Segment
from streamproc.theory.spectra import Floats, fast_length, single_rfft, smooth_length, tukey

_PLANE_UNKNOWNS, _POINT_UNKNOWNS = 3, 4  # A time and a slowness vector; a time, an epicentre and a speed.
_LEAST_ONSETS = 6
_HALF_NODES, _REFINEMENTS = 6, 3  # From a grid's centre to its edge. Each refinement spans two of the last one's steps.


@dataclass(frozen=True)
class LocalSources:
    """What the sample shows of sources inside the network."""

    count: int
    band: Band
    velocity: float
    """The median speed of their energy, km/s. It is that of S where S is the louder."""
    depth: float
    """The median of their depths, km."""

    @property
    def sentence(self) -> str:
        events = "One event in the sample lies" if self.count == 1 else f"{self.count} events in the sample lie"
        return (
            f"{events} inside the network. Such waves are not plane, so `arrivals` may miss them, and its directions "
            "for them mean little. The stage that locates them is `source_scan`."
        )


class _Event(NamedTuple):
    loudness: float
    onsets: Floats
    """Each sensor's, in seconds. NaN where it has none."""
    middles: Floats
    """The times by which half of each sensor's energy has come."""


class _Point(NamedTuple):
    place: Floats
    """Km east, north and down."""
    slowness: float
    residuals: Floats


def find_local_sources(sample: Sample, size: float, kind: Kind) -> LocalSources | None:
    """Return the sources inside a network of `size` km, from the band that shows them best; None if there are none.

    Onsets of envelopes decide, since the waveforms across a network are seldom alike.
    """
    from scipy.special import gammaincc

    if len(sample.positions) < _LEAST_ONSETS or not sample.positions[:, 1].any():
        return None
    is_slow = kind == "infrasound" or size < TUNING.slow_network_km
    crossing = size * (TUNING.infrasound_slowness if is_slow else TUNING.crustal_slowness)
    tops = (
        TUNING.highest_share_of_rate * sample.rate / 2 ** (TUNING.local_stride_octaves * np.arange(TUNING.local_bands))
    )
    bands = [(float(top) / 2**TUNING.usual_octaves, float(top)) for top in tops if top * crossing > 1]
    events: dict[Band, list[_Event]] = {band: [] for band in bands}
    for segment in sample.segments:
        for band, (step, power) in zip(bands, envelopes(segment, sample.rate, bands), strict=True):
            reach = round((crossing + TUNING.onset_periods / band[0]) / step)
            events[band] += _events(power, step, reach)
    shares = np.array([0] if kind == "infrasound" else TUNING.local_depths)
    depths = np.minimum(size * shares, TUNING.deepest_local_km)
    found, least_chance = None, TUNING.local_chance
    for band, heard in events.items():
        loudest = sorted(heard, key=lambda each: -each.loudness)[: TUNING.local_events]
        curved = [event for event in loudest if not _is_plane(event.onsets, sample.positions, band)]
        inside = list(filter(None, (_source_inside(event, sample.positions, depths) for event in curved)))
        # Fisher's method, over all the events that fit no plane wave.
        if inside and (chance := gammaincc(len(curved), -np.log([p for p, _ in inside]).sum())) < least_chance:
            slowness, depth = np.median([(point.slowness, point.place[2]) for _, point in inside], axis=0)
            found, least_chance = LocalSources(len(inside), band, float(1 / slowness), float(depth)), float(chance)
    return found


def envelopes(segment: Segment, rate: float, bands: list[Band]) -> Iterator[tuple[float, NDArray[np.float32]]]:
    """Yield each band's step in seconds, and its envelopes' power over each sensor's noise, (sensors, steps)."""
    steps = np.nan_to_num(np.diff(segment.samples, prepend=segment.samples[:, :1]))
    length = smooth_length(steps.shape[1])
    spectra = single_rfft(np.pad(steps, ((0, 0), (0, length - steps.shape[1]))), slice(None))
    for low, high in bands:
        inside = spectra[:, int(low * length / rate) : int(high * length / rate) + 1]
        count = fast_length(inside.shape[1])
        # A Hann window keeps a loud onset from ringing ahead of itself.
        analytic = np.fft.ifft(inside * tukey(inside.shape[1], 1).astype(np.float32), count, norm="ortho")
        places = np.arange(count * steps.shape[1] // length) * length // count
        power = np.square(np.abs(analytic[:, : len(places)]))
        power[np.isnan(segment.samples[:, places])] = 0
        noise = [np.quantile(row[row > 0], TUNING.quiet_quantile) if row.any() else 1 for row in power]
        yield length / count / rate, power * (-np.log1p(-TUNING.quiet_quantile) / np.array(noise, np.float32)[:, None])


def _events(power: NDArray[np.float32], step: float, reach: int) -> Iterator[_Event]:
    """Yield the loudest events that most sensors hear. One takes at most `reach` steps to cross the network."""
    if (blocks := power.shape[1] // reach) < 2:
        return
    peaks = power[:, : blocks * reach].reshape(len(power), blocks, reach).max(axis=2)
    loudness = np.median(np.maximum(peaks[:, 1:], peaks[:, :-1]), axis=0)
    for _ in range(TUNING.local_events):
        if loudness[best := int(loudness.argmax())] < TUNING.onset_over_noise:
            return
        piece = power[:, max(best - 1, 0) * reach : (best + 3) * reach]
        levels = np.maximum(TUNING.onset_share * piece.max(axis=1), TUNING.onset_over_noise)
        first = (piece > levels[:, None]).argmax(axis=1)
        apart = np.abs(first - np.median(first))
        heard = np.flatnonzero((first > 0) & (apart <= TUNING.other_event_spreads * (np.median(apart) + 1)))
        if len(heard) >= max(_LEAST_ONSETS, len(power) / 2):
            before, after = (np.sqrt(piece[heard, first[heard] - back]) for back in (1, 0))
            onsets = np.full(len(power), np.nan)
            onsets[heard] = first[heard] - (after - np.sqrt(levels[heard])) / (after - before)
            energy = np.cumsum(piece - 1, axis=1)
            yield _Event(float(loudness[best]), step * onsets, step * (2 * energy > energy[:, -1:]).argmax(axis=1))
        loudness[max(best - 2, 0) : best + 3] = 0


def _plane_misfit(onsets: Floats, positions: Floats, dropped: int) -> float:
    """Return the standard error of a plane wave's fit in seconds, without the worst few onsets."""
    design = np.column_stack([np.ones(len(onsets)), positions])
    for _ in range(dropped + 1):
        residuals = onsets - (hat := design @ np.linalg.pinv(design)) @ onsets
        worst = np.argmax(np.square(residuals) / np.maximum(1 - hat.diagonal(), 1e-9))
        onsets, design = np.delete(onsets, worst), np.delete(design, worst, axis=0)
    return float(np.sqrt(np.square(residuals).sum() / (len(residuals) - _PLANE_UNKNOWNS)))


def _outliers(onsets: int) -> int:
    return int((onsets - _LEAST_ONSETS + 1) * TUNING.outlier_share)


def _is_plane(onsets: Floats, positions: Floats, band: Band) -> bool:
    """Return whether a plane wave fits as well as beams need. It may lose one onset more, as of a mistimed sensor."""
    heard = ~np.isnan(onsets)
    misfit = _plane_misfit(onsets[heard], positions[heard], _outliers(heard.sum()) + 1)
    return bool(misfit * np.sqrt(band[0] * band[1]) < TUNING.plane_periods)


def _source_inside(event: _Event, positions: Floats, depths: Floats) -> tuple[float, _Point] | None:
    """Return the chance that scatter about a plane wave fits a point source so well, and the point, if it is inside.

    The point has the slowness of the event's energy, which is what a stack of envelopes follows.
    """
    onsets, positions = event.onsets[heard := ~np.isnan(event.onsets)], positions[heard]
    point, dropped = _fit_point(onsets, positions, depths), _outliers(len(onsets))
    if dropped:
        kept = np.argsort(np.abs(point.residuals))[:-dropped]
        point = _fit_point(onsets[kept], positions[kept], depths)
    freedom = len(point.residuals) - _POINT_UNKNOWNS
    misfit, plane = np.sqrt(np.square(point.residuals).sum() / freedom), _plane_misfit(onsets, positions, dropped)
    azimuths = np.sort(np.degrees(np.arctan2(*(positions - point.place[:2]).T)))
    is_surrounded = np.diff(azimuths, append=azimuths[0] + 360).max() < TUNING.widest_gap_degrees
    if not (is_surrounded and point.slowness > TUNING.least_local_slowness and TUNING.point_gain * misfit < plane):
        return None
    unexplained = (misfit / plane) ** 2 * freedom / (len(point.residuals) - _PLANE_UNKNOWNS)
    ranges = np.linalg.norm(point.place - np.pad(positions, ((0, 0), (0, 1))), axis=1)
    slowness = np.clip(np.polyfit(ranges, event.middles[heard], 1)[0], point.slowness, TUNING.s_over_p * point.slowness)
    return max(float(unexplained ** (freedom / 2)), 1e-300), point._replace(slowness=float(slowness))


def _fit_point(onsets: Floats, positions: Floats, depths: Floats) -> _Point:
    """Return the point source of least squared residual, by a grid search. At each node, speed and time are linear."""
    across = np.linspace(-1, 1, 2 * _HALF_NODES + 1)
    offsets = np.stack(np.meshgrid(across, across, depths), axis=-1).reshape(-1, 3)
    best, span, times = np.r_[positions.mean(axis=0), 0], np.ptp(positions, axis=0).max(), onsets - onsets.mean()
    for _ in range(_REFINEMENTS + 1):
        nodes = best * (1, 1, 0) + offsets * (span, span, 1)
        ranges = np.linalg.norm(nodes[:, None] - np.pad(positions, ((0, 0), (0, 1))), axis=2)
        ranges -= ranges.mean(axis=1, keepdims=True)
        slowness = np.maximum(ranges @ times, 0) / (np.square(ranges).sum(axis=1) + 1e-30)
        node = int((slowness * (ranges @ times)).argmax())
        best, span = nodes[node], span * 2 / _HALF_NODES
    return _Point(best, float(slowness[node]), times - slowness[node] * ranges[node])
