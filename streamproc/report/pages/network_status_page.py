"""The status page of a network's daemon, and of each of its sites."""

from streamproc.report.pages.rendering import render
from streamproc.report.pages.status_page import status_page
from streamproc.runners.network.live.routes import Pages
from streamproc.runners.network.live.site import LiveSite
from streamproc.runners.network.live.status import NetworkStatus, known

_LATEST_EVENTS = 20
_UNITS = (("d", 86400), ("h", 3600), ("min", 60))


def network_page(status: NetworkStatus) -> str:
    sites = status.sites
    well = [site for site in sites if site.state in ("running", "followed", "ended")]
    return render(
        "network_status.html",
        status=status,
        sites=sorted(sites, key=lambda site: site in well and site.wait.is_awaited),
        well=well,
        events={kind: events[:_LATEST_EVENTS] for kind, events in status.events().items()},
        duration=_duration,
        known=known,
    )


def site_page(site: LiveSite) -> str:
    return status_page(site.status, is_site=True, fault=site.fault)


def _duration(seconds: float) -> str:
    unit, length = next((each for each in _UNITS if seconds >= 2 * each[1]), ("s", 1))
    return f"{seconds / length:.0f} {unit}"


PAGES = Pages(network_page, site_page)
