"""The error that a user can mend, and the warnings that do not stop a run."""

import difflib
import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context

Place = tuple[str | int, ...]
"""A path of keys and list positions into the configuration."""

log = logging.getLogger("streamproc")

current_site: ContextVar[str | None] = ContextVar("current_site", default=None)
"""The network's site for which this thread works. A thread that it starts must be given a copy of its context."""

COMPILING = "Compiling for this processor. Later runs will not have to wait for it."


class UserError(Exception):
    """A mistake in the configuration, the command line or the data. The message says how to mend it."""

    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message)
        self.message = message
        self.place: Place = place


@contextmanager
def within(*place: str | int) -> Iterator[None]:
    """Mark errors raised inside as belonging under this place in the configuration."""
    try:
        yield
    except UserError as error:
        error.place = place + error.place
        raise


@contextmanager
def working_for(site: str) -> Iterator[None]:
    """Mark what is logged inside as this site's."""
    token = current_site.set(site)
    try:
        yield
    finally:
        current_site.reset(token)


def start_thread(name: str, work: Callable[..., object], *arguments: object) -> threading.Thread:
    """Start a thread that works for the same site as this one, and does not keep the process alive."""
    thread = threading.Thread(target=copy_context().run, args=(work, *arguments), name=name, daemon=True)
    thread.start()
    return thread


def with_site(message: str) -> str:
    """Return a message with the name of the site that it is about, if there is one."""
    return f"{site}: {message}" if (site := current_site.get()) else message


@contextmanager
def suppressing_warnings() -> Iterator[None]:
    """Suppress the warnings of a trial run, whose real run will give them."""

    site = current_site.get()

    def refuse(_: logging.LogRecord) -> bool:
        return current_site.get() != site  # Other sites run on in their own threads.

    log.addFilter(refuse)
    try:
        yield
    finally:
        log.removeFilter(refuse)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else all of them."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {listing(choices, 30)}." if choices else "There are none."


def listing(names: Iterable[str], most: int = 6) -> str:
    """Return the names joined by commas, cut short when there are many."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
