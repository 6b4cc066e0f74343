"""Where alerts go. A destination is known by its environment variable and a recipient by its number, never by name."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import unquote

from streamproc.config.alert_options import AlertsOptions
from streamproc.config.model import Config
from streamproc.errors import UserError, listing, log, within
from streamproc.io.secrets import read_secret
from streamproc.runners.live.alerts.message import Message
from streamproc.runners.live.alerts.receipts import Attempt, Service


@dataclass(frozen=True)
class Destination:
    name: str
    variable: str
    url: str = field(repr=False)
    services: Sequence[Service] = field(repr=False)

    def send(self, message: Message) -> bool:
        """One try. If only some recipients take it, the log says which did not."""
        receipts = set[str]()
        was_taken = self.deliver([message], attempt := Attempt(receipts, receipts.add))
        if not was_taken and (who := self.refusers(attempt)) != self.name:
            log.warning(f"The alert was not taken by {who}.")
        return was_taken

    def deliver(self, pieces: Sequence[Message], attempt: Attempt) -> bool:
        """Offer each recipient what it has no receipt for. Returns whether all now have everything."""
        failed = False
        for service in self.services:
            for number, piece in enumerate(pieces):
                failed |= not service.send(piece, number, attempt)
                if service.is_down:
                    break
        return not failed

    def refusers(self, attempt: Attempt) -> str:
        """As in "MAIL, recipient 2 of 3", counted as they are written in the URL, which Apprise may sort."""
        recipients = sorted(attempt.recipients, key=self._place_of)
        numbers = [str(number) for number, each in enumerate(recipients, 1) if not attempt.recipients[each]]
        if len(numbers) in (0, len(recipients)):
            return self.name
        return f"{self.name}, recipient{'s' * (len(numbers) > 1)} {listing(numbers, 20)} of {len(recipients)}"

    def _place_of(self, recipient: str) -> int:
        text = re.sub(r"(?<=[?&])(from|reply|user)=[^&]*", "", unquote(self.url))
        found = re.finditer(rf"(?<![\w.-]){re.escape(recipient)}(?![\w.-])", text, re.IGNORECASE)
        return max((each.start() for each in found), default=0)


def destinations(config: Config) -> list[Destination]:
    """Each URL is one, so that a service which fails is tried again alone."""
    if config.alerts is None:
        return []
    with config.explaining(), within("alerts"):
        return _open(config.alerts)


def _open(options: AlertsOptions) -> list[Destination]:
    try:
        from apprise.utils.parse import parse_urls
    except ImportError:
        raise UserError("alerts need Apprise. Install 'streamproc[alerts]'.") from None
    for library in ("apprise", "urllib3"):  # They log URLs, and what a service answers.
        logging.getLogger(library).setLevel(logging.CRITICAL + 1)
    found: dict[str, Destination] = {}
    users = [((), options.to_env), *((("rules", n), rule.to_env or []) for n, rule in enumerate(options.rules))]
    for place, variables in users:
        for variable in variables:
            with within(*place):
                urls = parse_urls(read_secret(variable, "to_env"))
                for number, url in enumerate(urls or [""], 1):
                    name = variable if len(urls) < 2 else f"{variable} (URL {number})"
                    found[name] = Destination(name, variable, url, _services(url, name))
    return list(found.values())


def _load(url: str, name: str) -> Any:
    from apprise import Apprise, AppriseAsset, OverflowMode

    if not (apprise := Apprise(asset=AppriseAsset(async_mode=False))).add(url):
        raise UserError(f"Apprise cannot use what is in {name}. It takes URLs such as mailto://…", "to_env")
    if not re.search(r"[?&;]overflow=", url, re.IGNORECASE):
        apprise[0].overflow_mode = OverflowMode.SPLIT
    return apprise


def _services(url: str, name: str) -> list[Service]:
    """SMTP gets a mail for each address. With copies in one envelope, Apprise does not say which was refused."""
    mail = (whole := _load(url, name))[0]
    if not hasattr(mail, "smtp_host") or not mail.targets:
        return [Service(whole)]
    names = {address: mail.names.get(address, False) for address in sorted(mail.cc | mail.bcc)}
    services = []
    for address, person in (names | {address: person for person, address in mail.targets}).items():
        single = (apprise := _load(url, name))[0]
        single.targets, single.cc, single.bcc = [(person, address)], set(), set()
        if copied := sorted(mail.cc - mail.bcc - {address}):
            single.headers["Cc"] = ", ".join(copied)
        services.append(Service(apprise, address))
    return services
