"""The `daemon` and `serve` commands."""

import logging
import os
import signal
import threading
import time
from pathlib import Path
from typing import Annotated

import typer

from streamproc.cli.arguments import ConfigFile, End, Output, Start, Threads, span_of
from streamproc.errors import UserError, log
from streamproc.times import format_time

_SYSLOG_LEVELS = {logging.INFO: 6, logging.WARNING: 4}


class _OneLine(logging.Formatter):
    """journald adds its own time, and reads the priority from the front of the line."""

    def format(self, record: logging.LogRecord) -> str:
        message = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in record.getMessage())
        if os.environ.get("JOURNAL_STREAM"):
            return f"<{_SYSLOG_LEVELS.get(record.levelno, 3)}>{message}"
        return (
            f"{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime(record.created))} {record.levelname.lower()}: {message}"
        )


def _stop_on_signals() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stop.set())
    return stop


def daemon(
    config: ConfigFile, output: Output = None, start: Start = None, end: End = None, threads: Threads = 1
) -> None:
    """Run the chain on a live feed, resuming from the last checkpoint."""
    stop = _stop_on_signals()
    from streamproc.config.model import Config
    from streamproc.report.status_page import status_page
    from streamproc.runners.live.daemon import run_daemon
    from streamproc.runners.record import collecting_warnings

    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    settings = Config(config, directory=output)
    try:
        with collecting_warnings() as warnings:
            run_daemon(settings, span_of(start, end), threads, warnings, stop.is_set, status_page)
    except OSError as error:
        raise OSError(
            f"cannot write to {settings.output.directory}: {error.strerror or error}. Nothing is lost: "
            "once there is room, start the daemon again and it resumes from its last checkpoint."
        ) from None
    finally:
        log.removeHandler(handler)


def serve(
    files: Annotated[list[Path], typer.Argument(help="Recordings, or one YAML configuration whose source is played.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="On loopback. 0 takes a free one.")] = 18000,
    speed: Annotated[float, typer.Option(help="Times real time.")] = 1,
) -> None:
    """Play recordings as a SeedLink server, with their recorded times."""
    stop = _stop_on_signals()
    from streamproc.io.playback.server import PlaybackServer
    from streamproc.runners.serve import load_tape

    if not speed > 0:
        raise UserError(f"--speed must be above zero, not {speed:g}.")
    tape = load_tape(files, speed)
    with PlaybackServer(tape, port) as server:
        print(
            f"Serving {len(tape.channels)} channels on {server.address}, {format_time(tape.first)} to "
            f"{format_time(tape.records[-1].end)}, at {speed:g} times real time from the first request.",
            flush=True,
        )
        server.timeout = 0.1
        while not stop.is_set():
            server.handle_request()
