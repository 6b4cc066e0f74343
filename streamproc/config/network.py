"""A network's configuration: what its sites share, each site's own, and the associator's."""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from streamproc.catalog.located import EVENTS
from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.config.document import Document, SiteDocument, open_document
from streamproc.config.model import Config, ConfigLike, Sections, or_defaults, watching
from streamproc.config.network_options import NetworkOptions, SiteOptions
from streamproc.errors import UserError, within
from streamproc.metadata.station import Station
from streamproc.options import SiteName, validate

MAX_SITES = 5000


class NetworkSections(Sections):
    sites: dict[SiteName, Annotated[SiteOptions, BeforeValidator(or_defaults)]] = Field(
        min_length=1, max_length=MAX_SITES
    )
    chains: dict[str, list[dict[str, Any]]] = {}
    network: Annotated[NetworkOptions, BeforeValidator(or_defaults)] = Field(None, validate_default=True)


@dataclass(frozen=True)
class NetworkSite:
    name: str
    directory: Path
    """Its output: `out/NAME`, or the folder that is followed."""
    config: Config | None
    """As for one array, with no alerts and no status page. None for a site that runs on its own."""
    picks: str | None = None
    """The table of picks that was named."""


class NetworkConfig:
    """A validated network. The arguments are as for `Config`."""

    def __init__(
        self,
        config: ConfigLike | Document,
        replaced_source: bool = False,
        directory: Path | None = None,
        stations: Sequence[Station] = (),
    ) -> None:
        self._document, self._stations = open_document(config), stations
        with self.explaining():
            sections = validate(NetworkSections, dict(self._document.data), self._document.folder)
            _check(sections)
        self.output, self.daemon, self.network = sections.output, sections.daemon, sections.network
        self.alerts, self.targets = sections.alerts, sections.targets
        if directory:
            self.output = self.output.model_copy(update={"directory": directory.absolute()})
        written = self._document.sites
        self.sites = {
            name: self._site(name, options, written[name], replaced_source) for name, options in sections.sites.items()
        }

    def _site(self, name: str, options: SiteOptions, written: Mapping[str, Any], replaced_source: bool) -> NetworkSite:
        if options.follow:
            return NetworkSite(name, options.follow, None, options.picks)
        directory = self.output.directory / name
        config = Config(SiteDocument(self._document, name, written), replaced_source, directory, self._stations)
        config.daemon = config.daemon.model_copy(update={"name": name, "http": None})
        if not (self.output.datalink or "flush_every" in self.daemon.model_fields_set):
            # Nobody waits for a site's channels, and partial records would treble their size.
            config.daemon = config.daemon.model_copy(update={"flush_every": min(self.daemon.checkpoint_every, 1e6)})
        return NetworkSite(name, directory, config, options.picks)

    def explaining(self) -> AbstractContextManager[None]:
        """Put the file, the line and the key in front of an error raised inside."""
        return self._document.explaining()

    def resolved(self) -> dict[str, Any]:
        """The network's own sections, with every default filled in. Each site's are in its own `run.json`."""
        return {
            "network": self.network.model_dump(mode="json"),
            "output": self.output.model_dump(mode="json"),
            "daemon": self.daemon.model_dump(mode="json"),
        } | watching(self.alerts, self.targets)


def read_config(
    config: ConfigLike, replaced_source: bool = False, directory: Path | None = None
) -> Config | NetworkConfig:
    """Return a network's configuration if it has `sites`, and otherwise one array's."""
    document = open_document(config)
    return (NetworkConfig if document.is_network else Config)(document, replaced_source, directory)


def _check(sections: NetworkSections) -> None:
    taken = {BULLETIN, EVENTS}
    for name, site in sections.sites.items():
        with within("sites", name):
            if name.lower() in taken:  # Names become folders, and some file systems ignore case.
                raise UserError(f"the name '{name}' is taken, by another site or the network's tables. Change it.")
            taken.add(name.lower())
            if not (site.follow or site.chain or sections.chain):
                raise UserError("it has no chain. Give it one, or give the file a `chain` for all such sites.")
            if not (site.follow or site.channels or site.stations or site.source) and len(sections.sites) > 1:
                raise UserError("it would take every sensor. Give it `channels`.")
    if shared := {"code", "site"} & sections.array.model_fields_set:
        raise UserError("this is one site's own. Take it out, or move it into `sites`.", "array", min(shared))
    if sections.output.ids:
        raise UserError("the sites' traces cannot share ids. Take this out.", "output", "ids")
