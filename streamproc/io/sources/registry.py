"""The types of source: the built-in ones, and those of the entry point group `streamproc.sources`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from streamproc.errors import UserError, log, suggestion
from streamproc.io.sources.fdsn import FdsnOptions, FdsnSource
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.io.sources.plugins.discovery import installed
from streamproc.io.sources.plugins.sources import PluginSource, source_class
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.source import Source, Wanted
from streamproc.options import Options, validate


class SourceType(NamedTuple):
    """A `source` section's model, and the function that opens the source for a finite run."""

    options_model: type[Options]
    open: Callable[[Any, Wanted], Source]


def _refuse_live(options: SeedlinkOptions, wanted: Wanted) -> Source:
    raise UserError("this source is live. Run it with `streamproc daemon`, or name the files to replay.")


def _sds() -> SourceType:
    from streamproc.io.sources.sds import SdsOptions, SdsSource

    return SourceType(SdsOptions, SdsSource)


def _synthetic() -> SourceType:
    from streamproc.io.sources.synthetic import SyntheticOptions, SyntheticSource

    return SourceType(SyntheticOptions, lambda options, wanted: SyntheticSource(options, wanted.stations))


def _folder() -> SourceType:
    from streamproc.io.sources.folder import FolderContents, FolderOptions

    return SourceType(FolderOptions, lambda options, wanted: FolderContents(options))


BUILT_IN: dict[str, Callable[[], SourceType]] = {
    "files": lambda: SourceType(FilesOptions, lambda options, wanted: FilesSource(options)),
    "sds": _sds,
    "fdsn": lambda: SourceType(FdsnOptions, FdsnSource),
    "synthetic": _synthetic,
    "seedlink": lambda: SourceType(SeedlinkOptions, _refuse_live),
    "folder": _folder,
}
"""A function that gives each type, so that a run need not import those that it does not read."""


def built_in_options() -> dict[str, type[Options]]:
    return {name: load().options_model for name, load in BUILT_IN.items()}


def source_types() -> list[str]:
    return list(dict.fromkeys([*BUILT_IN, *installed("source")]))


def _source_type(name: str) -> SourceType:
    if name in BUILT_IN:
        return BUILT_IN[name]()
    if plugin := installed("source").get(name):
        return SourceType(source_class(plugin).options_model, partial(PluginSource, plugin))
    raise UserError(f"unknown source type '{name}'. {suggestion(name, source_types())}")


def source_options(section: dict[str, Any], folder: Path) -> Options:
    """Validate a `source` section. Only the plugin that its `type` names is imported."""
    name = section["type"]
    try:
        model = _source_type(name).options_model
    except UserError as error:
        raise UserError(error.message, "type") from error
    plugin = installed("source").get(name)
    if plugin is None or name in BUILT_IN:
        if plugin:
            log.warning(plugin.clash)
        return validate(model, section, folder)
    with plugin.blamed():  # Its validators may raise anything. The user's mistakes read as they do for a built-in.
        try:
            return validate(model, section, folder)
        except UserError as error:
            mistake = error
    raise mistake


def installed_options() -> dict[str, type[Options]]:
    """Return the options' model of every type of source, for the schema. A broken plugin gets a warning instead."""
    models = built_in_options()
    for name, plugin in installed("source").items():
        if name in BUILT_IN:
            log.warning(plugin.clash)
            continue
        try:
            model = source_class(plugin).options_model
            with plugin.blamed("in its JSON schema"):
                model.model_json_schema()
            models[name] = model
        except UserError as error:
            log.warning(f"Leaving out a source: {error.message}")
    return models


def open_source(options: Any, wanted: Wanted) -> Source:
    """Open the source that some validated options describe."""
    return _source_type(options.type).open(options, wanted)
