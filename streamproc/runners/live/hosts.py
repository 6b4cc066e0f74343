"""The names under which the status server answers.

Another site's page can make its own name resolve to this machine (DNS rebinding). It then sends that name as the Host.
"""

import socket
from collections.abc import Sequence
from fnmatch import fnmatchcase
from functools import cache
from ipaddress import ip_address

from streamproc.errors import log
from streamproc.io.address import host_of

_MOST_LOGGED = 20  # A client chooses the name, so it must not be able to fill the log.


class KnownHosts:
    """The allow-list for a request's Host and Origin.

    `names` are those of `daemon.http_hosts`. Ports do not count, so that a tunnel works.
    """

    def __init__(self) -> None:
        self.names: Sequence[str] = ()
        self._logged: set[str] = set()

    def admit(self, listening_on: str, host: str | None, origin: str | None) -> bool:
        """Return whether to answer a request. One with no Host is no browser's, but may be a load balancer's."""
        sender = origin.partition("://")[2] if origin else host
        if sender != host and not self._is_named(host_of(sender or "")):
            return False
        if host is None or self._is_named(name := host_of(host)) or _is_own(name, listening_on.lower()):
            return True
        if name not in self._logged and len(self._logged) < _MOST_LOGGED:
            self._logged.add(name)
            log.warning(f"The status server refused a request for the host '{name[:100]}'. See daemon.http_hosts.")
        return False

    def _is_named(self, name: str) -> bool:
        return any(fnmatchcase(name, host_of(pattern)) for pattern in self.names)


def _is_own(name: str, listening_on: str) -> bool:
    """Return whether a host name is this server's: loopback, or the name that it listens on.

    Beyond loopback, that is also the machine's name, and any address: only a name can be rebound.
    """
    if name == listening_on or _is_loopback(name):
        return True
    return not _is_loopback(listening_on) and (_is_address(name) or name in _machine_names())


def _is_address(name: str) -> bool:
    try:
        ip_address(name)
    except ValueError:
        return False
    return True


def _is_loopback(name: str) -> bool:
    return name == "localhost" or (_is_address(name) and ip_address(name).is_loopback)


@cache
def _machine_names() -> set[str]:
    name = socket.gethostname().lower()
    return {name, name.partition(".")[0], socket.getfqdn().lower()}
