"""A configuration as it was written, before it is checked: a file, a dict, or one site of a network's."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from streamproc.errors import Place, UserError, suggestion
from streamproc.io.yaml_file import YamlFile

Written: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_NOT_OF_THE_ARRAY = ("chain", "source", "picks", "follow")
_LONGEST_CODE = 5  # As `array.code`.


class Document:
    """A configuration's data, the folder at which its paths start, and where each key stands."""

    site: str | None = None
    """Its name, if it is one site of a network."""

    def __init__(self, config: Written) -> None:
        self._file = None if isinstance(config, Mapping) else YamlFile(Path(config))
        self.data: Any = self._file.data if self._file else config
        self.folder = self._file.path.parent if self._file else Path()

    @property
    def is_network(self) -> bool:
        return "sites" in _lower(self.data)

    @property
    def sites(self) -> dict[str, dict[str, Any]]:
        """Each site's own keys, by its name."""
        sites = _lower(self.data).get("sites")
        return {str(name): _lower(site) for name, site in sites.items()} if isinstance(sites, Mapping) else {}

    def how_to_choose_a_site(self) -> str:
        if not self._file:
            return "Give the configuration of one of its sites."
        return f"Name one of its sites, as in {self._file.path}:{next(iter(self.sites), 'SITE')}."

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Put the file, the line and the key in front of an error raised inside."""
        try:
            yield
        except UserError as error:
            raise UserError(f"{self.where(error.place)}: {error.message}") from None

    def where(self, place: Place) -> str:
        parts = [str(self._file.path) if self._file else "configuration"]
        if self._file and (line := self._file.line_of(place)):
            parts.append(f"line {line}")
        if place:
            parts.append("".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place)[1:])
        return ", ".join(parts)


class SiteDocument(Document):
    """One site's configuration, put together from its own keys and the shared ones. A fault names the true line."""

    def __init__(self, whole: Document, name: str, own: Mapping[str, Any]) -> None:
        self._whole, self._own, self.site, self.folder = whole, own, name, whole.folder
        shared, source = _lower(whole.data), _lower(own.get("source"))
        if isinstance(chain := own.get("chain") or shared.get("chain"), str):
            chains = shared["chains"] if isinstance(shared.get("chains"), Mapping) else {}
            if chain not in chains:
                place = whole.where(("sites", name, "chain"))
                raise UserError(f"{place}: `chains` has no '{chain}'. {suggestion(chain, chains)}")
            chain = chains[chain]
        array = {key: value for key, value in own.items() if key not in _NOT_OF_THE_ARRAY}
        code = {"code": name} if name.isascii() and name.isalnum() and len(name) <= _LONGEST_CODE else {}
        self.data = {key: shared[key] for key in ("output", "daemon", "targets") if key in shared} | {
            "source": (source if "type" in source else _lower(shared.get("source")) | source) or None,
            "array": _lower(shared.get("array")) | code | array | {"site": name},
            "chain": chain,
        }

    def where(self, place: Place) -> str:
        return self._whole.where(self._written(place))

    def _written(self, place: Place) -> Place:
        site, own = ("sites", self.site or ""), self._own
        match place:
            case ("chain", *rest) if isinstance(own.get("chain"), str):
                return ("chains", own["chain"], *rest)
            case ("chain", *_) if own.get("chain"):
                return site + place
            case ("source", *rest) if own.get("source") and (not rest or str(rest[0]).lower() in _lower(own["source"])):
                return site + place
            case ("array", key, *rest) if str(key).lower() in own:
                return (*site, key, *rest)
            case () | ("array",):
                return site
        return place


def open_document(config: Written | Document) -> Document:
    """Read a configuration. The path FILE:SITE stands for one site of a network, unless a file has that very name."""
    if isinstance(config, Document):
        return config
    if isinstance(config, Mapping) or os.path.lexists(config):
        return Document(config)
    file, _, name = os.fspath(config).rpartition(":")
    if not os.path.isfile(file):  # noqa: PTH113
        return Document(config)
    sites = (whole := Document(file)).sites
    with whole.explaining():
        if name not in sites:
            raise UserError(f"there is no site '{name}'. {suggestion(name, sites)}")
        if sites[name].get("follow"):
            raise UserError("it runs on its own. Use its own configuration.", "sites", name)
    return SiteDocument(whole, name, sites[name])


def _lower(section: object) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in section.items()} if isinstance(section, Mapping) else {}
