"""`run.json`, the record of a run: what it read, how it was configured, and what it wrote."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamproc.errors import UserError

RECORD = "run.json"
FORMAT_VERSION = 1


def read_record(directory: Path) -> dict[str, Any]:
    """Return the `run.json` of an output directory, of this format version or an earlier one."""
    path = directory / RECORD
    try:
        record: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        is_later = record["format_version"] > FORMAT_VERSION
        is_ours = isinstance(record["outputs"], dict)
    except (OSError, ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        raise UserError(f"{path} is not the record of a streamproc run. Move it, or use another directory.")
    if is_later:
        raise UserError(f"{path} was written by a later streamproc. Upgrade, or use another directory.")
    return record


def write_record(directory: Path, record: Mapping[str, Any]) -> None:
    """Replace `run.json` in one step, so that a reader never sees half of it."""
    draft = directory / f".{RECORD}.new"
    draft.write_text(json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2) + "\n", encoding="utf-8")
    draft.replace(directory / RECORD)
