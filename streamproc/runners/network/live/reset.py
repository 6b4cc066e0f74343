"""`streamproc reset` of a network: some of its sites, or all."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from streamproc.catalog.located import NETWORK
from streamproc.catalog.record import read_record
from streamproc.config.network import NetworkConfig
from streamproc.errors import UserError, listing, log, suggestion, working_for
from streamproc.io.sinks import folder
from streamproc.runners.live.reset import reset_directory
from streamproc.times import parse_time


def reset_network(config: NetworkConfig, start: int | None, names: Sequence[str] | None) -> dict[str, int]:
    """Return the time from which each part will go on. A site that cannot be reset is passed over, unless it is named.

    Sites that are named may be reset while the daemon runs the others, if they have failed.
    """
    own = {name: site.config for name, site in config.sites.items() if site.config}
    for name in names or ():
        if name in config.sites and name not in own:
            raise UserError(f"{name} runs on its own. Reset it with its own configuration.")
        if name not in own:
            raise UserError(f"there is no site '{name}'. {suggestion(name, own)}")
    if not (directory := config.output.directory).is_dir():
        raise UserError(f"there is no directory {directory}, so there is nothing to reset.")
    starts = {}
    if names:
        for name in names:
            with working_for(name):
                starts[name] = reset_directory(own[name], start)
        _warn_of_final_events(directory, starts)
        return starts
    with folder.claim(directory):
        faults = []
        for name, site in own.items():
            with working_for(name):
                try:
                    starts[name] = reset_directory(site, start)
                except UserError as error:
                    faults.append(error)
                    log.warning(f"It is not reset: {error.message}")
        if faults and not starts:
            raise faults[0]
    _warn_of_final_events(directory, starts)
    return starts


def _warn_of_final_events(directory: Path, starts: Mapping[str, int]) -> None:
    """Say so if a site goes back to a time whose events are written. Those never change."""
    with suppress(UserError):
        final = read_record(directory).get(NETWORK, {}).get("final_until")
        if final and (earlier := [name for name, start in starts.items() if start < parse_time(final)]):
            log.warning(
                f"The network has associated the picks up to {final}, so earlier ones of {listing(earlier)} will join "
                "no event. To make the bulletin anew, give another --output a network that follows the sites' folders."
            )
