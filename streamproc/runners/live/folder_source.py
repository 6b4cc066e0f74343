"""A folder as the daemon's live source: where a run begins in it, and what its first files say of the array."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import common_grid, listed_stations
from streamproc.engine.ring import MARGIN
from streamproc.engine.state import part_of
from streamproc.engine.watermark import STATION, id_prefix
from streamproc.errors import UserError, log
from streamproc.io.checkpoint import Checkpoint
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.folder import FolderOptions
from streamproc.io.sources.folder.index import IN_ORDER, FolderIndex, IndexedFile, withheld_warnings
from streamproc.io.sources.folder.listing import split_pattern
from streamproc.io.sources.folder.watcher import Stamp, Watcher, stamp_of
from streamproc.io.sources.source import Wanted
from streamproc.metadata.station import ids_of
from streamproc.runners.live.discovery import ExpectedFeed, WaitCancelledError
from streamproc.runners.live.folder_inflow import STATE, FolderInflow, is_undated
from streamproc.runners.live.resume import digest
from streamproc.runners.live.sources import Inflow, LiveSource
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

_HOUR = 3600 * SECOND
_MOST_NEW = 5000  # Files that a first start opens unasked: seconds of work for miniSEED, and minutes for a fibre.
_POLL = 0.1


def _not_new(stamps: Mapping[str, Stamp]) -> list[str]:
    """Return the files that a first start with no span passes over."""
    since = time.time_ns() - _HOUR
    new = sorted((stamp.modified, path) for path, stamp in stamps.items() if stamp.arrived > since)[-_MOST_NEW:]
    if old := list(stamps.keys() - {path for _, path in new}):
        log.warning(f"Passing over {len(old):,} older files. To process them, begin a new output with --start.")
    return old


def _written_before(start: int, stamps: Mapping[str, Stamp]) -> list[str]:
    """Return the files that cannot hold data from `start` on, having come an hour before. Clocks differ by less."""
    if old := [path for path, stamp in stamps.items() if max(stamp.arrived, stamp.modified) < start - _HOUR]:
        log.info(f"Passing over {len(old):,} files that were last written before {format_time(start - _HOUR)}.")
    return old


def _first_of_each_channel(files: Sequence[IndexedFile]) -> list[IndexedFile]:
    """Return the earliest files that hold all the channels, but for those of a fibre that is laid out anew."""
    first, seen = [], set[str]()
    for file in sorted({each.channels: each for each in reversed(files)}.values(), key=IN_ORDER):
        if not seen.issuperset(ids := file.channels.ids) and (seen.isdisjoint(ids) or not file.is_fibre):
            first.append(file)
            seen.update(ids)
    return first


class FolderSource(LiveSource):
    """Its channels, their rate and what is known of their sensors come from the first files."""

    name = "Folder"
    _opened: tuple[FolderIndex, list[IndexedFile]] | None = None
    """The index of `discover`, and the files that it has given."""

    @staticmethod
    def check(config: Config) -> None:
        with config.explaining():
            listed_stations(config)
            for root, _ in map(split_pattern, _options(config).paths):
                if root.resolve() == config.output.directory.resolve():
                    raise UserError("this is the folder that is followed. Choose another.", "output", "directory")

    def selection(self) -> str:
        return digest("folder", self._config.array.channels, self._config.array.rate)

    def discover(self, start: int | None, should_stop: Callable[[], bool]) -> ExpectedFeed:
        options, found = _options(self._config), dict[str, IndexedFile]()
        index, last_came, is_said = self._index(start, []), time.monotonic(), False
        while not should_stop():
            polled = index.watcher.next_poll
            if files := index.update(found if len(found) < _MOST_NEW else (), _POLL):
                found |= {file.path: file for file in files}
                last_came = time.monotonic()
            if not index.is_complete or not (files or index.watcher.next_poll != polled):
                continue
            usable = self._usable(list(found.values()), start)
            if usable and self._are_enough(usable, index.watcher.restless):
                first = _first_of_each_channel(usable)
                if not (stale := {each.path for each in first if not each.stamp.is_like(stamp_of(each.path))}):
                    self._opened = index, list(found.values())
                    return self._expected(first, start)
                found = {path: file for path, file in found.items() if path not in stale}
            if not is_said and time.monotonic() - last_came > options.settle + options.straggler_wait:
                since = "" if start is None else f" with data from {format_time(start)} on"
                log.info(f"Waiting for whole files{since}, from which to learn the channels.")
                is_said = True
        raise WaitCancelledError

    def _usable(self, files: list[IndexedFile], start: int | None) -> list[IndexedFile]:
        """Return the files with which the run may begin, in time order."""
        options, now = _options(self._config), time.monotonic()
        latest = time.time_ns() + options.max_ahead * SECOND
        if start is None:  # Files of 1970 are used only if no others come.
            dated = [each for each in files if not is_undated(each)]
            files = dated or [each for each in files if now - each.came > options.max_wait]
        else:  # A checkpoint is a few samples short of the end of the last file that it has had.
            files = [each for each in files if each.end - 2 * MARGIN * SECOND / each.rate > start]
        wanted = self._wanted()
        sets = {each for each in {file.channels for file in files} if any(map(wanted.includes, each.ids))}
        files = [each for each in files if each.channels in sets] or files  # With none, the plan says why.
        return sorted((each for each in files if each.end <= latest), key=IN_ORDER)

    def _wanted(self) -> Wanted:
        return Wanted(listed_stations(self._config), self._config.array.channels, (EARLIEST, LATEST))

    def _are_enough(self, files: list[IndexedFile], restless: Collection[str]) -> bool:
        """Return whether the first files have shown every channel that is likely to come, and none may precede them."""
        options, first, wanted = _options(self._config), _first_of_each_channel(files), self._wanted()
        heard = {name for file in first for name in file.channels.ids}
        listed = set() if first[0].is_fibre else {each.id for each in wanted.stations}
        if len(heard) < (self._config.array.min_channels or min(2, len(listed))):
            return False
        if (waited := time.monotonic() - files[0].came) >= options.max_wait:
            return True
        if waited < options.straggler_wait or any(path < files[0].path for path in restless):
            return False
        has_all = (
            len({id_prefix(name, STATION) for name in first[0].channels.ids}) > 1  # The recorder's files hold all.
            or files[-1].start > first[0].middle  # The next round of files has begun.
            or (bool(listed) and listed <= {each for name in heard for each in ids_of(name)})
        )
        return has_all and not any(each.damage for each in first)

    def _expected(self, first: list[IndexedFile], start: int | None) -> ExpectedFeed:
        with withheld_warnings():  # They come when the files are read.
            source = FilesSource(FilesOptions(type="files", paths=[Path(each.path) for each in first]))
        wanted = self._wanted()
        chosen = {name: held for name, held in source.channels.items() if wanted.includes(name)} or source.channels
        rate = common_grid(chosen, self._config.array.rate).rate
        since = first[0].start if start is None else start
        if start is None:
            log.info(f"Beginning with {first[0].path}, at {format_time(since)}.")
        return ExpectedFeed(sorted(source.channels), rate, since, source.headers, source.stations)

    def revise(self, expected: ExpectedFeed, since: int | None = None) -> ExpectedFeed:
        return replace(expected, rate=self._config.array.rate or expected.rate)

    def open(self, plan: Plan, expected: ExpectedFeed, start: int | None, saved: Checkpoint | None) -> Inflow:
        state = part_of(saved.state, STATE) if saved else {}
        opened, self._opened = self._opened or (self._index(start, state.get("done", ())), []), None
        return FolderInflow(_options(self._config), plan, expected, *opened, start, state)

    def close(self) -> None:
        self._opened = None

    def _index(self, start: int | None, done: Collection[int]) -> FolderIndex:
        """Return the folder's index. A restart knows which files are `done`, and need judge no others by their age."""
        too_old = partial(_written_before, EARLIEST if start is None or len(done) else start)
        is_open_ended = start is None and self._hookup.end == LATEST
        options = _options(self._config)
        watcher = Watcher(
            options, self._config.output.directory, map(int, done), _not_new if is_open_ended else too_old
        )
        self._hookup.show(list(watcher.links.values()))
        return FolderIndex(options, watcher)


def _options(config: Config) -> FolderOptions:
    assert isinstance(config.source, FolderOptions)
    return config.source
