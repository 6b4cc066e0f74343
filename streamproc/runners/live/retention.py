"""Which day files `keep_days` removes. It never trusts one clock alone."""

from collections.abc import Sequence
from pathlib import Path

from streamproc.catalog.day_files import day_files, day_of
from streamproc.io.sources.source import Span
from streamproc.times import DAY, EARLIEST, format_day

LONG_GAP = DAY
"""The longest time jump that ages the files. A longer one may be a clock's."""
MOST_GAPS = 1000
"""The most long gaps that a checkpoint remembers. Together they span more than that many days."""


def first_day_kept(keep_days: int, data_time: int, host_time: int, gaps: Sequence[Span]) -> str:
    """Return the first day whose files are kept.

    A file must be old by the host's clock, and by the data's without their long `gaps`, which are in time order.
    """
    oldest = data_time - keep_days * DAY
    for start, stop in reversed(gaps):
        if stop > oldest:
            oldest -= stop - start + LONG_GAP  # What was misdated may be given again, with its true date.
    return format_day(max(min(oldest, host_time - keep_days * DAY), EARLIEST))


def files_before(folder: Path, day: str) -> list[Path]:
    return [path for path in day_files(folder, set_aside=True) if day_of(path.name) < day]
