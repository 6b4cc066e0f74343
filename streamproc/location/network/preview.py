"""A first look for events among the picks that have come so far, with no wait for the rest."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from streamproc.catalog.model import Pick
from streamproc.location.network.associator import NetworkSettings
from streamproc.location.network.closing import OpenEvent
from streamproc.location.network.stream import Stream


class Preview(Stream):
    """A stream that takes one step, over all its picks at once. It has learned nothing from earlier events."""

    def __init__(self, settings: NetworkSettings, is_acoustic: bool, start: int) -> None:
        super().__init__(settings.earth, settings.depth, is_acoustic, settings.timing(is_acoustic), start)

    def events(
        self, picks: Sequence[Pick], seeds: Collection[str], taken: Collection[str], chance: Collection[str]
    ) -> list[OpenEvent]:
        """Return the events, not yet located, that are found from the `seeds`. Picks are in order of onset.

        Those with ids in `taken` are other events', and those in `chance` are known to be in none. They show which
        sites are alive, and how often each picks.
        """
        pool = self._pool
        for pick in picks:
            if pick.site and (hint := pool.hint_of(pick)) is not None:
                pool.add(pick, pick.site, hint)
        if not pool.picks:
            return []
        pool.refresh(-math.inf)
        ids = [pool.picks[number].id for number in pool.rows["number"].tolist()]
        is_seed, is_taken, is_chance = (np.array([each in own for each in ids]) for own in (seeds, taken, chance))
        pool.rows["is_searched"] = ~is_seed
        pool.rows["is_taken"] |= is_taken
        pool.refresh(-math.inf)  # The rates of chance picks are without the taken ones.
        pool.rows["is_reported"] = is_taken | is_chance
        pool.settled = float(np.nextafter(pool.rows["time"][is_chance].max(initial=-math.inf), math.inf))
        self._nucleator.refresh()
        self._search(math.inf)
        while candidate := self._next_due(math.inf):
            self._accept(candidate)
            self._search(math.inf)
        self._expire(math.inf)
        return self._events
