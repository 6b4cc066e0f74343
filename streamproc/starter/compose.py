"""The text of a first configuration, and writing it without loss."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from textwrap import fill

from streamproc.errors import UserError

DEMO_STATIONS = "tfo.csv"


@dataclass(frozen=True)
class Starter:
    """The files that `init` is to write, and the lines that it prints."""

    contents: Mapping[Path, bytes]
    """What each file is to hold."""
    summary: list[str]

    def write(self, overwrite: bool) -> None:
        """Write the files, each atomically. If one is in the way, none is written."""
        changed = {path: content for path, content in self.contents.items() if not _holds(path, content)}
        for path in changed:
            check_free(path, overwrite)
        for path, content in changed.items():
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                (draft := path.with_name(f".{path.name}.new")).write_bytes(content)
                draft.replace(path)
            except OSError as error:
                raise UserError(f"cannot write {path}: {error.strerror}. Choose another place with --config.") from None


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def check_free(path: Path, overwrite: bool) -> None:
    """Raise UserError unless this file may be written."""
    if path.is_dir():
        raise UserError(f"{path} is a folder. Give --config the name of a file.")
    if (path.exists() or path.is_symlink()) and not overwrite:
        raise UserError(f"{path} is already there. Give --overwrite to replace it, or another place with --config.")


def demo(path: Path) -> Starter:
    """Return the demo's configuration, to be written at `path`, and its station list."""
    package = files("streamproc.starter")
    text = package.joinpath("demo.yaml").read_text(encoding="utf-8")
    text = text.replace(f"examples/{DEMO_STATIONS}", DEMO_STATIONS).replace(
        "make demo", f"streamproc replay {path.name}"
    )
    if path.name == DEMO_STATIONS:
        raise UserError(f"{DEMO_STATIONS} is the demo's station list. Give --config another name.")
    stations = package.joinpath(DEMO_STATIONS).read_text(encoding="utf-8")
    summary = ["The demo: two synthetic earthquakes at an array in Arizona. For your own data, name the recordings."]
    return Starter({path: text.encode(), path.with_name(DEMO_STATIONS): stations.encode()}, summary)


def comment(text: str, indent: str = "") -> str:
    return fill(text, 110, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ", break_on_hyphens=False)


def quoted_list(items: Sequence[str], indent: str = "    ") -> str:
    """Return a YAML list in brackets, over several lines if it is long."""
    lines = [""]
    for item in map(quoted, items):
        if lines[-1] and len(lines[-1]) + len(item) > 100:
            lines.append("")
        lines[-1] += f"{item}, "
    return "[" + f"\n{indent}".join(line.rstrip() for line in lines).removesuffix(",") + "]"


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())


def config_path(path: Path, folder: Path) -> str:
    """Return a path as a configuration in this folder should give it: relative if it lies inside."""
    path, folder = path.absolute(), folder.absolute()
    if path.is_relative_to(folder) and not re.match(r"~|\.\.", inside := str(path.relative_to(folder))):
        return inside
    return str(path.parent.resolve() / path.name)


def as_globs(paths: Sequence[Path]) -> list[Path]:
    """Return the paths, with what the shell made of `folder/*.suffix` as that glob pattern again."""
    groups: dict[Path, set[Path]] = {}
    for path in paths:
        is_plain = path.is_file() and re.fullmatch(r"\.\w+", path.suffix) and not path.name.startswith(".")
        groups.setdefault(path.with_name(f"*{path.suffix}") if is_plain else path, set()).add(path)
    return [
        path
        for pattern, members in groups.items()
        for path in (
            [pattern] if len(members) > 1 and members == set(pattern.parent.glob(pattern.name)) else sorted(members)
        )
    ]
