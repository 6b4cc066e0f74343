"""Network addresses in the configuration. No host is ever a default."""

import re
from typing import Annotated

from pydantic import AfterValidator

LOOPBACK = "127.0.0.1"


def split_address(address: str) -> tuple[str, int]:
    found = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})", address.strip())
    if not found or not 0 < int(found[3]) < 65536:
        raise ValueError(f"'{address}' is not an address; write it as HOST:PORT")
    return found[1] or found[2], int(found[3])


def _checked(address: str) -> str:
    split_address(address)
    return address.strip()


def host_of(authority: str) -> str:
    """The name or address in HOST or HOST:PORT, as in a Host header. Nothing if it is neither."""
    found = re.fullmatch(r"(?:\[([0-9a-f:.]+)\]|([\w.*-]+?)\.?)(?::\d*)?", authority.strip().lower())
    return found[1] or found[2] if found else ""


def _checked_host(name: str) -> str:
    if not host_of(name):
        raise ValueError(f"'{name}' is not a host's name; write it as status.example.org")
    return name


def _on_loopback(address: str) -> str:
    port = address.strip().removeprefix(":")
    return _checked(f"{LOOPBACK}:{port}" if port.isdigit() else address)


Host = Annotated[str, AfterValidator(_checked_host)]
Address = Annotated[str, AfterValidator(_checked)]
ListenAddress = Annotated[str, AfterValidator(_on_loopback)]
"""A port alone means this machine's loopback."""


class Backoff:
    """Exponential backoff: the seconds to wait before each new try, doubling from `first`."""

    def __init__(self, longest: float, first: float = 0.25) -> None:
        self._longest, self._first = longest, first
        self.tries = 0

    def next(self) -> float:
        self.tries += 1
        return min(self._first * 2.0 ** min(self.tries - 1, 20), self._longest)
