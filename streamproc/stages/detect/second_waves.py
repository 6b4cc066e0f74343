"""The search of what the strong waves leave, for a plane wave from elsewhere."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from streamproc.array.plane import SlownessPlane
from streamproc.engine.data import true_runs
from streamproc.stages.detect.retained import Retained
from streamproc.stages.detect.stripped import Stripped
from streamproc.stages.detect.tuning import TUNING
from streamproc.theory.covers import Projection, climb, fit_pair
from streamproc.theory.picking import running_mean
from streamproc.theory.spectra import Floats, Spectra, band_bins, fast_length, tukey
from streamproc_kernels.beamgrid import CELL

_KEPT_FREQUENCIES = 16  # What stripping leaves of a wave changes slowly across a band.

_taper = lru_cache(16)(tukey)


@dataclass(frozen=True)
class SecondWave:
    """A plane wave under the covers. Times are the grid indices at which search windows begin."""

    slowness: Floats
    semblance: float
    """Its share of what the covers leave, in the `best` window."""
    fstat: float
    kept: float
    """The share of its power that stripping leaves."""
    best: int
    first: int
    last: int
    ambiguity: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    """The second moment about `slowness` of the other directions that may be this wave's."""
    covariance: Floats | None = None
    """Of `slowness`, if it was fitted together with a cover's."""


