"""The second search of one event, over the sites that have no pick of it."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from streamproc.catalog.grades import SEARCHED
from streamproc.catalog.ids import searched_id
from streamproc.catalog.model import Association, Event, Pick, Site
from streamproc.config.search_options import SearchOptions
from streamproc.errors import log
from streamproc.location.earth import Earth
from streamproc.runners.network.search.history import SearchHistory, Sought
from streamproc.runners.network.search.one_site import Window, is_pick, search_site
from streamproc.runners.network.search.outcomes import NotSearchedError, Outcome, Searched
from streamproc.runners.network.search.prediction import Forecast
from streamproc.runners.network.search.site_folder import DetectedPicks, SiteFolder, listener_of
from streamproc.runners.network.search.tuning import TUNING
from streamproc.times import SECOND


class SecondSearch:
    """A function of only an event, each site's waveforms and picks up to `needs_until`, and of a `SearchHistory`."""

    def __init__(self, options: SearchOptions, earth: Earth) -> None:
        self._options, self._earth = options, earth
        self._latest: tuple[Event, Forecast] | None = None
        self._readers: dict[tuple[Path, str], DetectedPicks] = {}

    def needs_until(self, event: Event, site: Site) -> int | None:
        """Return the time up to which this site's picks and traces must be complete, or None if none are read."""
        if site.code in _picked_sites(event):
            return None
        try:
            return Window(self._forecast(event).at(site), self._options.false_rate).reads_until
        except NotSearchedError:
            return None

    def search(self, event: Event, sites: Iterable[SiteFolder], history: SearchHistory | None = None) -> Searched:
        """Search those of the sites that have no pick of the event. Its origin and magnitude stay as they are.

        The windows that are searched are added to `history`.
        """
        picked, history = _picked_sites(event), history or SearchHistory()
        silent = sorted((each for each in sites if each.site.code not in picked), key=lambda each: each.site.code)
        outcomes = tuple(self._outcome(event, each, history) for each in silent)
        picks = {**event.picks, **{each.pick.id: each.pick for each in outcomes if each.pick}}
        found = sorted((each.association for each in outcomes if each.association), key=lambda a: picks[a.pick_id].time)
        # They come last, since an event's first association stands for it.
        return Searched(replace(event, associations=(*event.associations, *found), picks=picks), outcomes)

    def _forecast(self, event: Event) -> Forecast:
        if self._latest is None or self._latest[0] is not event:
            self._latest = event, Forecast(event, self._earth)
        return self._latest[1]

    def _outcome(self, event: Event, folder: SiteFolder, history: SearchHistory) -> Outcome:
        site, forecast = folder.site, self._forecast(event)
        outcome = Outcome(site.code, "not searched", distance=forecast.distance(site))
        try:
            expected = forecast.at(site)
            travel_time = (expected.time - event.origin.time) / SECOND
            outcome = replace(outcome, phase=expected.phase, travel_time=travel_time, half_window=expected.half_window)
            window = Window(expected, self._options.false_rate)
            listener, picks = listener_of(folder.run, folder.picks), self._detected(folder).before(window)
            finding = search_site(listener, window, picks, history.at(site.code))
        except NotSearchedError as error:
            return replace(outcome, reason=str(error))
        except OSError as error:  # One site's disk must not stop the network.
            reason = f"its day files cannot be read: {error.strerror}"
            log.warning(f"{site.code} is not searched for the event {event.id}, as {reason} ({error.filename}).")
            return replace(outcome, reason=reason)
        outcome = replace(outcome, noise_chance=finding.noise_chance, noise_seconds=finding.noise_seconds)
        onset = finding.time if is_pick(finding, window) else None
        history.add(site.code, Sought(window.start, window.end, onset), window.reads_from)
        if onset is None:
            is_outside = finding.noise_chance <= window.false_rate
            return replace(outcome, result="not found", reason="what stands out began outside the window" * is_outside)
        # It has no direction and no amplitude: the beam was aimed by the origin, and noise is much of its size.
        pick = Pick(
            id=searched_id(site.code, event.id),
            time=finding.time,
            time_error=TUNING.onset_error_scale * finding.time_error,
            snr=finding.snr,
            grade=SEARCHED,
            site=site,
            noise_chance=finding.noise_chance,
        )
        association = Association(
            pick_id=pick.id,
            event_id=event.id,
            phase=expected.phase,
            time_residual=(pick.time - expected.time) / SECOND,
            distance=expected.distance,
            azimuth=forecast.azimuth(site),
            time_weight=0.0,
        )
        return replace(outcome, result="found", pick=pick, association=association)

    def _detected(self, folder: SiteFolder) -> DetectedPicks:
        if (key := (folder.run.directory, folder.picks)) not in self._readers:
            self._readers[key] = DetectedPicks(folder.run, folder.picks)
        return self._readers[key]


def _picked_sites(event: Event) -> set[str]:
    return {pick.site.code for pick in event.picks.values() if pick.site}
