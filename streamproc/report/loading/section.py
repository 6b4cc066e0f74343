"""A record section of the sensors in memory, and the beams and f-k maps that the stages make of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from streamproc.array.fibre_response import is_bent
from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.array.steering import Steer
from streamproc.catalog.covers import cover_of
from streamproc.catalog.measured import as_measured
from streamproc.config.model import Config
from streamproc.engine.chain import Chain
from streamproc.engine.checks import sensor_array
from streamproc.engine.data import Block, Channels, Packet, Product, Rows, Table
from streamproc.errors import UserError
from streamproc.io.sources.source import Span
from streamproc.report.loading.display_traces import DisplayTrace, short_names
from streamproc.report.loading.timeline import Timeline
from streamproc.stages.detect.bent_fibre import turned
from streamproc.stages.detect.retained import Steered
from streamproc.stages.steering.alignment import Aligner, count_live, plain_beam
from streamproc.theory.covers import LEAST_TO_STRIP, without_cover
from streamproc.theory.spectra import fast_length
from streamproc.times import SECOND

Band = tuple[float, float]
Entry = dict[str, Any]
"""One stage's entry in a configuration's chain."""

MOST_SENSORS = 24
_NODES_TO_THE_EDGE = 50
_LEAST_PERIODS = 1
_WINDOW_PERIODS = 40  # Of the highest frequency. A longer span is averaged over several windows.
# Of the lowest frequency: a beam turns this long before an onset, and takes this long. It is then done a period ahead,
# and the fade's own spectrum is too narrow to reach out of the band.
_TURN_PERIODS, _FADE_PERIODS = 3, 4
_VESPAGRAM_BEAMS, _VESPAGRAM_COLUMNS = 36, 150


class Direction(NamedTuple):
    """A plane wave's back-azimuth in degrees and slowness in s/km."""

    backazimuth: float
    slowness: float

    @classmethod
    def of(cls, row: np.void) -> "Direction":
        """Return a row's direction as it was measured. A row with none is taken to come from below."""
        if "vertical_slowness" in (row.dtype.names or ()):
            upward = float(np.nan_to_num(row["vertical_slowness"]))
            return _VerticalDirection(90 if upward >= 0 else 270, abs(upward))
        return cls(*np.nan_to_num(as_measured(row)).tolist())

    @classmethod
    def at(cls, east: float, north: float) -> "Direction":
        return cls(float(np.degrees(np.arctan2(east, north)) % 360), float(np.hypot(east, north)))

    @property
    def vector(self) -> complex:
        """The slowness vector, with east as the real part and north as the imaginary."""
        return complex(1j * self.slowness * np.exp(-1j * np.radians(self.backazimuth)))

    def __str__(self) -> str:
        return f"{self.backazimuth:.1f}°, {self.slowness:.3g} s/km"


class _VerticalDirection(Direction):
    """What a vertical array measures. As in its `SlownessPlane`, the slowness upward is the vector's first part."""

    def __str__(self) -> str:
        return f"{self.slowness:.3g} s/km {'upward' if self.vector.real >= 0 else 'downward'}"


def steer_at(direction: Direction, array: SensorArray) -> Steer:
    """Return the steering at a measured direction, with the time corrections that it was measured with."""
    statics = dict(zip(array.ids, array.statics.tolist(), strict=True)) if array.statics.any() else {}
    is_vertical = array.height > array.aperture and SlownessPlane(array).kind == "vertical"
    aim = {"vertical_slowness": direction.vector.real} if is_vertical else direction._asdict()
    return Steer.model_validate({**aim, "corrections": statics})


class Covered(NamedTuple):
    """A pick's wave, and the stronger one that it was measured beneath."""

    wave: Direction
    cover: Direction

    @classmethod
    def of(cls, row: np.void) -> "Covered | None":
        return cls(Direction.of(row), Direction(*cover)) if (cover := cover_of(row)) else None


@dataclass(frozen=True)
class SlownessMap:
    """An f-k power map.

    `power` has the two `axes`, in their order. `peaks` are the rows of the stage `entry` that made it.
    """

    power: NDArray[Any]
    axes: Mapping[str, Sequence[float]]
    origin: str
    peaks: Sequence[np.void] = ()
    entry: Entry = field(default_factory=dict)

    @property
    def is_plane(self) -> bool:
        """Whether the axes are east and north slowness. A line of sensors gives frequency against one slowness."""
        return "east_slowness" in self.axes

    @property
    def decibels(self) -> NDArray[Any]:
        return _decibels(self.power)


@dataclass(frozen=True)
class Vespagram:
    """Beam power along one back-azimuth: (slownesses, columns of time), with NaN in gaps."""

    power: NDArray[Any]
    slownesses: NDArray[Any]
    backazimuth: float

    @property
    def decibels(self) -> NDArray[Any]:
        return _decibels(self.power)


def _decibels(power: NDArray[Any]) -> NDArray[Any]:
    """Return power below its peak, down to -30 dB."""
    return np.asarray(10 * np.log10(np.maximum(power / (np.nanmax(power, initial=0) or 1), 1e-3)))


