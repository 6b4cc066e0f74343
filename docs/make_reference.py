"""Writes reference.md and config.schema.json from the options' own descriptions: `make reference`."""

import inspect
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from streamproc.array.selection import ArrayOptions
from streamproc.config.alert_options import AlertsOptions
from streamproc.config.daemon_options import DaemonOptions
from streamproc.config.model import OutputOptions
from streamproc.config.network_options import NetworkOptions, SiteOptions
from streamproc.config.schema import schema_text
from streamproc.config.target_options import TargetOptions
from streamproc.engine.stage import StageOptions
from streamproc.io.sources.registry import built_in_options
from streamproc.options import Options
from streamproc.stages import BUILT_IN, stage_class

PAGE = Path(__file__).with_name("reference.md")
SCHEMA = PAGE.with_name("config.schema.json")


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)


def _title(model: type[BaseModel]) -> str:
    return model.__name__.removesuffix("Options")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if isinstance(field.default, BaseModel):
        return "`true`"
    if field.default is None or field.default in ({}, []):
        return ""
    return "`" + json.dumps(field.default, default=str).replace('"', "") + "`"


def _table(model: type[BaseModel], inherited: type[BaseModel], nested: list[type[BaseModel]]) -> str:
    lines = [inspect.getdoc(model) or "", "", "| Key | Default | Meaning |", "| --- | --- | --- |"]
    aliases, descriptions = (model.aliases(), model.descriptions()) if issubclass(model, Options) else ({}, {})
    for key, field in model.model_fields.items():
        if key in inherited.model_fields or key not in descriptions:
            continue
        meaning = " ".join(descriptions[key].split())
        for part in dict.fromkeys(_models(field.annotation)):
            meaning += f" See [{_title(part)}](#{_title(part).lower()})."
            nested += [] if part in nested else [part]
        names = " or ".join(f"`{name}`" for name in [*(alias for alias in aliases if aliases[alias] == key), key])
        lines.append(f"| {names} | {_default(field)} | {meaning} |")
    return "\n".join(lines)


def reference() -> str:
    nested: list[type[BaseModel]] = []
    parts = ["# Reference", "Every key of the configuration. `make reference` writes this page from the code."]
    parts.append("Where a key has two names, give either one. `run.json` records the second.")
    parts.append("## Sources")
    for name, source in built_in_options().items():
        parts += [f"### `type: {name}`", _table(source, BaseModel, nested)]
    parts += ["## `array`", _table(ArrayOptions, BaseModel, nested)]
    parts += ["## Stages", _table(StageOptions, BaseModel, nested)]
    for name in BUILT_IN:
        parts += [f"### `type: {name}`", _table(stage_class(name).options_model, StageOptions, nested)]
    parts += [
        "## `output`",
        _table(OutputOptions, BaseModel, nested),
        "## `daemon`",
        _table(DaemonOptions, BaseModel, nested),
        "## `alerts`",
        _table(AlertsOptions, BaseModel, nested),
        "## `targets`",
        _table(TargetOptions, BaseModel, nested),
        "## `sites`",
        _table(SiteOptions, ArrayOptions, nested),
        "## `network`",
        _table(NetworkOptions, BaseModel, nested),
        "## Groups of keys",
    ]
    for model in nested:  # The list grows while it is read.
        parts += [f"### {_title(model)}", _table(model, BaseModel, nested)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference())
    SCHEMA.write_text(schema_text(BUILT_IN))
