"""Reading the sites' station lists, and telling which sites an edit has touched."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from streamproc.array.selection import wanted_of
from streamproc.config.model import Config
from streamproc.config.network import NetworkConfig
from streamproc.config.survey import listed_stations
from streamproc.errors import UserError, listing
from streamproc.metadata.station import Station
from streamproc.runners.network.plans import SharedInputs

_Stamps = tuple[tuple[Path, int, int], ...]


@dataclass(frozen=True)
class SiteInputs:
    """All that a site's chain is made from. While it stays equal, a reload leaves the site alone."""

    settings: dict[str, Any]
    picks: str | None
    stations: list[tuple[Station, str | None]]
    """The entries that may be its own, and their faults."""
    files: list[_Stamps]
    """Those that its stages and its array name. Responses cannot be compared, so their files stand for them."""


def read_inputs(config: NetworkConfig) -> dict[str, SiteInputs]:
    """Give each of the daemon's own sites its station list, and return what each is made from.

    A list that cannot be read is left to the site, which then fails or refuses the reload by itself.
    """
    shared, stamps_of, found = SharedInputs(), cache(_stamps), {}
    for name, site in config.sites.items():
        if own := site.config:
            with suppress(UserError):
                shared.read_stations(own)
            settings, stations = own.resolved(), _own_stations(own)
            array = settings["array"] | ({} if any(each.response for each in stations) else {"stations": None})
            files = [stamps_of(path) for path in _paths_in([array, settings["chain"]])]
            found[name] = SiteInputs(settings, site.picks, [(each, each.fault) for each in stations], files)
    return found


def check_listed(config: Config) -> None:
    """Refuse a site of which the station list has nothing. It would otherwise ask the server for every channel."""
    with config.explaining():
        if (stations := listed_stations(config)) and not _own_stations(config):
            asked, ids = listing(config.array.channels or ()), listing(sorted({each.id for each in stations}), 3)
            raise UserError(f"the station list has nothing that fits {asked}. It has {ids}.", "array", "channels")


def _own_stations(config: Config) -> list[Station]:
    stations = config.stations
    wanted = set(wanted_of({each.id for each in stations if each.id.count(".") == 3}, config.array.channels))
    return [each for each in stations if each.id in wanted or each.id.count(".") < 3]


def _paths_in(value: object) -> Iterator[Path]:
    if isinstance(value, str) and Path(value).is_absolute():
        yield Path(value)
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _paths_in(each)


def _stamps(path: Path) -> _Stamps:
    """Return the size and time of the file, of those in the folder, or of those that fit the pattern."""
    with suppress(OSError, ValueError):
        named = [path] if path.exists() else sorted(Path(path.anchor).glob(str(path.relative_to(path.anchor))))
        files = [file for each in named for file in (sorted(each.rglob("*")) if each.is_dir() else [each])]
        return tuple((file, (status := file.stat()).st_size, status.st_mtime_ns) for file in files)
    return ()
