"""The addresses of a mail URL, each of which gets a mail of its own.

With several in one envelope, Apprise does not say which was refused, and one that is slow to fail delays the rest.
"""

import re
from typing import Any
from urllib.parse import unquote

_ENTRY = re.compile(r'(?:"[^"]*"|[^,;])+')


def addresses_of(plugin: Any) -> list[str]:
    """Return the addresses in a mail's `to`, `cc` and `bcc`, and none for any other service."""
    if not hasattr(plugin, "smtp_host") or not plugin.targets:
        return []
    return list(dict.fromkeys([*(address for _, address in plugin.targets), *sorted(plugin.cc | plugin.bcc)]))


def written_recipients(url: str) -> list[str]:
    """Return the recipients in the URL's order, with any that Apprise silently drops for not being an address."""
    location, _, query = url.partition("?")
    lists = location.rpartition("://")[2].split("/")[1:] + re.findall(r"(?i)(?:^|&)(?:to|cc|bcc)=([^&]*)", query)
    entries = [entry.strip() for text in lists for entry in _ENTRY.findall(unquote(text))]
    return [each for entry in entries for each in (entry.split() if entry.count("@") > 1 else [entry]) if each]


def is_written_as(address: str, entry: str) -> bool:
    return bool(re.search(rf"(?<![\w.+-]){re.escape(address)}(?![\w.-])", entry, re.IGNORECASE))


def narrow(plugin: Any, address: str) -> None:
    """Restrict a mail plugin to this one recipient. The mail still shows who has copies."""
    person = {each: name for name, each in plugin.targets}.get(address, plugin.names.get(address, False))
    if copied := sorted(plugin.cc - plugin.bcc - {address}):
        plugin.headers["Cc"] = ", ".join(copied)
    plugin.targets, plugin.cc, plugin.bcc = [(person, address)], set(), set()
