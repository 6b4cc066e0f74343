"""`streamproc reset` of a network: some of its sites, or all."""

from collections.abc import Sequence

from streamproc.config.network import NetworkConfig
from streamproc.errors import UserError, log, suggestion, working_for
from streamproc.io.sinks import folder
from streamproc.runners.live.reset import reset_directory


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
    return starts
