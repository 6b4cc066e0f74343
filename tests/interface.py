"""What a program may rely on, one fact a line. `python -m tests.interface` prints today's, for a new release."""

import dataclasses
import inspect
import json
from importlib import import_module

import typer

import streamproc
from streamproc.cli.main import app
from streamproc.engine.data import Table
from streamproc.io.sinks.ids import assign_ids
from streamproc.stages import stage_class, stage_types
from tests.support import XY, command, make_chain

DOCUMENTED = ["streamproc.theory.noise:NoiseModel", "streamproc.engine.pipeline:Pipeline"]
"""Outside `streamproc.__all__`, but named in the manual."""


def parameters(name, function):
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if each.kind is each.KEYWORD_ONLY else position
        yield f"argument {name} {place} {each.name}"
        if each.default is not each.empty:
            yield f"optional {name} {each.name}"


def python():
    for path in [*(f"streamproc:{name}" for name in streamproc.__all__), *DOCUMENTED]:
        module, name = path.split(":")
        value = getattr(import_module(module), name)
        yield f"name {path}"
        if inspect.isfunction(value):
            yield from parameters(path, value)
        if not inspect.isclass(value):
            continue
        ours = [kind for kind in value.__mro__ if kind.__module__.startswith("streamproc")]
        members = {key: item for kind in reversed(ours) for key, item in vars(kind).items()}
        named = [each.name for each in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        for key in [*named, *members]:
            if not key.startswith(("_", "model_")):
                yield f"member {path}.{key}"
            if inspect.isfunction(members.get(key)) and (key == "__init__" or not key.startswith("_")):
                yield from parameters(f"{path}.{key}", members[key])


def commands(group=None, path="streamproc"):
    group = group or typer.main.get_command(app)
    yield f"command {path}"
    for position, each in enumerate(each for each in group.params if each.param_type_name == "argument"):
        yield f"operand {path} {position} {each.name}"
    yield from (f"flag {path} {flag}" for each in group.params for flag in each.opts if flag.startswith("-"))
    for name, inner in getattr(group, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def keys():
    schema = json.loads(command("schema").out)

    def walk(node, path):
        if "$ref" in node:
            _, section, name = node["$ref"].split("/")
            node = schema[section][name]
        if "if" in node:
            yield from walk(node["then"], f"{path}<{node['if']['properties']['type']['const']}>")
        for word in node.get("enum", ()):
            yield f"choice {path} {word}"
        for key, inner in node.get("properties", {}).items():
            yield f"key {path}.{key}"
            yield from walk(inner, f"{path}.{key}")
        for inner in [
            *node.get("anyOf", ()),
            *node.get("allOf", ()),
            node.get("items"),
            node.get("additionalProperties"),
        ]:
            if isinstance(inner, dict):
                yield from walk(inner, path)

    return walk(schema, "config")


def outputs_of(entries, xy):
    """The last entry's outputs: each column in its place, the file formats, and the SEED ids."""
    chain = make_chain(*entries, xy=xy)
    ids = assign_ids({name: chain.outputs[name] for name in chain.written}, chain.source.array, {})
    for name in map(chain.nodes[-1].output_name, chain.nodes[-1].stage.outputs):
        yield from (f"id {name} {each}" for each in ids.get(name, ()))
        if isinstance(table := chain.outputs[name], Table):
            yield from (f"format {name} {each}" for each in table.formats)
            yield from (f"column {name} {position} {each}" for position, each in enumerate(table.dtype.names))


def offered():
    return sorted({*python(), *commands(), *keys()})


def example_chains():
    for name in stage_types():
        kind = stage_class(name)
        for options in kind.examples:
            entries = [*kind.example_context, {"type": name, "write": True, **options}]
            yield entries, [list(map(float, place)) for place in getattr(kind, "example_positions", XY)]


if __name__ == "__main__":
    chains = [{"chain": entries, "xy": xy, "gives": list(outputs_of(entries, xy))} for entries, xy in example_chains()]
    lines = [json.dumps(each) for each in [*offered(), *chains]]
    print("[\n" + ",\n".join(lines) + "\n]")
