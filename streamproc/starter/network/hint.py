"""What plain `init` says of the arrays and stations that its one array leaves out, or wrongly takes for its own."""

from collections.abc import Collection, Sequence
from pathlib import Path

from streamproc.errors import listing
from streamproc.io.sources.files import FilesSource
from streamproc.metadata.station import Station
from streamproc.starter.network.clusters import find_arrays
from streamproc.starter.network.inventory import Inventory, Sensor
from streamproc.starter.network.names import site_names
from streamproc.starter.tuning import TUNING

_FLAG = "`streamproc init --network` takes every array and single station, each as a site of its own."


def network_hint(
    source: FilesSource, stations: Sequence[Station], paths: Sequence[Path], taken: Collection[str]
) -> list[str]:
    """Return sentences on the sites that the `taken` channels are not one of. Only their places are looked at."""
    if len(source.channels) > TUNING.most_network_sensors:
        return []
    sensors = Inventory(source, stations, paths, ()).sensors
    sites = [cluster.sensors for cluster in find_arrays(sensors, lambda _: True)]
    in_arrays = {sensor.id for site in sites for sensor in site}
    sites += {(each.id.rsplit(".", 2)[0], each.kind): [each] for each in sensors if each.id not in in_arrays}.values()
    named, places = dict(zip(site_names(sites), sites, strict=True)), {each.rpartition(".")[0] for each in taken}
    kinds = {each.kind for each in sensors if each.id in taken}
    inside = {
        name: site
        for name, site in named.items()
        if any(each.kind in kinds and each.id.rpartition(".")[0] in places for each in site)
    }
    sentences = []
    if outside := {name: site for name, site in named.items() if name not in inside}:
        sentences.append(f"{'Not in this configuration' if taken else 'The files hold'}: {_sites(outside)}.")
    if len(inside) > 1:
        sentences.append(f"These look like a network, and were taken as one array: {_sites(inside)}.")
    return [*sentences, _FLAG] if sentences else []


def _sites(sites: dict[str, list[Sensor]]) -> str:
    arrays = sorted(name for name, site in sites.items() if len(site) > 1)
    kinds = (("array", arrays), ("station", sorted(sites.keys() - arrays)))
    return ", and ".join(f"the {noun}{'s' * (len(own) > 1)} {listing(own, len(own))}" for noun, own in kinds if own)
