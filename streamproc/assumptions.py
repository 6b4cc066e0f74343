"""What had to be assumed about the input. Each is a warning, and is kept in `run.json`."""

from collections import defaultdict
from collections.abc import Iterable

from streamproc.errors import listing, log

ASSUMPTION_ATTRIBUTE = "is_assumption"
"""The attribute of a log record that tells it from other warnings."""


def assume(message: str) -> None:
    log.warning(message, extra={ASSUMPTION_ATTRIBUTE: True})


def assume_of_each(assumed: Iterable[tuple[object, str]]) -> None:
    """Log each assumption once, with its subjects, from pairs of a file or sensor and what is assumed of it."""
    subjects: dict[str, dict[str, None]] = defaultdict(dict)
    for subject, message in assumed:
        subjects[message][str(subject)] = None
    for message, names in subjects.items():
        assume(f"{listing(names, 3)}: {message}")
