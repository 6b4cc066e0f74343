"""A configuration file or dict, checked key by key."""

import copy
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any, Self, TypeAlias

from pydantic import BeforeValidator, Field

from streamproc.array.selection import ArrayOptions
from streamproc.config.alert_options import AlertsOptions
from streamproc.config.daemon_options import DaemonOptions
from streamproc.config.document import Document, Written, open_document
from streamproc.config.plot_options import PlotOptions
from streamproc.config.target_options import Targets
from streamproc.engine.stage import Stage, StageOptions
from streamproc.errors import UserError, suggestion, within
from streamproc.io.address import Address
from streamproc.io.sources.registry import source_options, source_types
from streamproc.metadata.station import Station
from streamproc.options import ConfigPath, Options, switch, validate
from streamproc.stages import stage_class, stage_types

ConfigLike: TypeAlias = Written

MAX_STAGES = 10_000


class OutputOptions(Options):
    """What is written, and where."""

    directory: ConfigPath = Field(Path("out"), validate_default=True)
    """One folder an output, and `run.json`."""
    miniseed: int = Field(2, ge=2, le=3)
    """The version of miniSEED for traces. ObsPy reads only 2."""
    ids: dict[str, str] = {}
    """NET.STA.LOC.CHA for a trace, by its output's name. Default: made from the name."""
    plot: Annotated[PlotOptions | None, BeforeValidator(switch)] = None
    """`true`, or the picture's options."""
    datalink: Address | None = None
    """HOST:PORT of a DataLink server, such as ringserver, to which the daemon also sends its traces."""


def or_defaults(section: object) -> object:
    return {} if section is None else section


class Sections(Options):
    source: dict[str, Any] | None = None
    array: Annotated[ArrayOptions, BeforeValidator(or_defaults)] = Field(None, validate_default=True)
    chain: list[dict[str, Any]] = Field([], max_length=MAX_STAGES)
    output: Annotated[OutputOptions, BeforeValidator(or_defaults)] = Field(None, validate_default=True)
    daemon: Annotated[DaemonOptions, BeforeValidator(or_defaults)] = Field(None, validate_default=True)
    alerts: AlertsOptions | None = None
    targets: Targets = []


class Config:
    """One array's validated configuration, from a file or a dict.

    With `replaced_source`, the run brings its own data and the `source` section is not read.

    `directory` replaces the output directory, and `stations` the file `array.stations`.
    """

    def __init__(
        self,
        config: ConfigLike | Document,
        replaced_source: bool = False,
        directory: Path | None = None,
        stations: Sequence[Station] = (),
    ) -> None:
        self.stations = stations
        self._document = open_document(config)
        data, folder = self._document.data, self._document.folder
        with self.explaining():
            if not isinstance(data, Mapping):
                raise UserError("a configuration is a mapping with the keys source, array, chain and output.")
            if self._document.is_network:
                raise UserError(f"this is a network, and one array is wanted. {self._document.how_to_choose_a_site()}")
            sections = validate(Sections, dict(data), folder)
            self.array, self.output, self.daemon = sections.array, sections.output, sections.daemon
            self.alerts, self.targets = sections.alerts, sections.targets
            if stations:
                self.array = self.array.model_copy(update={"stations": None})
            if site := self._document.site:
                self.output = self.output.model_copy(update={"directory": self.output.directory / site})
            if directory:
                self.output = self.output.model_copy(update={"directory": directory.absolute()})
            self.source = (
                None if replaced_source or sections.source is None else _source_options(sections.source, folder)
            )
            self.stages: list[tuple[type[Stage[Any]], StageOptions]] = []
            for position, entry in enumerate(sections.chain):
                with within("chain", position):
                    entry = _typed(entry, "stage")
                    kind = stage_class(entry["type"])
                    self.stages.append((kind, validate(kind.options_model, {"name": entry["type"], **entry}, folder)))

    def explaining(self) -> AbstractContextManager[None]:
        """Put the file, the line and the key in front of an error raised inside."""
        return self._document.explaining()

    def without_saving(self) -> Self:
        """Return a copy for a trial run, which must not replace the files that stages name in their option `save`."""
        trial = copy.copy(self)
        trial.stages = [
            (kind, options.model_copy(update={"save": None}) if getattr(options, "save", None) else options)
            for kind, options in self.stages
        ]
        return trial

    def first_option(self, key: str) -> Any:
        """The value of this option in the first stage that has one, or None."""
        return next((value for _, options in self.stages if (value := getattr(options, key, None))), None)

    def resolved(self) -> dict[str, Any]:
        """The configuration with every default filled in and every path absolute. It can be run again."""
        unset = {name for name in ("calibration", "site", "waves_from") if getattr(self.array, name) is None}
        sections = {
            "source": self.source.model_dump(mode="json") if self.source else None,
            "array": self.array.model_dump(mode="json", exclude=unset),
            "chain": [options.model_dump(mode="json") for _, options in self.stages],
            "output": self.output.model_dump(mode="json"),
            "daemon": self.daemon.model_dump(mode="json"),
        }
        return sections | watching(self.alerts, self.targets)


def watching(alerts: AlertsOptions | None, targets: Targets) -> dict[str, Any]:
    """Return the resolved sections `alerts` and `targets`, each only if it was given."""
    sections = {"alerts": alerts and alerts.model_dump(mode="json"), "targets": [t.model_dump() for t in targets]}
    return {name: section for name, section in sections.items() if section}


def _typed(entry: dict[str, Any], noun: str) -> dict[str, Any]:
    """The entry with its type and name under lower-case keys."""
    entry = {key.lower() if key.lower() in ("type", "name") else key: value for key, value in entry.items()}
    if entry.get("type") is None:
        known = stage_types() if noun == "stage" else source_types()
        raise UserError(f"the {noun} needs a 'type'. {suggestion('', known)}")
    return entry | {"type": str(entry["type"]).lower()}


def _source_options(section: dict[str, Any], folder: Path) -> Options:
    with within("source"):
        return source_options(_typed(section, "source"), folder)
