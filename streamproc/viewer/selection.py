"""A span and a band that the analyst chose: its f-k map, its beams, and the configuration that makes them."""

from dataclasses import dataclass, replace
from typing import Any

import yaml

from streamproc.array.fibre_response import is_bent
from streamproc.config.model import Config
from streamproc.errors import UserError
from streamproc.io.sources.source import Span, SpanOptions
from streamproc.report.loading.closeups import Closeup, CloseupSource
from streamproc.report.loading.display_traces import DisplayTrace
from streamproc.report.loading.recordings import MAPPED_SHARE, Recordings
from streamproc.report.loading.section import Band, Covered, Direction, Entry, Section, SlownessMap, Vespagram
from streamproc.report.loading.timeline import Timeline
from streamproc.times import SECOND, format_time

_LEARNING_SHARE = 0.15  # Of what can be read at once.
_MOST_ADAPTED = 100  # Sensors. The adaptive beam's work grows as their cube, and its need of data with them.
_APART = 0.1  # Of the map's greatest slowness: a peak nearer than this to the steer is the same wave.


def longest_selection(recordings: Recordings) -> float:
    """Return the length of the longest span that may be selected, in seconds."""
    return float(f"{recordings.longest * MAPPED_SHARE:.2g}")


@dataclass(frozen=True)
class Selection:
    """A selected span and band, with its f-k map and steering. The map is of `span`, and the traces are of `shown`."""

    recordings: Recordings
    span: Span
    shown: Timeline
    band: Band
    source: CloseupSource
    map: SlownessMap
    steer: Direction
    covered: Covered | None = None
    """The pick whose cover has been stripped from the section and the map."""

    @classmethod
    def make(
        cls,
        recordings: Recordings,
        span: Span,
        band: Band,
        max_slowness: float,
        steer: Direction | None = None,
        covered: Covered | None = None,
        shown: Timeline | None = None,
    ) -> "Selection":
        """Read the span and compute its f-k map. With no `steer`, the selection points at the map's highest peak."""
        length = span[1] - span[0]
        if length > (most := longest_selection(recordings)) * SECOND:
            raise UserError(
                f"the selection is {length / SECOND:,.0f} s long, and the limit for this array is {most:g} s."
            )
        if not recordings.has_coordinates:
            raise UserError("the run's sensors have no coordinates, so a selection has no f-k map.")
        if not 0 < max_slowness <= 1000:
            raise UserError("the map's reach must lie between 0 and 1,000 s/km.")
        shown = shown or Timeline(span[0] - length // 3, span[1] + 2 * length // 3)
        source = CloseupSource(recordings, shown, band, covered)
        found = source.section.slowness_map(span, max_slowness)
        return cls(recordings, span, shown, band, source, found, steer or Direction.of(found.peaks[0]), covered)

    @property
    def section(self) -> Section:
        return self.source.section

    def steered(self, steer: Direction) -> "Selection":
        return replace(self, steer=steer)

    def closeup(self) -> Closeup:
        return replace(self.source.closeup(self.steer), map=self.map)

    def vespagram(self) -> Vespagram:
        return self.section.vespagram(self.shown, self.steer.backazimuth, self.map.entry["max_slowness"])

    @property
    def other(self) -> Direction | None:
        """The wave that the separated beam takes out: of a covered pair, the one that is not steered at.

        Otherwise it is the highest such peak.
        """
        least = _APART * self.map.entry["max_slowness"]
        if self.covered:
            return max(self.covered, key=lambda each: abs(each.vector - self.steer.vector))
        return next((d for d in map(Direction.of, self.map.peaks) if abs(d.vector - self.steer.vector) > least), None)

    @property
    def why_plain_only(self) -> str:
        """Why the adaptive and separated beams are not made, or nothing if they are."""
        if (array := self.section.channels.array) and is_bent(array):
            return "on a bent fibre, the others would not take each leg's sign from the wave."
        return "there are too many sensors for the others." * (self.section.channels.count > _MOST_ADAPTED)

    def _beams(self) -> dict[str, Entry]:
        """Return the chain entries of the beams to compare, by the name of each one's output."""
        steer = _rounded(self.steer)
        beams: dict[str, Entry] = {"plain": {"name": "plain", "type": "beam", "steer": steer}}
        if self.why_plain_only:
            return beams
        beams["adaptive"] = {"name": "adaptive", "type": "mvdr", "steer": steer}
        if other := self.other:
            signals = {"chosen": steer, "other": _rounded(other)}
            beams["separated.chosen"] = {"name": "separated", "type": "separate", "signals": signals}
        return beams

    def _padding_seconds(self) -> tuple[float, float]:
        """Return the seconds before and after the selection that the beams need."""
        chains = [self.section.chain(entry) for entry in self._beams().values()]
        most = _LEARNING_SHARE * self.recordings.longest
        before, after = (max(max(getattr(c, key).values()) for c in chains) for key in ("warm_up", "latency"))
        return min(before, most), min(after, most)

    def padded_section(self) -> Section:
        """Return the selection with enough of the recordings around it for the adaptive beam to learn from."""
        return self.recordings.section((self.shown.start, self.shown.end), self.band, *self._padding_seconds())

    def compare_beams(self, section: Section) -> list[DisplayTrace]:
        return [
            DisplayTrace(self.shown, entry["name"], section.channels.units).extended(section.trace(entry, output))
            for output, entry in self._beams().items()
        ]

    def configuration(self) -> str:
        """Return YAML that replays these beams as it is. Its `fk` slides the selection's window along."""
        before, after = (round(seconds * SECOND) for seconds in self._padding_seconds())
        span = {"start": format_time(self.shown.start - before), "end": format_time(self.shown.end + after)}
        scan = {key: value for key, value in self.map.entry.items() if key != "step"}
        chain = [*self.recordings.stages(self.band), scan, *self._beams().values()]
        config = Config({"source": self.recordings.source, "array": self.recordings.array, "chain": chain})
        sections = {
            "source": _named(config.source) | (span if isinstance(config.source, SpanOptions) else {}),
            "array": _named(config.array),
            "chain": [{"name": each.name} | _named(each) for _, each in config.without_saving().stages],
            "output": {"directory": "selection"},
        }
        return yaml.safe_dump(sections, sort_keys=False, default_flow_style=None, width=72, allow_unicode=True)


def _named(options: Any) -> dict[str, Any]:
    return dict(options.model_dump(mode="json", exclude_defaults=True, exclude_none=True))


def _rounded(direction: Direction) -> dict[str, float]:
    return {"backazimuth": round(direction.backazimuth, 2), "slowness": float(f"{direction.slowness:.4g}")}
