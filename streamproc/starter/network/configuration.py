"""The text of a network's first configuration, in which what the sites share is written once."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import yaml

from streamproc.array.geometry_checks import misplaced_findings, offsets_as_degrees
from streamproc.array.misplaced import find_misplaced
from streamproc.assumptions import assume
from streamproc.errors import UserError, listing
from streamproc.metadata.station import Station
from streamproc.starter.advice import rounded
from streamproc.starter.chain import Stage
from streamproc.starter.compose import Starter, comment, quoted, quoted_list
from streamproc.starter.network.clusters import distances
from streamproc.starter.network.inventory import Inventory
from streamproc.starter.network.names import channel_patterns, site_names
from streamproc.starter.network.sites import FoundSite, SiteFinder
from streamproc.starter.recordings import InitFlags, holds_fibre, open_inputs, source_lines, stations_line
from streamproc.starter.tuning import TUNING
from streamproc.times import format_time

_ALL = 10**6  # For `listing`: what is left out is named in full.

_WATCHING = """\
# Places to watch. Picks and events near one bear its name.
# targets:
#   - {{name: Quarry, latitude: {latitude:.2f}, longitude: {longitude:.2f}, radius_km: 10}}

# Messages from `streamproc daemon`, to the Apprise URLs in this environment variable.
# alerts:
#   to_env: STREAMPROC_ALERTS
#   rules:
#     - {{name: An event, table: events}}"""


def for_network(path: Path, files: Sequence[Path], wishes: InitFlags) -> Starter:
    """Return a configuration for every array and single station in these files, to be written at `path`."""
    source, stations, lists = open_inputs(path, files, wishes)
    if holds_fibre(source, stations) or wishes.fibre_keys:
        raise UserError("--network takes no fibre. Run `init` on its files alone, and copy that chain into `sites`.")
    if not stations:
        raise UserError("the recordings hold no coordinates. Give --stations with StationXML, FDSN text or a CSV file.")
    inventory = Inventory(source, stations, lists, wishes.channels)
    if len(inventory.sensors) > TUNING.most_network_sensors:
        count = f"{len(inventory.sensors):,} sensors are over the limit of {TUNING.most_network_sensors:,}"
        raise UserError(f"{count} for --network. Choose some with --channels.")
    _check_places(inventory, are_from_headers=not lists)
    finder = SiteFinder(inventory, wishes)
    left_out = [f"Left out, {reason}: {listing(ids, _ALL)}." for reason, ids in inventory.left_out.items()]
    if not finder.sites:
        raise UserError(" ".join(["these recordings have no site that can run.", *left_out]))
    names = site_names([each.sensors for each in finder.sites])
    sites = dict(sorted(zip(names, finder.sites, strict=True), key=lambda each: (not each[1].heard, each[0])))
    summary = [_headline(sites, inventory), *_not_arrays(finder), *dict.fromkeys(finder.notes), *left_out]
    reliefs = [f"{name}: {heights.reason}" for name, site in sites.items() if (heights := site.heights)]
    contents: dict[Path, bytes] = {}
    if borrowed := _borrowed_places(finder.sites, inventory):
        lists = [*lists, places := path.absolute().with_name(f"{path.stem}.places.csv")]
        contents[path.with_name(places.name)] = _places_table(borrowed)
        summary.append(
            f"Not listed for this date or channel: {listing((each.id for each in borrowed), _ALL)}. {places.name} has "
            "the place that all their other entries give. With no gain, they give no magnitude."
        )
    if len(sites) == 1 and finder.sites[0].heard:
        summary.append("For one array alone, `init` without --network writes a chain that finds more of its events.")
    start = []
    if finder.taper_end:
        summary.append("The files begin with a taper, which would be picked as an onset. `source.start` is after it.")
        start = [f"  start: {format_time(finder.taper_end)[:19]}Z"]
    chains, first = _shared_chains(sites), finder.sites[0].sensors[0].entry
    sections = [
        list(map(comment, summary)),
        [*source_lines(files, path.parent), *start],
        ["array:", stations_line(lists, path.parent)] if lists else [],
        list(_chains_section(chains)),
        ["sites:", *(line for name in sites for line in _site_lines(name, sites[name], chains, inventory))],
        list(_network_section(finder)),
        [_WATCHING.format(latitude=first.latitude, longitude=first.longitude)],
        ["output: {directory: out}"],
    ]
    contents = {path: ("\n\n".join("\n".join(lines) for lines in sections if lines) + "\n").encode()} | contents
    if wishes.picture:
        contents[wishes.picture] = _picture(sites, summary[0])
    return Starter(contents, [summary[0], *_site_sentences(sites), *summary[1:], *reliefs])


def _check_places(inventory: Inventory, are_from_headers: bool) -> None:
    """Say which coordinates look wrong, and undo plain slips, so that an array keeps its sensor.

    A distant station is ordinary in a network, unless a slip would explain it.
    """
    if not (stations := [each.entry for each in inventory.sensors]):
        return
    slips = [each for each in find_misplaced(stations) if each.slip]
    for each in slips:
        inventory.sensors[each.row] = replace(inventory.sensors[each.row], entry=each.mend(stations[each.row]))
    ending = " Mend it, and run `init` again."
    for finding in [*misplaced_findings(stations, slips, ending), offsets_as_degrees(stations, are_from_headers)]:
        if finding:
            assume(finding)


def _borrowed_places(sites: Sequence[FoundSite], inventory: Inventory) -> list[Station]:
    used = {channel.rpartition(".")[0] for site in sites for channel in site.channels}
    return [each for each in inventory.borrowed if each.id in used]


