"""The second search of one event, over the sites that have no pick of it."""

from collections.abc import Iterable
from dataclasses import dataclass

from streamproc.catalog.model import Event, Site
from streamproc.catalog.run import Run
from streamproc.config.search_options import SearchOptions
from streamproc.location.earth import Earth
from streamproc.runners.network.search.outcomes import Searched


@dataclass(frozen=True)
class SiteFolder:
    """A site as the network's picks have it, its run, and the table of those picks there."""

    site: Site
    run: Run
    picks: str


class SecondSearch:
    """A pure function of an event, and of each site's waveforms and picks up to `needs_until`."""

    def __init__(self, options: SearchOptions, earth: Earth) -> None:
        self._options, self._earth = options, earth

    def needs_until(self, event: Event, site: Site) -> int | None:
        """Return the time up to which this site's picks and traces must be complete, or None if none are read."""
        return None

    def search(self, event: Event, sites: Iterable[SiteFolder]) -> Searched:
        """Search those of the sites that have no pick of the event. Its origin and magnitude stay as they are."""
        return Searched(event)