def steers_of(rows: Rows) -> list[tuple[int, Direction]]:
    """Return the onset and direction of each row that has a direction, in time order."""
    rows = rows[np.isfinite(rows["slowness"])] if len(rows) else rows
    return sorted((int(row["time"].astype(np.int64)), Direction.of(row)) for row in rows)


@dataclass(frozen=True)
class Section:
    """A stretch of the sensor channels, held in memory."""

    channels: Channels
    block: Block
    thinned_from: int = 0
    """How many channels there were, if these are only some of them, evenly taken."""

    @property
    def origin(self) -> str:
        some = f"{self.channels.count:,} of the {self.thinned_from:,} channels"
        return some if self.thinned_from else "the recordings"

    @property
    def is_one_point(self) -> bool:
        """Whether there is nothing to steer: one sensor, or several with no coordinates."""
        return not (self.channels.array and np.ptp(self.channels.array.positions, axis=0).any())

    @cached_property
    def _bent_plane(self) -> SlownessPlane | None:
        array = self.channels.array
        return SlownessPlane(array) if array and is_bent(array) else None

    def during(self, start: int, stop: int) -> Block:
        """Return a copy of the samples between two grid indices, masked where the section does not reach."""
        whole = Block.masked(start, self.channels.count, stop - start, np.float32)
        if (part := self.block.between(start, stop)).length:
            whole.paste(part)
        return whole

    def packets(self, block: Block, row: int = 0) -> list[Packet]:
        grid = self.channels.grid
        return [Packet("", grid.time(start), grid.rate, samples) for start, samples in block.runs(row)]

    def _steer(self, direction: Direction) -> Steer:
        return steer_at(direction, sensor_array(self.channels))

    def aligned(self, span: Span, direction: Direction) -> Block:
        start, stop = map(self.channels.grid.index, span)
        return self._aligned(start, stop, direction)

    def _aligned(self, start: int, stop: int, direction: Direction) -> Block:
        aligner = Aligner(self._steer(direction), self.channels)
        return aligner.apply(self.during(start - aligner.history, stop + aligner.lookahead), start, stop - start)

    def uncovered(self, covered: Covered) -> "Section":
        """Return the section with a cover stripped. Sensors with a gap that most others lack are left out."""
        block, array = self.block, sensor_array(self.channels)
        is_recorded = 2 * count_live(block.valid) > block.valid.any(axis=1).sum()
        live = block.valid[:, is_recorded].all(axis=1) & is_recorded.any()
        if live.sum() < LEAST_TO_STRIP:
            raise UserError("too few sensors have data throughout that span to strip the stronger wave.")
        wave, cover = (self._steer(each).delays(array)[live] for each in covered)
        size, valid = 2 * fast_length(block.length), live[:, None] & is_recorded
        spectra = np.fft.rfft(np.where(valid, block.samples, 0)[live].astype(float), size).T
        omegas = 2 * np.pi * np.fft.rfftfreq(size, 1 / self.channels.grid.rate)
        left = without_cover(spectra, omegas, array.positions[live, :2], cover, wave)
        samples = np.zeros(block.samples.shape, np.float32)
        samples[live] = np.fft.irfft(left.T, size)[:, : block.length] * is_recorded
        return replace(self, block=Block(block.start, samples, valid))

    def beam(self, aligned: Block) -> Block:
        """Return the mean of aligned sensors. A bent fibre's first take their signs from the wave, as in `detect`."""
        if self._bent_plane:
            steered = Steered(np.zeros(2), aligned, plain_beam(aligned).astype(float), count_live(aligned.valid))
            aligned = turned(steered, (aligned.start, aligned.stop), self._bent_plane).sensors
        enough = count_live(aligned.valid) >= sensor_array(self.channels).min_channels
        return Block(aligned.start, plain_beam(aligned)[None], enough[None])

    def display_traces(self, timeline: Timeline, block: Block) -> list[DisplayTrace]:
        """Return the block's sensors reduced for display: at most MOST_SENSORS, taken evenly from all."""
        assert self.channels.array
        names, units = short_names(self.channels.array.ids), self.channels.units
        return [
            DisplayTrace(timeline, names[row], units).extended(self.packets(block, row))
            for row in range(0, len(names), -(-len(names) // MOST_SENSORS))
        ]

    def aligned_traces(self, timeline: Timeline, direction: Direction) -> tuple[list[DisplayTrace], list[DisplayTrace]]:
        """Return the sensors aligned on this direction, and their beam, reduced for display."""
        aligned = self.aligned((timeline.start, timeline.end), direction)
        beam = DisplayTrace(timeline, "beam", self.channels.units).extended(self.packets(self.beam(aligned)))
        return self.display_traces(timeline, aligned), [beam]

    def tracking_beam(self, span: Span, steers: Sequence[tuple[int, Direction]]) -> list[Packet]:
        """Return a beam that is steered to each arrival in turn. Until the first, it points at that one.

        Each beam fades into the next, since a step between them would show in a spectrogram as a precursor. At
        one point, the first sensor stands for the beam.
        """
        grid = self.channels.grid
        if self.is_one_point:
            return self.packets(self.block.between(*map(grid.index, span)))
        period = SECOND / self.channels.band[0] if self.channels.band else SECOND / grid.rate
        lead, fade = round(_TURN_PERIODS * period), max(round(_FADE_PERIODS * period * grid.rate / SECOND), 1)
        turns = [grid.index(max(time - lead, (earlier + time) // 2)) for (earlier, _), (time, _) in pairwise(steers)]
        start, stop = map(grid.index, span)
        whole = Block(start, np.zeros((1, stop - start), np.float32), np.ones((1, stop - start), bool))
        edges = pairwise([min([start, *turns]) - fade, *turns, max([stop, *turns]) + fade])
        for (begins, ends), (_, direction) in zip(edges, steers or [(0, Direction(0, 0))], strict=True):
            first, last = max(begins - fade // 2 - 1, start), min(ends + fade // 2 + 1, stop)
            if first < last and begins < ends:
                beam = self.beam(self._aligned(first, last, direction))
                across = np.clip((np.arange(first, last) - np.array([[begins], [ends]])) / fade, -0.5, 0.5)
                arriving, leaving = np.sin(np.pi * across) / 2  # The weights of all beams add up to 1.
                whole.samples[:, first - start : last - start] += (arriving - leaving) * beam.samples
                whole.valid[:, first - start : last - start] &= beam.valid
        return self.packets(whole) if start < stop else []

    def vespagram(self, timeline: Timeline, backazimuth: float, max_slowness: float) -> Vespagram:
        """Return the power of the beams along one back-azimuth, averaged over a period of the band's centre."""
        grid, (low, high) = self.channels.grid, self.channels.band or (1, 1)
        slownesses = np.linspace(0, max_slowness, _VESPAGRAM_BEAMS)
        beams = [self.beam(self.aligned((timeline.start, timeline.end), Direction(backazimuth, s))) for s in slownesses]
        power, length = np.vstack([each.samples for each in beams]).astype(float) ** 2, beams[0].length
        width = max(round(grid.rate / np.sqrt(low * high)), length // _VESPAGRAM_COLUMNS, 1)
        power = np.where(np.vstack([each.valid for each in beams]), uniform_filter1d(power, width), np.nan)
        count = min(length, _VESPAGRAM_COLUMNS)
        return Vespagram(power[:, ((np.arange(count) + 0.5) * length / count).astype(int)], slownesses, backazimuth)

    def chain(self, entry: Entry) -> Chain:
        chain = Chain(self.channels)
        try:
            chain.add(*Config({"chain": [entry]}).stages[0])
        except UserError as error:
            raise UserError(error.message.removeprefix("configuration, chain[0]").lstrip(".: ")) from None
        return chain

    def trace(self, entry: Entry, output: str) -> list[Packet]:
        products = _run(self.chain(entry), self.block)[output]
        blocks = [product for product in products if isinstance(product, Block)]
        return self.packets(Block.joined(blocks)) if blocks else []

    def slowness_map(self, span: Span, max_slowness: float) -> SlownessMap:
        """Return the Bartlett f-k spectrum of the span, computed by the `fk` stage."""
        grid, (low, high) = self.channels.grid, self.channels.band or (0, 0)
        start, stop = map(grid.index, span)
        if stop - start < _LEAST_PERIODS * grid.rate / low:
            raise UserError(
                f"the selection is too short. It must hold a period of {low:g} Hz, which is {1 / low:.3g} s."
            )
        crossing = sensor_array(self.channels).aperture * max_slowness
        longest = grid.samples(max(_WINDOW_PERIODS / high, 10 / low, 4 * crossing))
        snapshots = 1 if stop - start <= longest else -(-2 * (stop - start) // longest) - 1
        length = 2 * (stop - start) // (snapshots + 1)
        entry = {
            "name": "chosen_fk", "type": "fk", "window": length / grid.rate, "step": (stop - start) / grid.rate,
            "snapshots": snapshots, "max_slowness": max_slowness,
            "slowness_step": round(max_slowness / _NODES_TO_THE_EDGE, 12), "peaks": 2, "maps": True,
        }  # fmt: skip
        chain = self.chain(entry)
        # Windows fall on multiples of their step, so the samples are moved to where one takes in just this span.
        stage = chain.nodes[0].stage
        samples = self.during(start, start + stage.history + stage.lookahead + 1)
        found = _run(chain, Block(stop - start - stage.history, samples.samples, samples.valid))
        peaks, maps = (
            [row for rows in found[name] if not isinstance(rows, Block) for row in rows]
            for name in ("chosen_fk", "chosen_fk.maps")
        )
        if not (maps and peaks):
            raise UserError("too few sensors have data throughout that span.")
        table = chain.outputs["chosen_fk.maps"]
        assert isinstance(table, Table)
        return SlownessMap(maps[0]["power"], table.axes, f"{self.origin}, {low:.3g}-{high:.3g} Hz", peaks, entry)


def _run(chain: Chain, block: Block) -> dict[str, list[Product]]:
    products = chain.process(block) + chain.flush()
    return {output: [product for name, product in products if name == output] for output in chain.outputs}