class SecondWaveSearch:
    """The beams of what is left, in windows of `length`. The best of them are then fitted exactly.

    What is left `is_levelled` to find a wave whose pitch differs from the cover's, and else is taken as it is.
    """

    def __init__(self, stripped: Stripped, is_levelled: bool = True) -> None:
        self.stripped, self.is_levelled, self._band = stripped, is_levelled, stripped.data.band
        self.length = TUNING.search_windows * self._band.length
        self._step = CELL * max(self._band.length // (2 * CELL), 1)
        self._axes = np.eye(2)[: stripped.plane.dimensions] * TUNING.climb_stride * self._band.spacing
        self._apart = self._band.apart(self._band.slowness, stripped.covers[:, None]).min(axis=0)
        self._freedom = stripped.count - len(stripped.covers) * len(stripped.patterns)
        self._threshold = self._semblance(TUNING.second_fstat if is_levelled else TUNING.plain_fstat)

    @cached_property
    def _left(self) -> Retained:
        return self.stripped.levelled() if self.is_levelled else self.stripped.plain()

    def waves(self, first: int, stop: int) -> Iterator[SecondWave]:
        """Yield the waves between two grid indices that pass the threshold, the likeliest first.

        An exact fit is as good for a wave of which stripping leaves little, if it is that much larger. A beam's share
        is not. So their product ranks them.
        """
        if stop - first < self.length:
            return
        band, shares = self._band, self._shares(first, stop)
        left, least = shares.copy(), TUNING.screen_share * self._threshold
        times, found = list[int](), list[tuple[float, SecondWave]]()
        while len(times) < TUNING.most_candidates and left.max() >= least:
            window, beam = divmod(int(left.argmax()), left.shape[1])
            wave = self._fit(band.slowness[beam], first + window * self._step, TUNING.screen_share * least)
            is_new = all(band.apart(wave.slowness, each.slowness) > TUNING.same_apart for _, each in found)
            if is_new and wave.semblance >= self._threshold:
                found.append((wave.semblance * float(shares[window, beam]), wave))
            times.append(window)
            left[:, band.apart(band.slowness, band.slowness[beam]) < TUNING.main_lobe_exponent] = 0
            if sum(abs(each - window) <= 1 for each in times) >= TUNING.most_at_once:
                left[max(window - 1, 0) : window + 2] = 0
        for _, wave in sorted(found, key=lambda each: -each[0]):
            yield self._with_rivals(self._with_span(wave, first, stop), shares[(wave.best - first) // self._step])

    def clearest(self, near: Floats | None, first: int, last: int) -> SecondWave:
        """Return the best wave, or the one `near` a slowness, in the windows that begin between two grid indices."""
        band, shares = self._band, self._shares(first, last + self.length)
        apart = np.zeros(len(band.slowness)) if near is None else band.apart(band.slowness, near)
        is_near = apart <= max(apart.min(), TUNING.same_apart)
        window, beam = divmod(int(np.where(is_near, shares, -1).argmax()), shares.shape[1])
        return self._with_rivals(self._fit(band.slowness[beam], first + window * self._step, 0), shares[window])

    def passes(self, wave: SecondWave) -> bool:
        apart = self._band.apart(self.stripped.covers, wave.slowness).min()
        return bool(apart >= TUNING.least_apart and wave.semblance >= self._threshold)

    def _semblance(self, fstat: float) -> float:
        """Return the threshold that goes with an F. On few sensors, scatter looks more like a plane wave."""
        rest = (self._freedom - 1) * min((self._freedom - 1) / (TUNING.full_freedom - 1), 1)
        return max(fstat / (fstat + rest), TUNING.second_semblance)

    def _shares(self, first: int, stop: int) -> NDArray[np.float32]:
        """Return about each beam's semblance, (windows, beams), allowing for what stripping takes of its wave."""
        band, stripped, patterns = self._band, self.stripped, len(self.stripped.patterns)
        samples = self._left.channels.between(first - band.margin, stop + band.margin).samples
        fisher = band.sliding_fisher(np.ascontiguousarray(samples), stripped.count, self.length, self._step)
        apart = self._apart * TUNING.low_pitch
        kept = self._freedom / stripped.count * (1 - np.exp(-apart) * (1 + apart * (patterns > 1)))
        fisher /= fisher + np.float32(stripped.count - 1)
        fisher *= (
            (self._apart >= TUNING.least_apart)
            / np.maximum(kept, TUNING.least_kept if patterns == 1 else TUNING.least_kept_of_derivatives)
        ).astype(np.float32)
        return fisher

    def _with_span(self, wave: SecondWave, first: int, stop: int) -> SecondWave:
        """Return a wave with the run of windows, between two grid indices, in which its semblance stays high."""
        stripped, steered = self.stripped, self._left.steer(wave.slowness, first, stop)
        # Stripping has taken a different share of the wave at each frequency, which the beam is given back.
        size, omegas = fast_length(stop - first), 2 * np.pi * np.linspace(*self._band.band, _KEPT_FREQUENCIES)
        projection = Projection(omegas, stripped.seconds(stripped.covers, wave.slowness), stripped.patterns)
        kept = np.maximum(projection.kept(np.zeros(stripped.count)), TUNING.least_kept**2)
        gains = np.interp(2 * np.pi * np.fft.rfftfreq(size, 1 / stripped.data.rate), omegas, kept**-0.5)
        restored = np.fft.irfft(np.fft.rfft(steered.beam, size) * gains, size)[: stop - first]
        total = np.square(steered.sensors.samples, dtype=float).sum(axis=0)
        beam, total = (running_mean(each, self.length)[:: self._step] for each in (np.square(restored), total))
        shares, best = beam / np.maximum(total, 1e-300), (wave.best - first) // self._step
        runs = true_runs(shares >= TUNING.strong_share * shares[best])
        begins, ends = next((run for run in runs if run[0] <= best < run[1]), (best, best + 1))
        return replace(wave, first=first + begins * self._step, last=first + (ends - 1) * self._step)

    def _with_rivals(self, wave: SecondWave, shares: NDArray[np.float32]) -> SecondWave:
        """Return a wave with its ambiguity. Any other beam that is high then may be the wave, and this its sidelobe."""
        band, stripped = self._band, self.stripped
        is_own = (apart := band.apart(band.slowness, wave.slowness)) <= max(TUNING.same_apart, apart.min())
        others = np.flatnonzero(~is_own & (shares > 0))
        highest = others[np.argsort(-shares[others], kind="stable")[: TUNING.rival_beams]]
        rivals = np.vstack([wave.slowness, band.slowness[highest]])
        spectra, projection = self._window(wave.slowness, wave.best)
        semblances = projection.semblance(spectra, stripped.seconds(rivals, wave.slowness))
        fishers = np.array([projection.fisher(each) for each in semblances])
        ranks = fishers * np.append(shares[is_own].max(), shares[highest]) + 1e-300
        odds, apart = (ranks / ranks.max()) ** TUNING.rival_exponent, rivals - wave.slowness
        return replace(wave, ambiguity=(apart.T * odds / odds.sum()) @ apart)

    def _spectra(self, data: Retained, slowness: Floats, first: int, stop: int) -> tuple[Spectra, Floats]:
        """Return the live sensors' spectra, aligned on a slowness, and their angular frequencies."""
        size, samples = fast_length(stop - first), data.steer(slowness, first, stop).sensors.samples[self.stripped.live]
        bins = band_bins(self._band.band, size, data.rate) or range(1, 2)
        spectra = np.fft.rfft(samples * _taper(stop - first, 0.2), size)[:, bins.start : bins.stop].T
        return spectra, 2 * np.pi * data.rate / size * np.array(bins, float)

    def _window(self, slowness: Floats, first: int) -> tuple[Spectra, Projection]:
        stripped, (spectra, omegas) = self.stripped, self._spectra(self._left, slowness, first, first + self.length)
        return spectra, Projection(omegas, stripped.seconds(stripped.covers, slowness), stripped.patterns)

    def _fit(self, start: Floats, first: int, least: float) -> SecondWave:
        """Return the wave in the window from a grid index. It moves from `start` if it has the semblance `least`."""
        (spectra, projection), found = self._window(start, first), start
        score = projection.semblances(spectra)
        if (semblance := float(score(np.zeros((1, self.stripped.count)))[0])) >= least:
            found, semblance = self._climb(score, start)
        by_bin = projection.kept(self.stripped.seconds(found, start))
        kept = float(np.average(by_bin, weights=np.square(np.abs(spectra)).sum(axis=1) + 1e-300))
        return SecondWave(found, semblance, projection.fisher(semblance), kept, first, first, first)

    def refit(self, wave: SecondWave) -> SecondWave:
        """Return a wave that was found with other covers stripped, as it is with these."""
        found = self._fit(wave.slowness, wave.best, 0 if wave.covariance is None else np.inf)
        return replace(wave, slowness=found.slowness, semblance=found.semblance, fstat=found.fstat, kept=found.kept)

    def fit_with_cover(self, wave: SecondWave) -> "tuple[SecondWaveSearch, SecondWave] | None":
        """Return the search under the cover as it is when a wave beside it does not pull it, and that wave.

        Two waves that are alike make some sensors louder than others, so it is also tried without the gains. There are
        none if one wave fits each window about as well, as a source that moves does.
        """
        stripped, cover, axes = self.stripped, self.stripped.covers[0], self.stripped.plane.dimensions
        spectra, omegas = self._spectra(stripped.data, cover, *self.clearest_span(wave))
        positions, start = stripped.plane.positions[stripped.live, :axes], np.array([cover, wave.slowness]) - cover
        fits = [
            fit_pair(spectra / gains, omegas, positions - positions.mean(axis=0), start[:, :axes])
            for gains in (1, stripped.gains[stripped.live])
        ]
        has_gains = bool(fits[1].rest < fits[0].rest)
        fit = fits[has_gains]
        if fit.rest > TUNING.pair_share * self._left_by_one(
            wave, gains=stripped.gains[stripped.live] if has_gains else 1
        ):
            return None
        nearer = int(np.linalg.norm(fit.slowness, axis=1).argmin())
        found = cover + np.pad(fit.slowness, ((0, 0), (0, 2 - axes)))
        covariance = np.pad(fit.covariance[1 - nearer], (0, 2 - axes))
        wave = replace(wave, slowness=found[1 - nearer], covariance=covariance, ambiguity=np.zeros((2, 2)))
        anew = Stripped(stripped.data, stripped.plane, [found[nearer]], is_plane=True, has_gains=has_gains)
        search = SecondWaveSearch(anew, self.is_levelled) if anew.is_possible else self
        return search, search.refit(wave)

    def _left_by_one(self, wave: SecondWave, gains: NDArray[np.float32] | int) -> float:
        """Return the share of the power that one plane wave leaves, over a wave's clearest span, if it may move."""
        stripped, (first, stop), window = self.stripped, self.clearest_span(wave), self._band.length
        found, shares, powers = stripped.covers[0], [], []
        for start in range(first, stop - window + 1, window):
            # Its edges would hold a misfit of their own, unless the window is aligned on the wave.
            for _ in range(1 + (start == first)):
                spectra, omegas = self._spectra(stripped.data, found, start, start + window)
                nothing = Projection(omegas, np.empty((0, stripped.count)), stripped.patterns)
                found, share = self._climb(nothing.semblances(spectra / gains), found)
            shares.append(share)
            powers.append(np.square(np.abs(spectra / gains)).sum() + 1e-300)
        return 1 - float(np.average(shares, weights=powers))

    def _climb(self, score: Callable[[Floats], Floats], start: Floats) -> tuple[Floats, float]:
        """Return the nearest peak's slowness and height. `score` takes delays on sensors aligned on `start`."""
        data, live = self.stripped.data, self.stripped.live
        aligned = data.delays(start)
        return climb(lambda at: score((data.delays(at) - aligned)[:, live] / data.rate), start, self._axes)

    def clearest_span(self, wave: SecondWave) -> tuple[int, int]:
        """Return the grid indices between which a wave is best studied."""
        longest = TUNING.clearest_windows * self._band.length
        first = max(wave.first, min(wave.best - longest // 2, wave.last - longest))
        return first, min(wave.last, first + longest) + self.length


def search_under(covers: Sequence[Floats], data: Retained, plane: SlownessPlane) -> SecondWaveSearch | None:
    """Return the search of what these waves leave, or None if there are too few sensors for one."""
    stripped = Stripped(data, plane, covers)
    return SecondWaveSearch(stripped) if stripped.is_possible else None
