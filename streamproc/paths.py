"""The files that a path, a folder or a pattern stands for."""

import glob
from pathlib import Path

from streamproc.errors import UserError


def expand(pattern: Path) -> list[Path]:
    """Return the files that a path, a folder or a pattern stands for, in the order of their names.

    Hidden files are passed over unless they are named.
    """
    if pattern.is_file():
        return [pattern]
    # Folders that exist are taken literally, even with brackets in their names.
    root = next(folder for folder in (pattern, *pattern.parents) if folder.is_dir())
    rest = "**" if root == pattern else str(pattern.relative_to(root))
    found = [root / name for name in glob.glob(rest, root_dir=root, recursive=True)]  # noqa: PTH207
    if paths := sorted(path for path in found if path.is_file()):
        return paths
    raise UserError(
        f"no file matches {pattern}. Check the path."
        if glob.has_magic(rest)
        else f"there is no file {pattern}. Check the path."
    )
