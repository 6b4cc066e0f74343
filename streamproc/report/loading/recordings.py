"""A run's own recordings, read again through its own first stages."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from streamproc.config.model import Config
from streamproc.config.plan import Plan
from streamproc.config.survey import ALWAYS, Survey
from streamproc.engine.chain import SOURCE, Chain
from streamproc.engine.data import Block, Channels
from streamproc.engine.stage import StageOptions
from streamproc.engine.subset import choose_channels
from streamproc.errors import UserError
from streamproc.io.sinks.sink import Sink
from streamproc.io.sources.source import Span
from streamproc.metadata.station import Station
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.layout import Layout
from streamproc.report.loading.section import Band, Covered, Direction, Entry, Section
from streamproc.report.loading.timeline import Timeline
from streamproc.report.loading.wavefield import DenseChannels, Wavefield, WavefieldCollector, read_wavefield
from streamproc.runners.delivery import Delivery
from streamproc.runners.replay import run
from streamproc.times import SECOND, parse_time

MOST_VALUES = 3_000_000
"""The most values, sensors times samples, that are read at once."""
MAPPED_SHARE = 0.2
"""The share of those of which an f-k map is made. The rest is for context, and for the adaptive beam to learn from."""

_LOCAL_SOURCES = ("files", "folder", "sds", "synthetic")  # Neither page goes to the network.
_PREPARING = ("quality", "response", "decimate", "rotate", "equalize")
_SPATIAL = ("common_mode", "stack")  # They prepare the sensors too, and may follow a band-pass.
_CHOSEN_BAND = "chosen_band"
_RINGING_PERIODS = 50
_MOST_WARM_UP_VALUES = 400_000
_REOPEN_SECONDS, _REOPEN_FACTOR = 10, 10  # A followed folder waits this long, and this many times what opening took.
# Of a dense array: the channels in a section, its values, and those of the source that are read to make it.
_MOST_SECTION_CHANNELS, _MOST_DENSE_VALUES, _MOST_SOURCE_VALUES = 500, 12_000_000, 400_000_000
# Starting to read costs as much as this many samples of each channel, and at least this many values.
_STARTING_SAMPLES, _LEAST_STARTING_VALUES = 1000, 1_000_000


def searching_stages(record: Mapping[str, Any]) -> list[Entry]:
    """Return a run's chain. A stage that declared its search has its `bands` and `max_slowness` among its options."""
    searches = {name.partition(".")[0]: each["search"] for name, each in record["outputs"].items() if "search" in each}
    return [stage | searches.get(stage["name"], {}) for stage in record["configuration"]["chain"]]


def has_coordinates(record: Mapping[str, Any]) -> bool:
    """Return whether a run knew where its sensors are. One whose stages need no geometry puts them all at zero."""
    return any(each["latitude"] is not None or each["x_km"] or each["y_km"] for each in record["array"]["sensors"])


@dataclass(frozen=True)
class DisplayLimits:
    """The band that a run processed, in Hz, and the greatest slowness that it searched, in s/km."""

    band: Band
    max_slowness: float
    max_frequency: float
    """The highest frequency worth drawing in a spectrogram of that band, in Hz."""

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "DisplayLimits":
        chain, rate = searching_stages(record), record["rate"]
        limited = [stage for stage in chain if stage["type"] not in _PREPARING]
        bands = next(filter(None, (s.get("bands") or (s.get("band") and [s["band"]]) for s in limited)), None)
        least = min(each.get("rate", rate) for each in [record, *record["outputs"].values()])  # It may decimate.
        band = (min(low for low, _ in bands), max(high for _, high in bands)) if bands else (least / 40, least / 5)
        is_infrasound = record["array"]["sensors"][0]["id"][-2:-1] == "D"
        steers = [stage["steer"] for stage in chain if stage.get("steer")]
        slowest = max((s.get("slowness") or 1 / (s.get("velocity") or np.inf) for s in steers), default=0)
        max_slowness = next(filter(None, (stage.get("max_slowness") for stage in chain)), None)
        return cls(band, max_slowness or max(1.5 * slowest, 4 if is_infrasound else 0.15), min(1.6 * band[1], rate / 2))


