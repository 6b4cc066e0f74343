"""The ids of many channels, kept once for all the files that hold them."""

import sys
from collections.abc import Iterable, Iterator, KeysView, Mapping
from functools import lru_cache

from streamproc.io.sources.source import Coverage


class ChannelSet:
    """Some channel ids in order. It hashes by identity, so what follows from it is cached at no cost a channel."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.ids = tuple(map(sys.intern, ids))
        self.rows = {channel: row for row, channel in enumerate(self.ids)}
        self.members = frozenset(self.ids)


@lru_cache(16)
def channel_set(ids: tuple[str, ...]) -> ChannelSet:
    """Return the one set that all who name these ids share."""
    return ChannelSet(map(str, ids))


@lru_cache(16)
def wanted_part(channels: ChannelSet, wanted: frozenset[str]) -> ChannelSet:
    return channel_set(tuple(filter(wanted.__contains__, channels.ids)))


@lru_cache(16)
def rows_within(part: ChannelSet, whole: ChannelSet) -> slice | list[int]:
    """Return where some of a set's channels are in it. Evenly spaced rows are a slice, which NumPy does not copy."""
    rows = [whole.rows[channel] for channel in part.ids]
    step = rows[1] - rows[0] if len(rows) > 1 else 1
    is_even = rows and step > 0 and rows == list(range(rows[0], rows[-1] + 1, step))
    return slice(rows[0], rows[-1] + 1, step) if is_even else rows


class CommonCoverage(Mapping[str, Coverage]):
    """Channels that all have the same coverage."""

    def __init__(self, channels: ChannelSet, coverage: Coverage) -> None:
        self.channels, self.coverage = channels, coverage

    def __getitem__(self, channel: str) -> Coverage:
        if channel not in self.channels.rows:
            raise KeyError(channel)
        return self.coverage

    def __iter__(self) -> Iterator[str]:
        return iter(self.channels.ids)

    def __len__(self) -> int:
        return len(self.channels.ids)

    def keys(self) -> KeysView[str]:
        return self.channels.rows.keys()


def coverages(channels: Mapping[str, Coverage]) -> list[Coverage]:
    """Return the channels' coverages, with one that several share only once."""
    if isinstance(channels, CommonCoverage):
        return [channels.coverage]
    return list({id(each): each for each in channels.values()}.values())


def have_same_ids(one: Mapping[str, Coverage], other: Mapping[str, Coverage]) -> bool:
    if isinstance(one, CommonCoverage) and isinstance(other, CommonCoverage) and one.channels is other.channels:
        return True
    return one.keys() == other.keys()


def combined(parts: Iterable[Mapping[str, Coverage]]) -> Mapping[str, Coverage]:
    """Return each channel's coverage over all the parts. Channels may share one, so it must not be changed."""
    distinct: list[Mapping[str, Coverage]] = []
    common: dict[ChannelSet, Coverage] = {}
    for part in filter(None, parts):
        if not isinstance(part, CommonCoverage):
            distinct.append(part)
            continue
        if part.channels not in common:
            common[part.channels] = Coverage(part.coverage.start, part.coverage.end)
            distinct.append(CommonCoverage(part.channels, common[part.channels]))
        common[part.channels].extend(part.coverage)
    if len(distinct) == 1:
        return distinct[0]
    whole: dict[str, Coverage] = {}
    for part in distinct:
        for channel, added in part.items():
            held = whole.setdefault(channel, added)
            if held is not added:
                whole[channel] = Coverage(
                    min(held.start, added.start), max(held.end, added.end), held.rates | added.rates
                )
    return whole
