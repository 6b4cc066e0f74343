"""Sending traces to a DataLink server such as ringserver.

A thread follows the day files, so processing never waits for the server, and an outage loses nothing.
"""

import json
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from streamproc.catalog.day_files import day_files, day_of
from streamproc.errors import log, start_thread
from streamproc.io.address import Backoff, split_address
from streamproc.io.packing import SEEDLINK_RECORD_BYTES, pack, source_id
from streamproc.io.sinks.disk import set_aside
from streamproc.io.sources.records import Records, parse
from streamproc.times import EARLIEST, LATEST, SECOND, format_day

PROGRESS = "datalink.json"
FORMAT_VERSION = 1

_READ_BYTES = 1 << 16
_TIMEOUT = 10.0
_CLOSE_TIMEOUT = 5.0
_NO_DAY = "9999"  # Later than any.


class _Follower:
    """Reads one output's records as they are written. `sent` has the end of the last one sent of each trace."""

    def __init__(self, files: Callable[[], list[Path]], sent: dict[str, int] | None) -> None:
        self._files, self.sent = files, (ends_in(files()[-1:]) if sent is None else sent)
        self.name, self._offset = format_day(min(self.sent.values(), default=EARLIEST + 1) - 1), 0
        self._beginning = b""

    def unread(self) -> Iterator[Records]:
        """Yield the records not yet read. The position moves on only when the caller comes back for more."""
        for path in self._files():  # Listed first: once a later file is there, an earlier one is whole.
            if path.name < self.name:
                continue
            with suppress(FileNotFoundError), path.open("rb") as file:
                if (beginning := file.read(SEEDLINK_RECORD_BYTES)) != self._beginning:  # A new day, or a rotated file.
                    self._beginning, self._offset = beginning, 0
                self.name = path.name
                while True:
                    file.seek(self._offset)
                    found, used = parse(file.read(_READ_BYTES), decode=True, is_last=False)
                    if not used:
                        break
                    yield from found
                    self._offset += used


class DataLinkSender:
    """Sends whatever is in these outputs' folders beyond `datalink.json`. With none, it begins at their ends.

    `ids` has the id to send under, for each id in the files that is not sent as it is. `last_day` gives an output's
    newest day: a later file is not the daemon's, and would hold up all that is dated before it.
    """

    def __init__(
        self,
        directory: Path,
        outputs: Sequence[str],
        address: str,
        version: int,
        ids: Mapping[str, str],
        last_day: Callable[[str], str] = lambda _: _NO_DAY,
    ) -> None:
        self._ids = ids
        self.is_connected = False
        self.records_sent = 0
        self._path, self._address, self._version = directory / PROGRESS, address, version
        saved = _read_progress(self._path)

        def files(output: str) -> list[Path]:
            last = last_day(output)
            return [each for each in day_files(directory / output) if each.suffix == ".mseed" and each.stem <= last]

        self._followers = {name: _Follower(partial(files, name), saved.get(name)) for name in outputs}
        self._save()
        self._wake, self._closing = threading.Event(), threading.Event()
        self._thread = start_thread("datalink", self._run)

    def notify(self) -> None:
        self._wake.set()

    def oldest_day(self, output: str) -> str:
        """Return the first day of an output that is still needed."""
        return day_of(self._followers[output].name) if output in self._followers else _NO_DAY

    def close(self, to_the_end: bool = False) -> None:
        """Stop, after sending what is left for a few seconds, or `to_the_end` for as long as the server takes it.

        A restart sends the rest.
        """
        self._closing.set()
        self._wake.set()
        while True:
            before = self.records_sent
            self._thread.join(_CLOSE_TIMEOUT)
            if not (to_the_end and self._thread.is_alive() and self.records_sent > before):
                return

    def _save(self) -> None:
        _write_progress(self._path, {name: follower.sent for name, follower in self._followers.items()})

    def _run(self) -> None:
        from datalink_client import DataLink

        backoff = Backoff(longest=_TIMEOUT)
        while True:
            was_closing = self._closing.is_set()
            try:
                with closing(DataLink(*split_address(self._address), timeout=_TIMEOUT)) as link:
                    link.connect()
                    link.identify("streamproc")
                    self.is_connected = True
                    self._follow(link, backoff)
                return
            except Exception as error:  # Whatever went wrong, the files keep the output for another try.
                self.is_connected = False
                if not backoff.tries:
                    log.warning(f"DataLink {self._address}: {error}. Output waits in the day files.")
            if was_closing:
                return
            self._closing.wait(backoff.next())

    def _follow(self, link: Any, backoff: Backoff) -> None:
        while True:
            was_closing = self._closing.is_set()
            self._wake.clear()
            for follower in self._followers.values():
                for records in follower.unread():
                    try:
                        self._send(link, follower.sent, records)
                    finally:  # What the server took before it hung up is not sent again after a restart.
                        self._save()
            if backoff.tries:
                log.info(f"DataLink {self._address}: caught up.")
                backoff.tries = 0
            if was_closing:
                return
            self._wake.wait()

    def _send(self, link: Any, sent: dict[str, int], records: Records) -> None:
        suffix = "/MSEED" if self._version == 2 else "/MSEED3"
        for channel, positions in records.by_channel():
            for position in positions.tolist():
                header, rate, end = (
                    records.headers[position],
                    float(records.rates[position]),
                    int(records.ends[position]),
                )
                start, period = int(header["starttime"]), SECOND / rate
                known = max(round((sent.get(channel, start) - start) / period), 0)
                if known >= header["samplecnt"]:
                    continue
                record = records.content[records.offsets[position] : records.offsets[position] + header["reclen"]]
                sent_as = self._ids.get(channel, channel)
                if known or sent_as != channel:  # After a restart, some samples are written again in other records.
                    samples = records.samples[header["datasamples"] :][: header["datasize"]].view("f4")[known:]
                    start += round(known * period)
                    (record,) = pack(sent_as, start, rate, samples, SEEDLINK_RECORD_BYTES, self._version)
                link.write(source_id(sent_as) + suffix, start // 1000, (end - round(period)) // 1000, record, ack=True)
                sent[channel] = end
                self.records_sent += 1


def _read_progress(path: Path) -> dict[str, dict[str, int]]:
    try:
        return {name: dict(sent) for name, sent in json.loads(path.read_text())["sent_until"].items()}
    except FileNotFoundError:
        return {}
    except (ValueError, KeyError, TypeError, AttributeError):
        log.warning(f"{path} is damaged, and is set aside as {set_aside(path).name}. Only new output will be sent.")
        return {}


def _write_progress(path: Path, sent: Mapping[str, Mapping[str, int]]) -> None:
    draft = path.with_name(f".{PROGRESS}.new")
    draft.write_text(json.dumps({"format_version": FORMAT_VERSION, "sent_until": sent}))
    draft.replace(path)


def send_again_from(directory: Path, time: int) -> None:
    """Rewind the record of what was sent to this time. No sender may be running."""
    if saved := _read_progress(path := directory / PROGRESS):
        _write_progress(
            path, {name: {key: min(end, time) for key, end in sent.items()} for name, sent in saved.items()}
        )


def ends_in(paths: Iterable[Path], latest: int = LATEST) -> dict[str, int]:
    """Return where each trace ends in these miniSEED files, which are in time order, ignoring records past `latest`."""
    ends: dict[str, int] = {}
    for path in paths:
        for records in parse(path.read_bytes(), decode=False)[0]:
            for channel, positions in records.by_channel():
                if timely := [end for end in records.ends[positions].tolist() if end <= latest]:
                    ends[channel] = timely[-1]
    return ends
