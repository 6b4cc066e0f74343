"""Where alerts go. A destination is known by its environment variable and a recipient by its number, never by name."""

import hashlib
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any
from urllib.parse import unquote

from streamproc.config.alert_options import AlertsOptions
from streamproc.config.model import Config
from streamproc.config.network import NetworkConfig
from streamproc.errors import UserError, listing, log, within
from streamproc.io.secrets import read_secret
from streamproc.runners.live.alerts import mail
from streamproc.runners.live.alerts.checks import check_destinations
from streamproc.runners.live.alerts.message import Message
from streamproc.runners.live.alerts.receipts import Attempt, Service


@dataclass(frozen=True)
class Destination:
    """One URL, or one address of a mail URL."""

    name: str
    key: str
    """The key of the destination's outbox: the variable and a digest, which do not change as others come or go."""
    variable: str
    url: str = field(repr=False)
    service: Service = field(repr=False)

    def send(self, message: Message) -> bool:
        """Try once to send a message, and return whether it was taken.

        If only some recipients take it, the log says which did not.
        """
        receipts = set[str]()
        was_taken = self.deliver([message], attempt := Attempt(receipts, receipts.add))
        if not was_taken and (who := self.refusers(attempt)) != self.name:
            log.warning(f"The alert was not taken by {who}.")
        return was_taken

    def deliver(self, pieces: Sequence[Message], attempt: Attempt) -> bool:
        """Offer each recipient what it has no receipt for. Returns whether all now have everything."""
        failed = False
        for number, piece in enumerate(pieces):
            failed |= not self.service.send(piece, number, attempt)
            if self.service.is_down:
                break
        return not failed

    def refusers(self, attempt: Attempt) -> str:
        """Return who did not take an alert, as in "CHAT, recipient 2 of 3".

        Recipients are counted as they are written in the URL, which Apprise may sort.
        """
        recipients = sorted(attempt.recipients, key=self._place_of)
        numbers = [str(number) for number, each in enumerate(recipients, 1) if not attempt.recipients[each]]
        if len(numbers) in (0, len(recipients)):
            return self.name
        return f"{self.name}, recipient{'s' * (len(numbers) > 1)} {listing(numbers, 20)} of {len(recipients)}"

    def _place_of(self, recipient: str) -> int:
        text = re.sub(r"(?<=[?&])(from|reply|user)=[^&]*", "", unquote(self.url))
        found = re.finditer(rf"(?<![\w.-]){re.escape(recipient)}(?![\w.-])", text, re.IGNORECASE)
        return max((each.start() for each in found), default=0)


def destinations(config: Config | NetworkConfig) -> list[Destination]:
    """Return the configuration's destinations. Each is tried by itself, so one that fails or hangs delays no other."""
    if config.alerts is None:
        return []
    check_destinations(config)
    with config.explaining(), within("alerts"):
        return _open(config.alerts)


def _open(options: AlertsOptions) -> list[Destination]:
    try:
        from apprise.utils.parse import parse_urls
    except ImportError:
        raise UserError("alerts need Apprise. Install 'streamproc[alerts]'.") from None
    for library in ("apprise", "urllib3"):  # They log URLs, and what a service answers.
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    found: dict[str, list[Destination]] = {}
    keys = set[str]()
    users = [((), options.to_env or []), *((("rules", n), rule.to_env or []) for n, rule in enumerate(options.rules))]
    for place, variables in users:
        for variable in variables:
            with within(*place):
                urls = parse_urls(read_secret(variable, "to_env"))
                for number, url in enumerate(urls or [""], 1):
                    name = variable if len(urls) < 2 else f"{variable} (URL {number})"
                    found[name] = found.get(name) or list(_destinations_of(url, name, variable, keys))
    return [destination for of_url in found.values() for destination in of_url]


def _load(url: str, name: str) -> Any:
    from apprise import Apprise, AppriseAsset, OverflowMode

    if not (apprise := Apprise(asset=AppriseAsset(async_mode=False))).add(url):
        raise UserError(f"Apprise cannot use what is in {name}. It takes URLs such as mailto://…", "to_env")
    if not re.search(r"[?&;]overflow=", url, re.IGNORECASE):
        apprise[0].overflow_mode = OverflowMode.SPLIT
    return apprise


def _destinations_of(url: str, name: str, variable: str, keys: set[str]) -> Iterator[Destination]:
    """Yield the destinations of one URL: itself, or each address of a mail URL.

    `keys` has those that are taken. One address may be in two URLs, to be reached through two servers.
    """

    def key_of(recipient: str) -> str:
        candidates = (f"{variable} {hashlib.sha256(f'{n} {recipient}'.encode()).hexdigest()[:8]}" for n in count())
        keys.add(key := next(each for each in candidates if each not in keys))
        return key

    if not (addresses := mail.addresses_of((whole := _load(url, name))[0])):
        yield Destination(name, key_of(url), variable, url, Service(whole))
        return
    written = mail.written_recipients(url)

    def name_of(position: int) -> str:
        return f"{name}, recipient {position + 1} of {len(written)}" if len(written) > 1 else name

    for position, entry in enumerate(written):
        if not any(mail.is_written_as(address, entry) for address in addresses):
            log.warning(f"{name_of(position)} is not a mail address, and gets no alerts. Check its spelling.")
    for address in addresses:
        position = next((n for n, entry in enumerate(written) if mail.is_written_as(address, entry)), 0)
        mail.narrow((single := _load(url, name))[0], address)
        yield Destination(name_of(position), key_of(address), variable, url, Service(single))