class _BlockFiller(Sink[Block]):
    def __init__(self, whole: Block, rows: list[int] | None) -> None:
        self._whole, self._rows = whole, rows or slice(None)

    def write(self, product: Block) -> None:
        if (part := product.between(self._whole.start, self._whole.stop)).length:
            valid = part.valid[self._rows]
            self._whole.paste(Block(part.start, np.where(valid, part.samples[self._rows], 0), valid))


class Recordings:
    """A reader of a run's input, which prepares the sensors as the run did.

    `files` replace the run's source. It is opened when it is first needed. Unless it `thins`, a section has
    every sensor, however many there are.
    """

    def __init__(self, record: Mapping[str, Any], files: Sequence[Path] = (), thins: bool = True) -> None:
        self.display_limits, self._configuration = DisplayLimits.of(record), record["configuration"]
        self._chain = searching_stages(record)
        self.source = {"type": "files", "paths": list(files)} if files else self._configuration["source"] or {}
        self.array = self._configuration["array"] | {"rate": record["rate"]}
        self._rate, self._count = record["rate"], len(record["array"]["sensors"])
        self.has_coordinates = has_coordinates(record)
        is_unplaced = not (self.has_coordinates or self.array.get("stations"))
        self._unplaced = [Station(each["id"], x_km=0, y_km=0) for each in record["array"]["sensors"] if is_unplaced]
        is_whole = record["start"] and record["status"] == "complete"
        self._span = (parse_time(record["start"]), parse_time(record["end"])) if is_whole else ALWAYS
        self.layout, self._thins = Layout.of_sensors(record["array"]["sensors"]), thins
        self._last_plan: tuple[Band, Plan] | None = None
        self._reopens_at = np.inf

    @cached_property
    def longest(self) -> float:
        """The longest section that can be read at once, in seconds."""
        count, rate = self._count, self._rate
        if not self.layout.is_dense:
            return float(MOST_VALUES / count / rate)
        with suppress(UserError):  # Any read will say it again.
            channels = self.sensors(self.display_limits.band)[0]
            count, rate = channels.count, channels.grid.rate
        held = _MOST_DENSE_VALUES / min(count, _MOST_SECTION_CHANNELS) / rate
        return float(min(held, _MOST_SOURCE_VALUES / self._count / self._rate))

    @cached_property
    def _opened(self) -> tuple[Config, Survey] | str:
        if (kind := self.source.get("type")) not in _LOCAL_SOURCES:
            return f"the run read {f'from {kind}' if kind else 'data that it was handed'}, and kept no recordings."
        began = monotonic()
        try:
            config = Config({"source": self.source, "array": self.array}, stations=self._unplaced)
            return config, Survey(config, span=self._span)
        except UserError as error:
            return f"the run's recordings cannot be read ({error.message.removeprefix('configuration, ').rstrip('.')})."
        finally:
            if kind == "folder":
                self._reopens_at = monotonic() + max(_REOPEN_SECONDS, _REOPEN_FACTOR * (monotonic() - began))

    def look_again(self) -> None:
        """Let the next read find the new files of a folder that a daemon follows, unless it was opened just now."""
        if monotonic() > self._reopens_at:
            del self._opened
            self._last_plan, self._reopens_at = None, np.inf

    @property
    def missing(self) -> str | None:
        """The reason why the recordings cannot be read, or None if they can."""
        return self._opened if isinstance(self._opened, str) else None

    def max_slowness_of(self, output: str) -> float:
        """Return the greatest slowness that this output's stage searched, or else the run's, in s/km."""
        stage: Entry = next((each for each in self._chain if each["name"] == output.partition(".")[0]), {})
        return float(stage.get("max_slowness") or self.display_limits.max_slowness)

    def stages(self, band: Band) -> list[Entry]:
        """Return the stages with which the run prepared its sensors, and its kind of band-pass for this band.

        That comes last, unless the run had it among them.
        """
        chain, first = self._chain, _preparing(self._chain)
        if any(stage["type"] == "bandpass" for stage in first):
            return [stage | {"band": list(band)} if stage["type"] == "bandpass" else stage for stage in first]
        following = chain[len(first)] if len(chain) > len(first) else {}
        like: Entry = next((stage for stage in chain if stage["type"] == "bandpass"), {})
        bandpass: Entry = {key: like[key] for key in ("corners", "zero_phase") if key in like}
        bandpass |= self._choice | {"input": following.get("input")}
        return [*first, {"name": _CHOSEN_BAND, "type": "bandpass", "band": list(band), **bandpass}]

    @property
    def _choice(self) -> Entry:
        """The options by which the run chose among its prepared sensors."""
        chosen: Entry = next(filter(_chooses_channels, self._chain[len(_preparing(self._chain)) :]), {})
        return {key: chosen.get(key) for key in ("channels", "component")}

    def chain(self, entries: Sequence[Entry]) -> Chain:
        """Return these stages, built on the recordings. They have seen no data."""
        if isinstance(self._opened, str):
            raise UserError(self._opened)
        opened, survey = self._opened
        with _plain_errors():
            config = Config({"array": self.array, "chain": list(entries)}, stations=opened.stations).without_saving()
            return Plan(config, survey.source, self._span).chain

    def uncovered_section(
        self, span: Span, band: Band, covered: Covered | None, also: Sequence[Sink[Block]] = ()
    ) -> Section:
        """Return the `section` of a pick, with its cover stripped if it has one."""
        section = self.section(span, band, also=also)
        return section.uncovered(covered) if covered else section

    def section(
        self, span: Span, band: Band, before: float = 0, after: float = 0, also: Sequence[Sink[Block]] = ()
    ) -> Section:
        """Return the band-passed sensors of one component during the span. Of very many, some are taken evenly.

        The section reaches some seconds `before` and `after`, and far enough beyond that for any beam. The sinks of
        `also` get the blocks that `sensors` describes.
        """
        array, (channels, rows) = self._survey(span).array, self.sensors(band)
        margin = 2 * max(array.aperture, array.height) * self.display_limits.max_slowness + 1 / band[0]
        wider = span[0] - round((before + margin) * SECOND), span[1] + round((after + margin) * SECOND)
        if not (self._thins and channels.array and channels.count > _MOST_SECTION_CHANNELS):
            return Section(channels, self._read(wider, band, None, rows, also))
        kept = np.linspace(0, channels.count - 1, _MOST_SECTION_CHANNELS).round().astype(int).tolist()
        least = max(channels.array.min_channels * len(kept) // channels.count, 2)
        thinned = replace(channels, count=len(kept), array=replace(channels.array.part(kept), min_channels=least))
        block = self._read(wider, band, None, [rows[each] for each in kept] if rows else kept, also)
        return Section(thinned, block, channels.count)

    def sensors(self, band: Band) -> tuple[Channels, list[int] | None]:
        """Return the band-passed sensors of one component, and their rows in a block unless they are all of them."""
        chain = self._plan(band).chain
        choice = {"channels": None} if chain.nodes[-1].name == _CHOSEN_BAND else self._choice
        return choose_channels(_channels(chain, None), chain.nodes[-1].stage.options.model_copy(update=choice), True)

    def dense_channels(self, band: Band) -> tuple[DenseChannels, list[int] | None]:
        """Return the `sensors`, as an image needs them."""
        channels, rows = self.sensors(band)
        names = [stage["type"] for stage in self.stages(band) if stage["type"] != "bandpass"]
        return DenseChannels.of(channels, "from the recordings" + f" after {', '.join(names)}" * bool(names)), rows

    def wavefield(self, span: Span, band: Band, most_values: float) -> Wavefield:
        """Return every channel during a span of any length. It is sampled if it has over about `most_values`."""
        self._survey(span)
        (channels, rows), a_second = self.dense_channels(band), self._count * self._rate
        starting = max(_STARTING_SAMPLES * self._count, _LEAST_STARTING_VALUES) / a_second

        def fill(part: Span, collector: WavefieldCollector) -> None:
            self._feed(part, band, None, [collector])

        return read_wavefield(channels, span, fill, most_values / a_second, starting + sum(self._margins(band)), rows)

    def input_of(self, options: StageOptions, span: Span) -> Section:
        """Return what a stage reads of the source, or of the stages that prepare the sensors: all its components."""
        band = self.display_limits.band
        if (name := options.input or "") not in (SOURCE, *(stage["name"] for stage in self.stages(band))):
            raise UserError(f"the input of '{options.name}' cannot be made again.")
        self._survey(span)
        channels, rows = choose_channels(_channels(self._plan(band).chain, name), options, False)
        return Section(channels, self._read(span, band, name, rows))

    def _survey(self, span: Span) -> Survey:
        if isinstance(self._opened, str):
            raise UserError(self._opened)
        if span[1] <= (survey := self._opened[1]).span[0] or span[0] >= survey.span[1]:
            raise UserError("the recordings have no data at that time.")
        return survey

    def _plan(self, band: Band) -> Plan:
        """Return the plan of the `stages`, of which only parts are run. The last one is kept."""
        if isinstance(self._opened, str):
            raise UserError(self._opened)
        if not 0 < band[0] < band[1]:
            raise UserError("a band is two frequencies above zero, the lower first.")
        if not (kept := self._last_plan) or kept[0] != band:
            (opened, survey), stages = self._opened, self.stages(band)
            with _plain_errors():
                entries = [stage | {"write": stage is stages[-1]} for stage in stages]
                config = Config({"array": self.array, "chain": entries}, stations=opened.stations).without_saving()
                self._last_plan = kept = band, Plan(config, survey.source, self._span)
        return kept[1]

    def _margins(self, band: Band) -> tuple[float, float]:
        """Return the seconds that the `stages` need before a span, to settle, and after it."""
        chain, most = self._plan(band).chain, _MOST_WARM_UP_VALUES / self._count / self._rate
        last = chain.nodes[-1].name
        lead = min(max(chain.warm_up[last], _RINGING_PERIODS / band[0]), max(most, 10 / band[0]))
        if lead > self.longest:
            raise UserError(f"the band must start above {10 / self.longest:.2g} Hz.")
        return lead, chain.latency[last]

    def _feed(self, span: Span, band: Band, output: str | None, sinks: Sequence[Sink[Block]]) -> None:
        """Give the sinks one output of the `stages`, or else the last, during the span and a little beyond."""
        whole, (before, after) = self._plan(band), (round(each * SECOND) for each in self._margins(band))
        output = output or whole.chain.nodes[-1].name
        with _plain_errors():
            run(whole.part((span[0] - before, span[1] + after)), Delivery([(output, sink) for sink in sinks]))

    def _read(
        self, span: Span, band: Band, output: str | None, rows: list[int] | None, also: Sequence[Sink[Block]] = ()
    ) -> Block:
        """Return these rows, or else all, of what `_feed` gives. Masked samples are zero."""
        channels = _channels(self._plan(band).chain, output)
        first, stop = map(channels.grid.index, span)
        block = Block.masked(first, len(rows) if rows else channels.count, stop - first, np.float32)
        self._feed(span, band, output, [_BlockFiller(block, rows), *also])
        return block

    def tracking_beam_trace(self, timeline: Timeline, steers: Sequence[tuple[int, Direction]]) -> DisplayTrace:
        """Return `Section.tracking_beam` over a timeline of any length, reduced for display."""
        display, step = (
            DisplayTrace(timeline, "beam", "", self.display_limits.max_frequency),
            round(self.longest * SECOND),
        )
        for start in range(timeline.start, timeline.end, step):
            span = start, min(start + step, timeline.end)
            section = self.section(span, self.display_limits.band)
            display.units = section.channels.units
            display.extended(section.tracking_beam(span, steers))
        return display


def _preparing(chain: Sequence[Entry]) -> list[Entry]:
    """Return the stages with which a chain starts to prepare its sensors, and any band-pass before a spatial one."""
    leading = list(takewhile(lambda stage: stage["type"] in (*_PREPARING, *_SPATIAL, "bandpass"), chain))
    spatial = max((place + 1 for place, stage in enumerate(leading) if stage["type"] in _SPATIAL), default=0)
    return [*leading[:spatial], *takewhile(lambda stage: stage["type"] != "bandpass", leading[spatial:])]


def _chooses_channels(stage: Mapping[str, Any]) -> bool:
    return (stage["type"] == "bandpass" or "max_slowness" in stage) and bool(stage["channels"] or stage["component"])


def _channels(chain: Chain, output: str | None) -> Channels:
    channels = chain.outputs[output or chain.nodes[-1].name]
    assert isinstance(channels, Channels)
    return channels


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Word errors without their place in a configuration that the user never wrote."""
    try:
        yield
    except UserError as error:
        raise UserError(error.message.partition(": ")[2] or error.message) from None
    except OSError as error:
        raise UserError(f"the run's recordings cannot be read ({error.filename}: {error.strerror}).") from None
