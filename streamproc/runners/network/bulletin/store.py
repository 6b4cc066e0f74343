"""A live network's directory: its day files and checkpoints, kept in step as one array's are."""

import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from streamproc.catalog.day_files import day_files
from streamproc.catalog.grades import SEARCHED
from streamproc.catalog.ids import ID
from streamproc.catalog.located import ASSOCIATIONS, LOCATED, NETWORK
from streamproc.catalog.pick_files.files import BULLETIN
from streamproc.catalog.plain import plain
from streamproc.catalog.provisional import read_provisional
from streamproc.catalog.rows import columns_of
from streamproc.catalog.run import Run
from streamproc.engine.state import State
from streamproc.errors import UserError, log
from streamproc.io.checkpoint import CURRENT, PREVIOUS, Checkpoint, DamagedError, load_checkpoint, save_checkpoint
from streamproc.io.sinks import folder
from streamproc.io.sinks.appending import digest_of
from streamproc.io.sinks.archive import Archive, file_state
from streamproc.io.sinks.disk import set_aside
from streamproc.runners.live import retention
from streamproc.runners.live.recovery import recover
from streamproc.runners.network.bulletin.settling import Settled
from streamproc.runners.network.bulletin.tables import OUTPUTS, rows_of
from streamproc.times import DAY, EARLIEST, parse_time

FORMAT_VERSION = 1
_LONGEST_UNSETTLED = 3 * DAY  # Two of the longest windows of sound, its travel time and its coda, with room to spare.


class Store:
    """Constructing it rolls the day files back to the checkpoint, whose contents are then in `saved` and `arrays`."""

    def __init__(self, directory: Path) -> None:
        self.saved: dict[str, Any] = {}
        self.arrays: State = {}
        columns = {name: ",".join(columns_of(rows)) for name, rows in rows_of(Settled()).items()}
        layouts = {name: digest_of(each.encode()) for name, each in columns.items()}
        try:
            checkpoint = load_checkpoint(directory)
        except DamagedError:
            log.warning(f"Every checkpoint in {directory} is damaged. The network goes on from its day files.")
            self.saved = _read_back(Run(directory))
            owned = {
                f"{p.parent.name}/{p.name}": file_state(p, layouts[p.parent.name]) for p in _whole(directory, columns)
            }
            self.archive = Archive(directory, owned)
            for path in (directory / CURRENT, directory / PREVIOUS):
                if path.exists():
                    set_aside(path)
        else:
            self.archive = self._resume(directory, checkpoint) if checkpoint else _begin(directory)
        self.archive.layouts = layouts

    def _resume(self, directory: Path, checkpoint: Checkpoint) -> Archive:
        if NETWORK not in checkpoint.note:
            raise UserError(f"{directory} is the archive of one array's daemon. Give the network another --output.")
        if checkpoint.note[NETWORK]["format_version"] > FORMAT_VERSION:
            raise UserError(
                f"{directory / CURRENT} was written by a later streamproc. Upgrade, or use another directory."
            )
        self.saved, self.arrays = checkpoint.note[NETWORK], checkpoint.state
        return recover(directory, checkpoint)

    def checkpoint(
        self, contents: Mapping[str, Any], arrays: State, until: int, keep_days: int | None, now: int
    ) -> None:
        """Write the rows that are waiting, and then a checkpoint. Remove the days that `keep_days` allows."""
        archive, expired = self.archive, []
        archive.commit()
        if keep_days and until > EARLIEST:
            first = retention.first_day_kept(keep_days, until, now, ())
            expired = [path for name in OUTPUTS for path in retention.files_before(archive.directory / name, first)]
        archive.forget(expired)
        archive.sync_files()
        note = {"id": uuid.uuid4().hex, "fallback": archive.after[-1:], "until": until, "files": archive.owned_files}
        saved = Checkpoint(note | {NETWORK: {"format_version": FORMAT_VERSION, **contents}}, arrays)
        save_checkpoint(archive.directory, saved)
        archive.follow(saved.id)
        for path in expired:
            path.unlink(missing_ok=True)


def _begin(directory: Path) -> Archive:
    try:
        folder.check_unused(directory, OUTPUTS)
    except UserError:
        raise UserError(
            f"{directory} holds an earlier run's output but no checkpoint. Choose another --output."
        ) from None
    folder.prepare(directory, OUTPUTS, (), overwrite=False)
    return Archive(directory, {})


def _whole(directory: Path, columns: Mapping[str, str]) -> Iterator[Path]:
    """Yield the day files that can be added to."""
    for name, header in columns.items():
        for path in day_files(directory / name):
            content = path.read_bytes()
            if content.endswith(b"\n") and (path.suffix == ".xml" or content.startswith(f"{header}\n".encode())):
                yield path


def _read_back(run: Run) -> dict[str, Any]:
    """Return what the tables and `run.json` show of a lost checkpoint: the picks that were taken and not settled."""
    record, taken = run.record, dict[str, int]()
    for day in run.days(BULLETIN, columns=["grade"]):
        for row in day[day["grade"] != SEARCHED] if len(day) else ():
            site = str(row[ID]).partition("/")[0]
            taken[site] = max(taken.get(site, EARLIEST), int(row["time"].astype("int64")) + 1)
    recorded = record.get(NETWORK, {}).get("final_until")
    until = max([parse_time(recorded) if recorded else EARLIEST, *taken.values()])
    recent = max(until - _LONGEST_UNSETTLED, EARLIEST), until
    settled = {name for day in run.days(ASSOCIATIONS, recent, [ID]) if len(day) for name in day[ID].tolist()}
    unsettled = [plain(pick) for pick in run.picks(BULLETIN, recent) if pick.id not in settled]
    sites = record[LOCATED]["sites"]
    return {
        "sites": {name: {"wanted": EARLIEST, "taken": time, "told": time} for name, time in taken.items()},
        "settler": {"until": until, "unsettled": unsettled, "held": [], "associator": {}},
        "board": {"standing": [each.plain() for each in read_provisional(run.directory)], "ended": []},
        "tables": {
            "rows": {name: output["rows"] for name, output in record["outputs"].items()},
            **{key: {each["code"]: each[key] for each in sites} for key in ("picks", "associated")},
            "unassociated": record[LOCATED]["unassociated"],
        },
    }
