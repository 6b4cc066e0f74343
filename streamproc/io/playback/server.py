"""The server, and its conversation with one client."""

import re
import select
import socket
import socketserver
import struct
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress

from streamproc.errors import UserError
from streamproc.io.address import LOOPBACK
from streamproc.io.playback import info
from streamproc.io.playback.requests import Request, seedlink_ids
from streamproc.io.playback.tape import Record, Tape
from streamproc.times import LATEST

_LONGEST_COMMAND = 4096
_MOST_COMMANDS = 100_000
_SEND_BYTES = 1 << 15


class Session(socketserver.BaseRequestHandler):
    """One client's SeedLink session: the handshake, and then the stream of records."""

    server: "PlaybackServer"

    def setup(self) -> None:
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._tape, self._version, self._is_batch, self._is_dialup = self.server.tape, 3, False, False
        self._requests: list[Request] = []
        self._whole = Request()  # What a client asks for without naming a station.
        self._unread = b""

    def handle(self) -> None:
        with suppress(OSError):
            for _ in range(_MOST_COMMANDS):
                words = self._command(None)
                if words and self._negotiate(words[0].upper(), words[1:]):
                    self._stream()
                    return

    def _command(self, timeout: float | None) -> list[str]:
        """The next command's words, or none if the time runs out."""
        while not (found := re.match(rb"[\r\n]*([^\r\n]+)[\r\n]", self._unread)):
            if not select.select([self.request], [], [], timeout)[0]:
                return []
            if not (more := self.request.recv(4096)) or len(self._unread) > _LONGEST_COMMAND:
                raise ConnectionAbortedError
            self._unread += more
        self._unread = self._unread[found.end() :]
        return found[1].decode("latin-1").split()

    def _reply(self, error: str = "") -> None:
        if not self._is_batch:
            self.request.sendall(
                (("ERROR " + error if self._version == 4 else "ERROR") if error else "OK").encode() + b"\r\n"
            )

    def _negotiate(self, command: str, arguments: list[str]) -> bool:
        """Answer one command of the handshake, and return whether the data are to begin."""
        current = self._requests[-1] if self._requests else self._whole
        try:
            if command == "HELLO":
                self.request.sendall(f"{info.SOFTWARE}\r\n{info.ORGANIZATION}\r\n".encode())
            elif command in ("INFO", "BYE"):
                self._answer_at_any_time([command, *arguments])
            elif command in ("END", "ENDFETCH"):
                self._is_dialup |= command == "ENDFETCH"
                return True
            elif command in ("DATA", "FETCH", "TIME"):
                current.position(command, arguments, self._version)
                self._is_dialup |= command == "FETCH"
                if self._version == 3 and not self._requests:
                    return True
                self._reply()
            else:
                self._reply(self._configure(command, arguments, current))
                self._is_batch |= command == "BATCH"
        except (ValueError, IndexError):
            self._reply("ARGUMENTS")
        return False

    def _configure(self, command: str, arguments: list[str], current: Request) -> str:
        if command == "SLPROTO":
            self._version = {"3": 3, "4": 4}.get(arguments[0][0], self._version)
        elif command == "STATION":
            network = arguments[1] if len(arguments) > 1 else "*"
            self._requests.append(Request(arguments[0] if self._version == 4 else f"{network}_{arguments[0]}"))
        elif command == "SELECT":
            for selector in arguments:
                current.select(selector, self._version)
        elif command not in ("USERAGENT", "CAPABILITIES", "BATCH"):
            return "UNSUPPORTED"
        return ""

    def _answer_at_any_time(self, words: list[str]) -> None:
        if words and words[0].upper() == "BYE":
            raise ConnectionAbortedError
        if words and words[0].upper() == "INFO":
            level = words[1].upper() if len(words) > 1 else "ID"
            if self._version == 3:
                self.request.sendall(info.as_packets(self._tape, level))
            else:
                self.request.sendall(_frame_4(b"JI", 0, "", info.as_json(self._tape, level)))

    def chosen(self) -> Iterator[tuple[int, Record]]:
        """The records asked for, with their sequence numbers."""
        tape, requests = self._tape, self._requests or [self._whole]
        numbered = [tape.records[min(r.sequence, len(tape.records)) - 1].start for r in requests if r.sequence]
        now = tape.start_at(min(numbered + [r.start for r in requests if r.start is not None], default=None))

        def first_index(request: Request, channel: str) -> int:
            present = now - tape.delays.get(channel, 0)
            start = present if request.start is None and request.sequence is None else request.start
            by_time = 0 if start is None else bisect_right(tape.records, start, key=lambda record: record.end)
            return max(by_time, (request.sequence or 1) - 1)

        wanted = {
            channel: (first_index(request, channel), request.end)
            for request in reversed(requests)
            for channel in tape.channels_in(self._version)
            if request.wants(channel)
        }
        last = max(request.end for request in requests) + tape.longest
        for index in range(min((first for first, _ in wanted.values()), default=len(tape.records)), len(tape.records)):
            record = tape.records[index]
            if record.end > last:
                return
            first, end = wanted.get(record.channel, (len(tape.records), 0))
            if index >= first and record.start <= end:
                yield index + 1, record

    def _frame(self, sequence: int, record: Record) -> bytes:
        if self._version == 3:
            return b"SL%06X" % (sequence & 0xFFFFFF) + record.content
        return _frame_4(b"%dD" % record.version, sequence, seedlink_ids(record.channel)[0], record.content)

    def _stream(self) -> None:
        pending = bytearray()
        for due, sequence, record in self._tape.in_order_due(self.chosen()):
            if self._is_dialup and self._tape.seconds_until(due) > 0:
                break
            while (wait := self._tape.seconds_until(due)) > 0 or len(pending) > _SEND_BYTES:
                self.request.sendall(pending)
                pending.clear()
                self._answer_at_any_time(self._command(min(max(wait, 0), 60)))
            pending += self._frame(sequence, record)
        is_finite = self._is_dialup or all(request.end < LATEST for request in self._requests or [self._whole])
        self.request.sendall(pending + b"END" * is_finite)
        while True:
            self._answer_at_any_time(self._command(None))


def _frame_4(formats: bytes, sequence: int, station: str, payload: bytes) -> bytes:
    return b"SE" + formats + struct.pack("<IQB", len(payload), sequence, len(station)) + station.encode() + payload


class PlaybackServer(socketserver.ThreadingTCPServer):
    """A SeedLink server that plays recordings. It listens on loopback only, and port 0 takes any free one."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, tape: Tape, port: int, session: type[Session] = Session) -> None:
        self.tape = tape
        try:
            super().__init__((LOOPBACK, port), session)
        except OSError as error:
            raise UserError(f"cannot listen on port {port}: {error.strerror}. Choose another with --port.") from None
        self.address = f"{LOOPBACK}:{self.server_address[1]}"
