"""The search for an arrival's direction: from the detecting beam, and from any other that a plain F favours."""

from collections.abc import Iterator

import numpy as np

from streamproc.array.plane import SlownessPlane
from streamproc.stages.detect.direction import Tiles, WaveFit
from streamproc.stages.detect.retained import Retained, Steered
from streamproc.stages.detect.tuning import TUNING
from streamproc.theory.spectra import Floats, band_bins


class DirectionSearch:
    """The fits of plane waves to the retained data between two grid indices.

    `steered` follows the detecting beam, and tells which sensors are `live`. If it `has_onset`, noise precedes it.
    """

    def __init__(
        self, data: Retained, plane: SlownessPlane, steered: Steered, first: int, stop: int, has_onset: bool
    ) -> None:
        self._data, self._plane, self._first, self._stop, self._has_onset = data, plane, first, stop, has_onset
        self.span = first, stop
        band, during = data.band, steered.sensors.between(first, stop)
        self._lead = max(first - TUNING.noise_windows_before * band.length, data.first)
        share = during.valid.sum(axis=1)
        self.live = (share > TUNING.least_valid_share * share.max()) & during.samples.any(axis=1)
        self.is_possible = bool(
            self.live.sum() >= plane.least_sensors and band_bins(band.band, stop - first, data.rate)
        )

    def refine(self, steered: Steered) -> WaveFit:
        """Return the fit at the peak that is nearest to the direction on which these sensors are aligned."""
        data, band = self._data, self._data.band
        lead = slice(self._lead - data.first, self._first - data.first)
        noise = steered.beam[lead][steered.live[lead] > 0] if self._has_onset else np.empty(0)
        during, delays = steered.sensors.between(self._first, self._stop), data.delays(steered.slowness) / data.rate
        fit = WaveFit(Tiles(during, self._plane, self.live, delays, noise, band.band, data.rate), steered.slowness)
        return fit.climbed(TUNING.climb_stride * band.spacing, float(np.abs(band.slowness).max() + band.spacing))

    def best(self, steered: Steered, earlier: Floats | None) -> tuple[Floats, Floats]:
        """Return the likeliest slowness, and the second moment of its rivals about it, weighted by their odds.

        `earlier` is that of a recent wave. If it fits as well, the detecting beam is its alias.
        """
        fits = [self.refine(steered)]
        if earlier is not None and fits[0].semblance > TUNING.alias_semblance and self._is_other(earlier, fits[0]):
            fit = self.refine(self._data.steer(earlier))
            if fit.semblance > TUNING.alias_share * fits[0].semblance and self._is_other(fit.slowness, fits[0]):
                return fit.slowness, np.zeros((2, 2))
        if self._has_onset and self._data.median_rise(steered, self._first, self._stop) >= TUNING.dominant_rise:
            fits += [self.refine(self._data.steer(rival)) for rival in self._rivals(fits[0].slowness)]
        if len(fits) == 1:
            return fits[0].slowness, np.zeros((2, 2))
        likelihoods, places = np.array([fit.likelihood for fit in fits]), np.array([fit.slowness for fit in fits])
        odds = np.exp((likelihoods - likelihoods.max()) / TUNING.likelihood_scale)
        apart = places - places[odds.argmax()]
        return places[odds.argmax()], (apart.T * odds / odds.sum()) @ apart

    def _is_other(self, slowness: Floats, fit: WaveFit) -> bool:
        return bool(self._data.band.apart(slowness, fit.slowness) > TUNING.whole_lobe_exponent)

    def _rivals(self, own: Floats) -> Iterator[Floats]:
        """Yield the best beams of a plain F that are not in the lobe of `own`, or of one another."""
        band, lengths = self._data.band, [int(share * (self._stop - self._first)) for share in TUNING.part_ends]
        fisher = band.plain_fisher(self._data.channels, self._first, lengths)
        semblance = (fisher / (fisher + self.live.sum() - 1)).mean(axis=0)
        least = TUNING.rival_map_share * semblance.max()
        for _ in range(TUNING.most_rivals):
            semblance[band.apart(band.slowness, own) < TUNING.main_lobe_exponent] = 0
            if semblance.max() < least:
                return
            yield (own := band.slowness[semblance.argmax()])