def _places_table(places: Sequence[Station]) -> bytes:
    rows = (f"{each.id},{each.latitude},{each.longitude},{each.elevation_m or 0}\n" for each in places)
    return ("id,latitude,longitude,elevation_m\n" + "".join(rows)).encode()


def _picture(sites: Mapping[str, FoundSite], title: str) -> bytes:
    from streamproc.starter.network.picture import draw_sites

    return draw_sites(sites, title)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _width(sites: Sequence[FoundSite]) -> float:
    return float(distances([each.sensors[0] for each in sites]).max())


def _headline(sites: Mapping[str, FoundSite], inventory: Inventory) -> str:
    arrays = sum(bool(each.heard) for each in sites.values())
    counts = [_counted(n, noun) for n, noun in ((arrays, "array"), (len(sites) - arrays, "single station")) if n]
    across = f", {rounded(_width(list(sites.values())), 3):,g} km across" if len(sites) > 1 else ""
    start, end = (format_time(each)[:19] for each in inventory.span)
    return f"{' and '.join(counts)}{across}, {start} to {end}."


def _not_arrays(finder: SiteFinder) -> Iterator[str]:
    single, told = {site.sensors[0].id for site in finder.sites if not site.heard}, set[str]()
    for heard in finder.no_arrays:
        if own := [each for each in heard.cluster.sensors if each.id in single - told]:
            told |= {each.id for each in own}
            yield f"{listing(each.station for each in own)} are no array: {heard.why_no_array}."


def _description(site: FoundSite) -> str:
    rate = site.heard.inputs.rate if site.heard else site.sensors[0].rate
    if site.heard:
        return f"{len(site.channels)} {site.kind} sensors at {rate:g} Hz, {site.heard.cluster.aperture:.3g} km across"
    what = "a microphone" if site.kind == "infrasound" else "three components" if site.channels[1:] else "a vertical"
    return f"{what} at {rate:g} Hz"


def _site_sentences(sites: Mapping[str, FoundSite]) -> Iterator[str]:
    """Yield a line for each array, and one for each kind of station."""
    alike: dict[str, list[str]] = {}
    for name, site in sites.items():
        reach = f", up to {site.advice.max_slowness:g} s/km" if site.heard else ""
        band = "{:g}-{:g} Hz".format(*site.advice.band)
        alike.setdefault(f"{_description(site)}. Band {band}{reach}.", []).append(name)
    return (f"{listing(names, _ALL)}: {sentence}" for sentence, names in alike.items())


def _shared_chains(sites: Mapping[str, FoundSite]) -> dict[tuple[Stage, ...], str]:
    """Return a name for each chain of single stations, and for each that several arrays have."""
    users, names = Counter(each.chain for each in sites.values()), dict[tuple[Stage, ...], str]()
    numbers = Counter[str]()
    for site in sites.values():
        if site.chain not in names and (users[site.chain] > 1 or not site.heard):
            stem = f"{site.kind}_array" if site.heard else "microphone" if site.kind == "infrasound" else "station"
            numbers[stem] += 1
            names[site.chain] = stem if numbers[stem] == 1 else f"{stem}_{numbers[stem]}"
    return names


def _stage_lines(chain: Sequence[Stage], indent: str) -> Iterator[str]:
    for stage in chain:
        line = f"{indent}- {{{stage.options}}}"
        yield from [comment(stage.reason, indent), line] if stage.reason else [line]


def _chains_section(chains: Mapping[tuple[Stage, ...], str]) -> Iterator[str]:
    if chains:
        yield "chains:"
    for chain, name in chains.items():
        yield f"  {name}:"
        yield from _stage_lines(chain, "    ")


def _site_lines(
    name: str, site: FoundSite, chains: Mapping[tuple[Stage, ...], str], inventory: Inventory
) -> Iterator[str]:
    key = name if yaml.safe_load(name) == name and name[0].isalpha() else quoted(name)  # NO and 007 are no strings.
    patterns = channel_patterns(site.channels, inventory.source.channels, inventory.listed_stations())
    channels = quoted(patterns[0]) if len(patterns) == 1 else quoted_list(patterns, "      ")
    note = f"  # {_description(site)}" if site.heard else ""
    heights = site.heights
    if site.chain in chains and not heights:
        yield f"  {key}: {{channels: {channels}, chain: {chains[site.chain]}}}{note}"
        return
    yield from (f"  {key}:{note}", f"    channels: {channels}", *(heights.lines("    ") if heights else ()))
    if site.chain in chains:
        yield f"    chain: {chains[site.chain]}"
    else:
        yield from ("    chain:", *_stage_lines(site.chain, "      "))


def _network_section(finder: SiteFinder) -> Iterator[str]:
    """Yield the associator's section. Only events inside a local network show that it need not wait for far ones."""
    yield comment("The sites' `arrivals` are associated and located into out/events/. Their `band` is written for the "
                  "second search and the record sections.")  # fmt: skip
    seismic = [each for each in finder.sites if each.kind == "seismic"]
    is_local = any(each.inputs.local and each.inputs.kind == "seismic" for each in finder.no_arrays)
    if not (is_local and (width := _width(seismic)) <= TUNING.widest_seismic_km):
        yield "# network: {window: 60, p_velocity: 5.8}  # For local events only: seconds to reach all sites, and km/s."
        return
    window = rounded(max(TUNING.window_seconds_a_km * width, TUNING.least_window), 1)
    yield "network:"
    yield comment("Seconds within which P and S reach all sites. The sample's events are local. For distant ones, "
                  "take this out.", "  ")  # fmt: skip
    yield f"  window: {window:g}"
    yield "  # p_velocity: 5.8  # km/s. Give your own, if the ground is unlike the usual crust."
