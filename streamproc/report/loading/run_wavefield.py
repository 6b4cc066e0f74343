"""A run's wavefield: from its recordings, or else from the sensor channels that it wrote."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from streamproc.engine.data import Packet
from streamproc.engine.grid import Grid
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.report.loading.layout import Layout
from streamproc.report.loading.recordings import Recordings
from streamproc.report.loading.run_folder import RunFolder
from streamproc.report.loading.section import Band
from streamproc.report.loading.timeline import Timeline
from streamproc.report.loading.wavefield import DenseChannels, Wavefield, WavefieldCollector, read_wavefield

PacketReader = Callable[[Span], Iterable[Packet]]

_WRITTEN_COST = 4  # A sample from the day files costs about this many from the recordings.
_WRITTEN_OVERHEAD = 2000  # Samples of each channel: its records are read whole.


@dataclass(frozen=True)
class WrittenSensors:
    """One component of an output of a dense array's channels. `rows` has the row of each id in its files."""

    name: str
    channels: DenseChannels
    rows: Mapping[str, int]

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "WrittenSensors | None":
        """Return the last such output of a run, which is the most processed, or None if it wrote none."""
        listed = {each["id"]: each for each in record["array"]["sensors"]}
        for name, output in reversed(record["outputs"].items()):
            sensors = output.get("places") or [listed.get(each) for each in output.get("sensors", ())]
            if len(sensors) < 2 or not all(sensors):
                continue
            letters = [each["id"][-1] for each in sensors]
            chosen = [row for row, letter in enumerate(letters) if letter == ("Z" if "Z" in letters else letters[0])]
            layout, band = Layout.of_sensors([sensors[row] for row in chosen]), output.get("band")
            origin = f"as the run wrote them in {name}"
            channels = DenseChannels(layout, Grid.at(output["rate"]), output["units"], band and tuple(band), origin)
            return cls(name, channels, {output["ids"][row]: place for place, row in enumerate(chosen)})
        return None

    def wavefield(self, span: Span, read: PacketReader, most_values: float) -> Wavefield:
        def fill(part: Span, collector: WavefieldCollector) -> None:
            for packet in read(part):
                if packet.channel in self.rows:
                    collector.add(self.rows[packet.channel], packet)

        rate = self.channels.grid.rate
        budget = most_values / _WRITTEN_COST / len(self.rows) / rate
        return read_wavefield(self.channels, span, fill, budget, _WRITTEN_OVERHEAD / rate)


def run_wavefield(folder: RunFolder, recordings: Recordings, span: Span, band: Band, most_values: float) -> Wavefield:
    """Return the wavefield of a span, for which about `most_values` samples are read; or say why there is none."""
    try:
        return recordings.wavefield(span, band, most_values)
    except UserError as error:
        if not (written := WrittenSensors.of(folder.record)):
            raise UserError(f"{error.message} A stage with `write: true` keeps the channels.") from None
    traces = folder.traces[written.name]
    return written.wavefield(span, lambda part: traces.packets(Timeline(*part), written.rows), most_values)
