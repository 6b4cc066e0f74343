"""HTTP for the FDSN services: replies that must keep pace and be whole, and redirects that keep a POST's body."""

import io
import ssl
from http.client import HTTPS_PORT, HTTPConnection, HTTPResponse, IncompleteRead
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import HTTPHandler, HTTPRedirectHandler, HTTPSHandler, OpenerDirector, Request, build_opener

from streamproc.io.sources.paced_socket import PacedSocket


def make_opener() -> OpenerDirector:
    """Return a URL opener on paced sockets. Its `open` needs a timeout, which is the patience of a PacedSocket."""
    return build_opener(_PlainHandler, _SecureHandler, _RedirectHandler)


def read_body(reply: HTTPResponse, most: int | None = None) -> bytes:
    """Return a reply's body, or its first `most` bytes. Raises ConnectionError if HTTP shows that it was cut short."""
    is_delimited = reply.chunked or reply.length is not None
    try:
        content = reply.read(most)
    except IncompleteRead:
        raise ConnectionError("the reply was cut short") from None
    # A reply that is cut within its headers, or just after them, looks like an empty one of no stated length.
    if (reply.length and len(content) != most) or not (content or is_delimited):
        raise ConnectionError("the reply was cut short")
    return content


class _Reader(io.RawIOBase):
    def __init__(self, paced: PacedSocket) -> None:
        self._paced = paced

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._paced.recv_into(buffer)

    def close(self) -> None:
        self._paced.close()
        super().close()


class _Transport:
    """A PacedSocket as http.client needs it.

    http.client closes its socket before the body is read, so the reader has the last word.
    """

    def __init__(self, paced: PacedSocket) -> None:
        self._paced, self.sendall, self._has_reader = paced, paced.sendall, False

    def makefile(self, mode: str) -> io.BufferedReader:
        self._has_reader = True
        return io.BufferedReader(_Reader(self._paced))

    def close(self) -> None:
        if not self._has_reader:
            self._paced.close()


class _PlainConnection(HTTPConnection):
    _tunnel_host: str | None

    def connect(self) -> None:
        super().connect()
        self.paced = PacedSocket(self.sock, float(self.timeout or 0))
        self.sock = _Transport(self.paced)


class _SecureConnection(_PlainConnection):
    default_port = HTTPS_PORT

    def connect(self) -> None:
        super().connect()
        self.paced.start_tls(ssl.create_default_context(), self._tunnel_host or self.host)


class _PlainHandler(HTTPHandler):
    def http_open(self, req: Request) -> HTTPResponse:
        return self.do_open(_PlainConnection, req)


class _SecureHandler(HTTPSHandler):
    def https_open(self, req: Request) -> HTTPResponse:
        return self.do_open(_SecureConnection, req)


class _RedirectHandler(HTTPRedirectHandler):
    """A handler that keeps the body, and so the query, through every kind of redirect. The base class ends a loop."""

    inf_msg = "too many redirects, the last being "

    def redirect_request(self, req: Request, fp: Any, code: int, msg: str, headers: Any, newurl: str) -> Request:
        if urlsplit(newurl).scheme not in ("http", "https"):
            raise HTTPError(newurl, code, f"{msg} to {newurl}, which is not allowed: it is not HTTP", headers, fp)
        return Request(newurl, req.data, req.headers)
