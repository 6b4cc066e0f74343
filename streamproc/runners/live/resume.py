"""What a checkpoint's note holds, and how a daemon takes up from one after its configuration was edited."""

import hashlib
import json
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from streamproc.catalog.located import NETWORK
from streamproc.catalog.record import read_record
from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.engine.chain import SOURCE
from streamproc.engine.data import Table
from streamproc.engine.stage import VersionedOptions
from streamproc.engine.state import part_of
from streamproc.errors import UserError, log
from streamproc.io.checkpoint import Checkpoint, load_checkpoint


def digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def fingerprints(plan: Plan) -> dict[str, str]:
    """Return a digest of all that the state depends on, for the source and for each stage."""
    array, source = plan.array, plan.chain.source
    positions = [[f"{km:z.5f}" for km in position] for position in array.positions]
    side = [plan.config.array.waves_from] if plan.config.array.waves_from else []
    found = {SOURCE: digest(array.ids, positions, source.grid.rate, source.units, array.surface_velocity, *side)}
    for node in plan.chain.nodes:
        inputs = [(name, found[name.partition(".")[0]]) for name in (node.input_name, *node.stage.tables)]
        is_calibrated = node.search or node.corrects_directions
        corrections = [array.calibration.corrections()] if array.calibration and is_calibrated else []
        found[node.name] = digest(node.stage.options.identity(), inputs, *corrections)
    return found


def editions(config: Config) -> dict[str, int]:
    return {options.name: options.defaults for _, options in config.stages if isinstance(options, VersionedOptions)}


def keep_defaults(config: Config, checkpoint: Checkpoint) -> None:
    """Give each stage the edition of its defaults that the checkpoint has.

    An upgrade must not change a running stage under its state, so each keeps its edition unless one is named.
    """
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
    """Return a digest of each written output's columns. Rows can be added to a file only while it stays the same."""
    outputs = plan.chain.outputs
    return {
        name: digest(str(o.dtype), dict(o.axes)) if isinstance(o := outputs[name], Table) else ""
        for name in plan.chain.written
    }


def load(directory: Path) -> Checkpoint | None:
    """Return the directory's checkpoint, if any.

    Formats 1 and 2 left their configuration and their sensors to `run.json`.
    """
    saved = load_checkpoint(directory)
    if saved and NETWORK in saved.note:
        raise UserError(f"{directory} is the archive of a network's daemon. Give this one another --output.")
    if saved and "configuration" not in saved.note:
        saved.note.update(configuration={"chain": []}, sensors=[])
        with suppress(UserError, KeyError):
            record = read_record(directory)
            saved.note.update(configuration=record["configuration"], sensors=record["array"]["sensors"])
    return saved


def unchanged(plan: Plan, checkpoint: Checkpoint) -> list[str]:
    """Return the names of the source and of the stages whose saved state still holds."""
    saved, current = checkpoint.note["fingerprints"], fingerprints(plan)
    if saved.get(SOURCE) != current[SOURCE]:
        return []
    names = [SOURCE]
    for node in plan.chain.nodes:
        if saved.get(node.name) == current[node.name]:
            with suppress(UserError):
                node.check(part_of(checkpoint.state, f"chain/{node.name}"))
                names.append(node.name)
    return names


def restore(plan: Plan, checkpoint: Checkpoint, names: Collection[str]) -> None:
    """Restore the saved state of the source and the stages in `names`, which must be `unchanged`."""
    if SOURCE in names:
        plan.pipeline.buffers.restore(part_of(checkpoint.state, "buffers"))
    for node in plan.chain.nodes:
        if node.name in names:
            node.restore(part_of(checkpoint.state, f"chain/{node.name}"))
