"""`streamproc reset`: a checkpoint with no state, from which the daemon goes on after its day files."""

import time
import uuid
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamproc.catalog.day_files import day_files, day_of
from streamproc.catalog.table_files import read_csv
from streamproc.config.model import Config
from streamproc.errors import UserError, listing, log
from streamproc.io.checkpoint import CURRENT, FLUSH_REACH, PREVIOUS, Checkpoint, DamagedError, save_checkpoint
from streamproc.io.sinks import folder
from streamproc.io.sinks.archive import Archive
from streamproc.io.sinks.datalink import ends_in, send_again_from
from streamproc.io.sinks.disk import set_aside
from streamproc.io.sinks.journal import Journal
from streamproc.runners.live import resume
from streamproc.runners.live.discovery import live_options
from streamproc.runners.live.handover import Handover
from streamproc.runners.live.recovery import recover, work_since
from streamproc.runners.live.retention import LONG_GAP
from streamproc.runners.live.store import write_products
from streamproc.times import DAY, LATEST, SECOND, format_day, format_time


def reset_directory(config: Config, start: int | None) -> int:
    """Write a checkpoint with no state, and return the time from which the daemon will go on.

    No day file is removed.
    """
    directory = config.output.directory
    present = time.time_ns() + round(live_options(config).max_ahead * SECOND)
    if not directory.is_dir():
        raise UserError(f"there is no directory {directory}, so there is nothing to reset.")
    if start is not None and start > present:
        raise UserError(f"--start, {format_time(start)}, is in this host's future. Check it, and the host's clock.")
    with folder.claim(directory):
        try:
            saved = resume.load(directory)
        except DamagedError:
            saved = None
        files = [path for each in sorted(directory.iterdir()) for path in day_files(each)]
        end = _end_before(present, files)
        if saved and end and end > saved.note["until"] + FLUSH_REACH and not work_since(directory, saved):
            log.warning(f"The day files have gone on without the checkpoint of {format_time(saved.note['until'])}.")
            saved = None
        if saved and saved.note["until"] <= present:
            end = int(saved.note["until"])
        if (until := end if start is None else start) is None:
            raise UserError(f"the day files in {directory} do not show where to go on from. Give --start.")
        if saved:
            archive, note = _close_down(saved, config, until), saved.note
        else:
            archive, note = Archive(directory, {}), {"counts": {}, "layouts": {}}
        for path in files:
            if day_of(path.name) > format_day(present) and path.exists():
                log.warning(f"{path} is dated in the future. It is set aside as {set_aside(path).name}.")
                archive.forget([path])
        archive.sync_files()
        names = [f"{path.parent.name}/{path.name}" for path in files if path.exists()]
        if in_the_way := [
            n for n in names if day_of(Path(n).name) >= format_day(until) and n not in archive.owned_files
        ]:
            log.warning(f"These will be set aside when the daemon writes their day: {listing(in_the_way)}.")
        for name in (CURRENT, PREVIOUS):  # Neither may become the fallback.
            if (directory / name).exists():
                log.info(f"{directory / name} is set aside as {set_aside(directory / name).name}.")
        gaps = [gap for gap in note.get("gaps", ()) if gap[1] <= until]
        gaps += [(end, until)] if end is not None and until - end > LONG_GAP else []
        fresh = {"selection": "", "fingerprints": {}, "configuration": {"chain": []}, "id": uuid.uuid4().hex}
        kept = {"counts": note["counts"], "layouts": note["layouts"], "files": archive.owned_files, "gaps": gaps}
        save_checkpoint(directory, Checkpoint(fresh | kept | {"until": until}, {}))
        send_again_from(directory, until)
    return until


def _close_down(saved: Checkpoint, config: Config, until: int) -> Archive:
    """Flush the checkpoint's stages, and return the archive. The daemon may add only to files that end by `until`."""
    directory, note = config.output.directory, saved.note
    if until > note["until"]:
        log.warning(
            f"Skipping the data between the checkpoint, {format_time(note['until'])}, and {format_time(until)}."
        )
        if Journal(directory).since(saved.id):  # It would not be written again, so it is not taken back.
            log.warning("The day files go on past the checkpoint. They stay as they are, and are not added to.")
            return Archive(directory, {})
    archive, counts = recover(directory, saved), Counter[str](note["counts"])
    Handover(saved, None).make(None, config, lambda *given: counts.update(write_products(archive, *given)))
    note["counts"] = counts
    if until < note["until"]:
        day = format_day(until)
        of_day = [path for output in counts for path in day_files(directory / output) if day_of(path.name) == day]
        kept = day if (_end_of(of_day) or until) <= until else format_day(until - DAY)
        archive.forget(path for path in map(Path, archive.owned_files) if day_of(path.name) > kept)
    return archive


def _end_before(present: int, files: list[Path]) -> int | None:
    """Return the time at which the output that is not in the host's future ends."""
    for day in sorted({day_of(path.name) for path in files}, reverse=True):
        if end := _end_of([path for path in files if day_of(path.name) == day], present):
            return end
    return None


def _end_of(files: list[Path], latest: int = LATEST) -> int | None:
    """Return the time at which these files end, by the traces or else by the largest table.

    A sparse table may end long before the data, or just after.
    """
    if ends := [end for path in files if path.suffix == ".mseed" for end in ends_in([path], latest).values()]:
        return max(ends)
    for path in sorted((each for each in files if each.suffix != ".xml"), key=lambda each: -each.stat().st_size):
        with suppress(ValueError, IndexError, EOFError):
            rows = read_csv(path, []) if path.suffix == ".csv" else np.load(path, mmap_mode="r")
            times = rows["time"].astype(np.int64)
            return int(times[times <= latest].max())
    return None
