"""The output directory: claiming it, and clearing an earlier run from it."""

import fcntl
import os
import shutil
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from streamproc.catalog.day_files import day_files
from streamproc.catalog.edits import REVIEWS
from streamproc.catalog.record import RECORD, read_record
from streamproc.catalog.run import Run
from streamproc.errors import UserError
from streamproc.io.checkpoint import CURRENT, DAMAGED, PREVIOUS
from streamproc.io.sinks.datalink import PROGRESS
from streamproc.io.sinks.journal import JOURNAL

PICTURE = "traces.png"
SHARDS = ".shards"
"""The folder that holds the finished shards of a run on a cluster, until they are joined."""
ALERTS = "alerts.json"
LISTED_ALERTS = "alerts.csv"
"""What `replay --alerts` writes."""

_OTHER_FILES = (RECORD, PICTURE, "report.html", LISTED_ALERTS, CURRENT, PREVIOUS, DAMAGED, JOURNAL, PROGRESS)
_PROBE_SECONDS = 0.2  # `is_abandoned` holds the lock for microseconds, unless a busy machine suspends it just then.


@contextmanager
def claim(directory: Path) -> Iterator[None]:
    """Make the directory if need be, and keep other runs out of it. The lock ends with the process."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        handle = os.open(directory, os.O_RDONLY)
    except OSError as error:
        reason = "it is a file" if directory.is_file() else error.strerror
        raise UserError(f"cannot use {directory} as the output directory: {reason}.") from None
    try:
        if not os.access(directory, os.W_OK):
            raise UserError(f"cannot write to the output directory {directory}. Choose another with --output.")
        try:
            _lock(handle)
        except BlockingIOError:
            raise UserError(f"another run is writing to {directory}. Stop it, or choose another --output.") from None
        except OSError:
            pass  # Some network file systems have no locks.
        yield
    finally:
        os.close(handle)


def _lock(handle: int) -> None:
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        time.sleep(_PROBE_SECONDS)
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)


def is_abandoned(directory: Path) -> bool:
    """Return whether it is sure that no run on this machine has a `claim` on the directory."""
    with suppress(OSError), ExitStack() as stack:
        stack.callback(os.close, handle := os.open(directory, os.O_RDONLY))
        fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
        return True
    return False


def check_unused(directory: Path, outputs: Collection[str] = ()) -> None:
    """Refuse a directory that holds an earlier run's output, for a daemon that has found no checkpoint."""
    has_days = any(day_files(each, set_aside=True) for each in directory.iterdir() if each.name in outputs)
    if has_days or any((directory / name).exists() for name in (*_OTHER_FILES, SHARDS)):
        raise UserError(
            f"{directory} holds an earlier run's output but no checkpoint. Choose another --output; or to go on "
            "after its day files, run `streamproc reset CONFIG`."
        )


def prepare(directory: Path, outputs: Collection[str], inputs: Collection[Path], overwrite: bool) -> None:
    """Give each output a folder with no day files. Only what a run writes is ever removed."""
    has_record = (directory / RECORD).exists()
    names = {*outputs, *(read_record(directory)["outputs"] if has_record and overwrite else ())}
    folders = [folder for folder in directory.iterdir() if folder.name in names]
    for folder in folders:
        if folder.name in outputs and not folder.is_dir():
            raise UserError(f"{folder} is in the way of the output of that name. Move it, or rename the stage.")
    folders = [folder for folder in folders if folder.is_dir()]
    earlier = [path for folder in folders for path in day_files(folder, set_aside=True)]
    earlier += [directory / name for name in _OTHER_FILES if (directory / name).exists()]
    if (directory / CURRENT).exists() and not overwrite:
        raise UserError(
            f"{directory} is a daemon's archive, all of which --overwrite would remove. Choose another --output."
        )
    if (earlier or (directory / SHARDS).exists()) and not overwrite:
        raise UserError(
            f"{directory} holds an earlier run's output. Give --overwrite to replace it, or choose another --output."
        )
    if needed := {path.resolve() for path in earlier} & set(inputs):
        raise UserError(f"--overwrite would remove {min(needed)}, an input of this run. Choose another --output.")
    if has_record and (directory / REVIEWS).exists():
        with suppress(UserError):  # The reviews are kept as they are.
            Run(directory).pin_reviews()
    shutil.rmtree(directory / SHARDS, ignore_errors=True)
    for path in earlier:
        path.unlink()
    for folder in folders:
        if not folder.is_symlink() and not any(folder.iterdir()):
            folder.rmdir()
    for name in outputs:
        (directory / name).mkdir(exist_ok=True)
