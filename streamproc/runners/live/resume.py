"""What a checkpoint's note holds, and how a daemon takes up from one after its configuration was edited."""

import hashlib
import json
from pathlib import Path
from typing import Any

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.engine.chain import SOURCE
from streamproc.engine.data import Table
from streamproc.engine.stage import VersionedOptions
from streamproc.engine.state import part_of
from streamproc.errors import UserError, listing, log
from streamproc.io.checkpoint import Checkpoint
from streamproc.io.sinks import day_files
from streamproc.runners.live.discovery import listed_channels


def _digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def selection_of(config: Config) -> str:
    """While this is unchanged, the channels and rate that were discovered stay as they are."""
    return _digest(listed_channels(config)[0], config.array.channels, config.array.rate)


def fingerprints(plan: Plan) -> dict[str, str]:
    """For the source and each stage, a digest of all that its state depends on."""
    array, source = plan.array, plan.chain.source
    positions = [[f"{km:z.5f}" for km in position] for position in array.positions]
    found = {SOURCE: _digest(array.ids, positions, source.grid.rate, source.units, array.surface_velocity)}
    for node in plan.chain.nodes:
        inputs = [(name, found[name.partition(".")[0]]) for name in (node.input_name, *node.stage.tables)]
        found[node.name] = _digest(node.stage.options.identity(), inputs)
    return found


def editions(config: Config) -> dict[str, int]:
    return {options.name: options.defaults for _, options in config.stages if isinstance(options, VersionedOptions)}


def keep_defaults(config: Config, checkpoint: Checkpoint) -> None:
    """An upgrade must not change a running stage under its state, so each keeps its edition unless one is named."""
    for position, (kind, options) in enumerate(config.stages):
        is_open = isinstance(options, VersionedOptions) and "defaults" not in options.model_fields_set
        if is_open and options.name in checkpoint.note["fingerprints"]:
            kept, latest = checkpoint.note.get("editions", {}).get(options.name, 1), editions(config)[options.name]
            config.stages[position] = kind, options.model_copy(update={"defaults": kept})
            if kept != latest:
                log.warning(
                    f"'{options.name}' keeps the defaults that it began with, as with `defaults: {kept}`. "
                    f"Give it `defaults: {latest}` for today's; it then learns its noise again."
                )


def layouts(plan: Plan) -> dict[str, str]:
    """A table's rows can be added to a file only while its columns stay the same."""
    outputs = plan.chain.outputs
    return {
        name: _digest(str(o.dtype), dict(o.axes))
        for name in plan.chain.written
        if isinstance(o := outputs[name], Table)
    }


def restore(plan: Plan, checkpoint: Checkpoint) -> None:
    """Give back their state to the buffers and stages that have not changed."""
    saved, current = checkpoint.note["fingerprints"], fingerprints(plan)
    if saved[SOURCE] != current[SOURCE]:
        log.warning("The sensors or their rate have changed, so every stage starts afresh.")
        return
    plan.pipeline.buffers.restore(part_of(checkpoint.state, "buffers"))
    kept, fresh = [], []
    for node in plan.chain.nodes:
        state = part_of(checkpoint.state, f"chain/{node.name}")
        try:
            if saved.get(node.name) != current[node.name]:
                raise UserError("changed")
            node.check(state)
        except UserError:
            fresh.append(node.name)
            continue
        node.restore(state)
        kept.append(node.name)
    if kept:
        log.info(f"Stages that keep their state: {listing(kept, 100)}.")
    if fresh:
        log.warning(f"Stages that start afresh, being new or changed or fed by one that is: {listing(fresh, 100)}.")


def rewind_outputs(directory: Path, note: dict[str, Any], plan: Plan) -> None:
    for name, sizes in note["marks"].items():
        day_files.rewind(directory / name, sizes)
    for name, layout in layouts(plan).items():
        if note["layouts"].get(name) != layout:
            for path in (directory / name / file for file in day_files.mark(directory / name, {})):
                log.warning(
                    f"The columns of '{name}' may have changed. {path} is now {day_files.set_aside(path).name}."
                )
