"""Where alerts go. A destination is known by its environment variable, and never by its URL."""

import logging
from dataclasses import dataclass
from typing import Any

from streamproc.config.alert_options import AlertsOptions
from streamproc.config.model import Config
from streamproc.errors import UserError, within
from streamproc.io.secrets import read_secret
from streamproc.runners.live.alerts.ledger import Message


@dataclass(frozen=True)
class Destination:
    name: str
    variable: str
    apprise: Any

    def send(self, message: Message) -> bool:
        """As plain text, which Apprise escapes for a service that takes markup."""
        try:
            return bool(self.apprise.notify(message.body, message.title, message.kind, body_format="text"))
        except Exception:  # Its text may hold the URL.
            return False


def destinations(config: Config) -> list[Destination]:
    """Each URL is one, so that a service which fails is tried again alone."""
    if config.alerts is None:
        return []
    with config.explaining(), within("alerts"):
        return _open(config.alerts)


def _open(options: AlertsOptions) -> list[Destination]:
    try:
        from apprise import Apprise, AppriseAsset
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
                    if not (apprise := Apprise(asset=AppriseAsset(async_mode=False))).add(url):
                        raise UserError(
                            f"Apprise cannot use what is in {name}. It takes URLs such as mailto://…", "to_env"
                        )
                    found[name] = Destination(name, variable, apprise)
    return list(found.values())
