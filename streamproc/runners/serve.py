"""`streamproc serve`: loading the records to play back."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from streamproc.config.network import NetworkConfig, read_config
from streamproc.config.survey import ALWAYS, Survey
from streamproc.engine.bundles import unbundled
from streamproc.engine.data import Packet
from streamproc.errors import UserError, log, working_for
from streamproc.io.playback.tape import Tape, pack_records
from streamproc.io.sources.files import FilesOptions, FilesSource
from streamproc.runners.network.plans import SharedInputs, no_site_can_run


def load_tape(paths: Sequence[Path], speed: float) -> Tape:
    """Return the records to play, from recordings or from the source of one YAML configuration."""
    return Tape(pack_records(_packets(paths)), speed)


def _packets(paths: Sequence[Path]) -> Iterator[Packet]:
    if len(paths) == 1 and paths[0].suffix.lower().partition(":")[0] in (".yaml", ".yml"):
        if isinstance(config := read_config(paths[0]), NetworkConfig):
            return _network_packets(config)
        survey = Survey(config)
        batches = survey.source.read(survey.array, survey.grid, ALWAYS)
    else:
        source = FilesSource(FilesOptions(type="files", paths=list(paths)))
        batches = source.read_channels(set(source.channels), ALWAYS)
    return (packet for batch in batches for packet in unbundled(batch.packets))


def _network_packets(config: NetworkConfig) -> Iterator[Packet]:
    """Yield what each site's source holds. A channel that two sites have is played once."""
    shared, played, faults = SharedInputs(), set[str](), dict[str, str]()
    for name, site in config.sites.items():
        if not site.config:
            continue
        try:
            with working_for(name):
                shared.read_stations(site.config)
                survey = Survey(site.config, shared.files(site.config))
        except UserError as error:
            faults[name] = error.message
            continue
        for batch in survey.source.read(survey.array, survey.grid, ALWAYS):
            yield from (packet for packet in unbundled(batch.packets) if packet.channel not in played)
        played.update(survey.array.ids)
    if not played:
        raise no_site_can_run(faults) if faults else UserError("every site is followed, so there is nothing to play.")
    for name, fault in faults.items():
        log.warning(f"{name} is left out: {fault}")
