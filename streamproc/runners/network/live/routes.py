"""The routes of a network's status server. Each of its own sites has one array's routes under /sites/NAME/."""

from collections.abc import Callable
from typing import NamedTuple
from urllib.parse import unquote

from streamproc.runners.live import monitor
from streamproc.runners.live.monitor import NOT_FOUND, Reply
from streamproc.runners.network.live.metrics import NetworkMetrics
from streamproc.runners.network.live.site import LiveSite
from streamproc.runners.network.live.status import NetworkStatus


class Pages(NamedTuple):
    """What makes the HTML of the network's page, and of a site's."""

    network: Callable[[NetworkStatus], str]
    site: Callable[[LiveSite], str]


def route(status: NetworkStatus, pages: Pages, path: str) -> Reply:
    match unquote(path).split("/")[1:]:
        case [""]:
            return Reply.of_page(pages.network(status))
        case ["status.json"]:
            return Reply.of_json(status.summary())
        case ["metrics"]:
            return Reply.of_metrics(NetworkMetrics(status))
        case ["healthz"]:
            trouble, down = status.trouble, [f"{s.name}: {s.state}" for s in status.sites if not s.is_healthy]
            return Reply.of_text(503 if trouble else 200, "\n".join([trouble or "ok", *down]))
        case ["sites", name, rest] if site := status.own.get(name):
            if rest == "healthz" and (fault := site.fault):
                return Reply.of_text(503, f"failed: {fault}")
            return monitor.route(site.status, lambda _: pages.site(site), f"/{rest}")
    return NOT_FOUND
