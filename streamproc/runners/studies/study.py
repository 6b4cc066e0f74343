"""What every study gives, and how it is written."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from streamproc.errors import UserError


@dataclass(frozen=True)
class Study:
    """Written as NAME.json and NAME.png."""

    name: str
    summary: list[str]
    numbers: dict[str, Any]
    figure: Any

    def write(self, directory: Path) -> list[Path]:
        paths = [directory / f"{self.name}.{suffix}" for suffix in ("json", "png")]
        try:
            directory.mkdir(parents=True, exist_ok=True)
            paths[0].write_text(json.dumps({"format_version": 1, **_finite(self.numbers)}, indent=2) + "\n")
            self.figure.savefig(paths[1], dpi=110)
        except OSError as error:
            raise UserError(f"cannot write to {directory}: {error.strerror}. Choose another with --output.") from None
        return paths


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
