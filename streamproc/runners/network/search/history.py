"""The windows in which earlier events were sought at each site."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from streamproc.times import SECOND

_KEPT = 1800 * SECOND  # Before the noise of the latest search: the next event's wave may have come so much earlier.


class Sought(NamedTuple):
    """A window that was searched, and the onset that was found in it, if any."""

    start: int
    end: int
    onset: int | None


class SearchHistory:
    """What a later search must know of earlier ones.

    Another event's weak wave is no noise, and an arrival that was found once is not found again.
    """

    def __init__(self, saved: Mapping[str, Sequence[Sequence[int | None]]] | None = None) -> None:
        self._windows = {site: [Sought._make(each) for each in own] for site, own in (saved or {}).items()}

    def at(self, site: str) -> Sequence[Sought]:
        return self._windows.get(site, ())

    def add(self, site: str, sought: Sought, noise_start: int) -> None:
        self._windows[site] = [*(each for each in self.at(site) if each.end > noise_start - _KEPT), sought]

    def snapshot(self) -> dict[str, list[list[int | None]]]:
        """Return what makes this history again, in JSON's types."""
        return {site: [list(each) for each in own] for site, own in self._windows.items()}
