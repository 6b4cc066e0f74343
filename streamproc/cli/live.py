"""The `daemon`, `reset`, `test-alert` and `serve` commands."""

import logging
import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from streamproc.cli.arguments import ConfigFile, End, Output, Start, Threads, span_of, time_of
from streamproc.errors import UserError, listing, log, with_site
from streamproc.times import format_time

if TYPE_CHECKING:
    from streamproc.config.model import Config
    from streamproc.config.network import NetworkConfig

_Kind = TypeVar("_Kind", "Config", "NetworkConfig")
_LONGEST_DELAY = 1e9
_SYSLOG_LEVELS = {logging.INFO: 6, logging.WARNING: 4}


class _OneLine(logging.Formatter):
    """Formats each message as one line. journald adds its own time, and reads the priority from the line's start."""

    def format(self, record: logging.LogRecord) -> str:
        message = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in with_site(record.getMessage()))
        if os.environ.get("JOURNAL_STREAM"):
            return f"<{_SYSLOG_LEVELS.get(record.levelno, 3)}>{message}"
        return (
            f"{time.strftime('%Y-%m-%dT%H:%M:%SZ', time.gmtime(record.created))} {record.levelname.lower()}: {message}"
        )


@contextmanager
def _logging() -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine())
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _on_signals(*numbers: signal.Signals) -> threading.Event:
    event = threading.Event()
    for number in numbers:
        signal.signal(number, lambda *_: event.set())
    return event


Name = Annotated[str | None, typer.Option(help="The array's or the network's name, in place of daemon.name.")]


def _read_config(path: Path, output: Path | None, name: str | None) -> "Config | NetworkConfig":
    from streamproc.config.network import read_config

    config = read_config(path, directory=output)
    if name:
        config.daemon = config.daemon.model_copy(update={"name": name})
    return config


def _read_again(kind: type[_Kind], path: Path, output: Path | None, name: str | None) -> _Kind:
    if not isinstance(config := _read_config(path, output, name), kind):
        raise UserError(f"{path} cannot change between one array and a network while the daemon runs. Restart it.")
    return config


def daemon(
    config: ConfigFile,
    output: Output = None,
    start: Start = None,
    end: End = None,
    threads: Threads = 1,
    name: Name = None,
) -> None:
    """Run an array or a network on a feed or folder, from the last checkpoint. SIGHUP reloads the configuration."""
    stop, reload = _on_signals(signal.SIGTERM, signal.SIGINT), _on_signals(signal.SIGHUP)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})  # `__main__` has held it back until now.
    from streamproc.config.model import Config
    from streamproc.config.network import NetworkConfig
    from streamproc.report.pages.status_page import status_page
    from streamproc.runners.live.daemon import Controls, run_daemon
    from streamproc.runners.record import collecting_warnings

    with _logging():
        settings, span = _read_config(config, output, name), span_of(start, end)
        try:
            with collecting_warnings() as warnings:
                if isinstance(settings, Config):
                    controls = Controls(partial(_read_again, Config, config, output, name), stop, reload)
                    run_daemon(settings, span, threads, warnings, controls, status_page)
                else:
                    from streamproc.report.pages.network_status_page import PAGES
                    from streamproc.runners.network.live.daemon import NetworkControls, run_network

                    read = partial(_read_again, NetworkConfig, config, output, name)
                    run_network(settings, span, threads, warnings, NetworkControls(read, stop, reload), PAGES)
        except OSError as error:
            if error.errno is None:  # It is worded already.
                raise
            raise OSError(
                f"cannot write to {error.filename or settings.output.directory}: {error.strerror}. Mend that and start "
                "the daemon again. It resumes from its last checkpoint, and what the source no longer holds by then "
                "is lost."
            ) from None


def reset(
    config: ConfigFile,
    output: Output = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Go on from this time. Default: where the day files end.")
    ] = None,
    site: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this site of a network. It may be repeated. Default: all of it."),
    ] = None,
) -> None:
    """Let a stopped daemon start afresh from another time, keeping its day files.

    It is the way back from a checkpoint that is in the future, damaged or lost.
    """
    from streamproc.config.network import NetworkConfig
    from streamproc.runners.live.reset import reset_directory

    with _logging():
        settings, since = _read_config(config, output, None), time_of(start, "--start")
        if isinstance(settings, NetworkConfig):
            from streamproc.runners.network.live.reset import reset_network

            starts = reset_network(settings, since, site)
        elif site:
            raise UserError(f"{config} has no `sites`. Leave out --site.")
        else:
            starts = {"The daemon": reset_directory(settings, since)}
    for who, until in starts.items():
        print(f"{who} will start afresh from {format_time(until)}.")


def send_test_alert(config: ConfigFile, name: Name = None) -> None:
    """Send a test message to every destination of the configuration's alerts."""
    from streamproc.runners.live.alerts.destinations import destinations
    from streamproc.runners.live.alerts.ledger import Message, title_of

    settings = _read_config(config, None, name)
    if not (targets := destinations(settings)):
        raise UserError(f"{config} has no `alerts` section. Add one.")
    message = Message(title_of(settings.daemon.name, "test alert"), "Alerts from streamproc reach you here.", "info")
    failed = []
    for target in targets:
        if target.send(message):
            print(f"Sent to {target.name}.")
        else:
            failed.append(target.name)
    if failed:
        raise ConnectionError(
            f"could not send to {listing(failed)}. `apprise -vv -b test URL` shows the service's answer."
        )


def _delay_of(text: str) -> tuple[str, float]:
    pattern, _, number = text.rpartition("=")
    with suppress(ValueError):
        if pattern and (0 <= (seconds := float(number)) <= _LONGEST_DELAY or seconds == math.inf):
            return pattern, seconds
    raise UserError(f"--late takes a station and its delay in seconds, as in KTK1=3600 or KTK1=inf, not '{text}'.")


def serve(
    files: Annotated[list[Path], typer.Argument(help="Recordings, or one YAML configuration whose source is played.")],
    port: Annotated[int, typer.Option(min=0, max=65535, help="On loopback. 0 takes a free one.")] = 18000,
    speed: Annotated[float, typer.Option(help="Times real time.")] = 1,
    late: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STATION=SECONDS",
            help="Hold back what fits this pattern, as in array.channels. `inf` is for ever. It may be repeated.",
        ),
    ] = None,
) -> None:
    """Play recordings as a SeedLink server, with their recorded times."""
    stop = _on_signals(signal.SIGTERM, signal.SIGINT)
    from streamproc.io.playback.server import PlaybackServer
    from streamproc.runners.serve import load_tape

    if not speed > 0:
        raise UserError(f"--speed must be above zero, not {speed:g}.")
    delays = [_delay_of(each) for each in late or ()]
    tape = load_tape(files, speed)
    for pattern, seconds in delays:
        tape.hold_back(pattern, seconds)
    if long := [channel for channel, version in tape.versions.items() if version == 3]:
        print(f"Only clients of protocol 4 get {listing(sorted(long), 3)}, whose codes are too long for miniSEED 2.")
    with PlaybackServer(tape, port) as server:
        print(
            f"Serving {len(tape.channels)} channels on {server.address}, {format_time(tape.first)} to "
            f"{format_time(tape.records[-1].end)}, at {speed:g} times real time from the first request.",
            flush=True,
        )
        server.timeout = 0.1
        while not stop.is_set():
            server.handle_request()
