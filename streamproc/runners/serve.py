"""`streamproc serve`: loading the records to play back."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from streamproc.config.model import Config
from streamproc.config.survey import ALWAYS, Survey
from streamproc.engine.data import Packet
from streamproc.io.playback.tape import Tape, pack_records
from streamproc.io.sources.files import FilesOptions, FilesSource


def load_tape(paths: Sequence[Path], speed: float) -> Tape:
    """Return the records to play, from recordings or from the source of one YAML configuration."""
    return Tape(pack_records(_packets(paths)), speed)


def _packets(paths: Sequence[Path]) -> Iterator[Packet]:
    if len(paths) == 1 and paths[0].suffix.lower() in (".yaml", ".yml"):
        survey = Survey(Config(paths[0]))
        batches = survey.source.read(survey.array, survey.grid, ALWAYS)
    else:
        source = FilesSource(FilesOptions(type="files", paths=list(paths)))
        batches = source.read_channels(set(source.channels), ALWAYS)
    return (packet for batch in batches for packet in batch.packets)
