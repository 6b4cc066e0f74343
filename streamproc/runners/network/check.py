"""`streamproc check` of a network: all that a replay or the daemon would refuse before any data."""

from collections.abc import Callable, Sequence
from pathlib import Path

from streamproc.config.network import NetworkConfig
from streamproc.config.plot_options import PlotOptions
from streamproc.engine.chain import Chain
from streamproc.io.sources.live_options import LiveOptions
from streamproc.io.sources.seedlink import SeedlinkOptions
from streamproc.io.sources.source import Span
from streamproc.runners.delivery import check_output
from streamproc.runners.live.alerts.checks import check_destinations, check_network_rules, tables_of
from streamproc.runners.live.discovery import guessed_plan
from streamproc.runners.network.plans import SitePlans
from streamproc.runners.replay import FolderOutput, Picture


def check_network(
    config: NetworkConfig, files: Sequence[Path] | None, make_picture: Callable[[PlotOptions, Chain, Span], Picture]
) -> SitePlans:
    """Return the plans of the sites that can run. Nothing is written, and no server is asked."""
    sites = SitePlans(config, files, planner=guessed_plan)
    for name, plan in list(sites.plans.items()):
        with sites.leaving_out(name), sites.at(name):
            check_output(plan) if isinstance(plan.config.source, SeedlinkOptions) else FolderOutput(plan, make_picture)
    check_network_rules(config, {name: tables_of(plan) for name, plan in sites.plans.items()})
    if any(isinstance(plan.config.source, LiveOptions) for plan in sites.plans.values()):
        check_destinations(config)
    return sites
