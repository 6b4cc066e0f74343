"""The configuration's JSON schema, made from the options' models."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from streamproc.config.network import NetworkSections
from streamproc.config.network_options import SiteOptions
from streamproc.io.sources.registry import built_in_options
from streamproc.stages import stage_class

_SHORT_FORMS: list[tuple[object, JsonSchemaValue]] = [
    (True, {"const": True}),
    (False, {"const": False}),
    (None, {"type": "null"}),
    ("text", {"type": "string"}),
]
"""What a validator may take in place of a value's full form, as in `plot: true` or a list of one without brackets."""


def _converts(read: Callable[[object], object], value: object) -> bool:
    try:
        return read(value) is not value
    except (ValueError, TypeError):
        return False


class _AsWritten(GenerateJsonSchema):
    """A schema generator that describes values as they are written in a file.

    Pydantic describes a value after our validators have read it. A file holds it as it was before.
    """

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        read, inner = schema["function"]["function"], super().function_before_schema(schema)
        if getattr(read, "__name__", "") == "_time":
            return {"type": "string", "examples": ["2012-08-14T03:07:48"]}
        others = [form for value, form in _SHORT_FORMS if _converts(read, value)]
        return {"anyOf": [inner, *others]} if others else inner

    def function_after_schema(self, schema: Any) -> JsonSchemaValue:
        inner = super().function_after_schema(schema)
        is_port_or_address = getattr(schema["function"]["function"], "__name__", "") == "_on_loopback"
        return {"type": ["string", "integer"]} if is_port_or_address else inner

    def literal_schema(self, schema: Any) -> JsonSchemaValue:
        """Return the schema of a fixed choice, with its words in capitals too.

        Words from a fixed choice may be in any letter case, and some, such as ZRT, are usually in capitals.
        """
        found = super().literal_schema(schema)
        capitals = [word.upper() for word in found.get("enum", ()) if isinstance(word, str)]
        return found | {"enum": list(dict.fromkeys(found["enum"] + capitals))} if capitals else found

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def configuration_schema(stage_types: Iterable[str], sources: Mapping[str, type[BaseModel]]) -> dict[str, Any]:
    stages = {name: stage_class(name).options_model for name in stage_types}
    models: list[type[BaseModel]] = [NetworkSections, SiteOptions, *sources.values(), *stages.values()]
    references, whole = models_json_schema([(model, "validation") for model in models], schema_generator=_AsWritten)
    definitions = whole["$defs"]

    def key_of(model: type[BaseModel]) -> str:
        return str(references[model, "validation"]["$ref"]).rpartition("/")[2]

    def by_type(choices: Mapping[str, Any]) -> dict[str, Any]:
        """Return the schema of a mapping whose `type` chooses its model.

        With `if`, an editor reports the faulty key, and not that every other type fails too.
        """
        return {
            "type": "object",
            "required": ["type"],
            "properties": {"type": {"enum": list(choices)}},
            "allOf": [
                {
                    "if": {"required": ["type"], "properties": {"type": {"const": name}}},
                    "then": references[model, "validation"],
                }
                for name, model in choices.items()
            ],
        }

    for key in set(map(key_of, stages.values())):
        definitions[key]["required"].remove("name")  # It defaults to the type.
    top = definitions.pop(key_of(NetworkSections))
    del top["required"]  # With no `sites` it is one array's.
    top["properties"]["source"] = {"anyOf": [by_type(sources), {"type": "null"}]}
    top["properties"]["chain"]["items"] = by_type(stages)
    chain = {"$ref": "#/properties/chain"}
    top["properties"]["chains"]["additionalProperties"] = chain
    definitions[key_of(SiteOptions)]["properties"]["chain"]["anyOf"] = [chain, {"type": ["string", "null"]}]
    return {"$schema": _AsWritten.schema_dialect, **top, "title": "streamproc configuration", "$defs": definitions}


def schema_text(stage_types: Iterable[str], sources: Mapping[str, type[BaseModel]] | None = None) -> str:
    """Return the schema as JSON, for these stages and for these sources' options. Default: the built-in sources."""
    return json.dumps(configuration_schema(stage_types, sources or built_in_options()), indent=1) + "\n"
