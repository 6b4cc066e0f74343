"""Where the network's alerts are to be attached."""

from collections import Counter
from pathlib import Path

from streamproc.config.network import NetworkConfig
from streamproc.config.plan import Plan
from streamproc.engine.data import Rows
from streamproc.errors import log
from streamproc.runners.live.status import Status
from streamproc.runners.network.notices import Update


class SiteAlerts:
    def observe(self, table: str, rows: Rows) -> None: ...
    def check(self, plan: Plan) -> None: ...


class NetworkAlerts:
    def __init__(self, directory: Path) -> None:
        self.counts = Counter[str]()

    def configure(self, config: NetworkConfig) -> None:
        if config.alerts:
            log.warning("A network's daemon does not send alerts yet.")

    def add_site(self, name: str, status: Status) -> SiteAlerts:
        return SiteAlerts()

    def remove_site(self, name: str) -> None: ...
    def observe(self, update: Update) -> None: ...
    def close(self) -> None: ...
