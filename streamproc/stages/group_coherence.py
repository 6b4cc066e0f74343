"""The `group_coherence` stage: canonical coherence between two groups of sensors (Burg and Alam 1968)."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator

from streamproc.engine.data import Block, Channels, Product, Rows, Table, zero_to_one
from streamproc.engine.stage import MAIN, Window
from streamproc.errors import UserError, listing, log, within
from streamproc.options import Patterns
from streamproc.stages.fourier.averages import AveragingOptions, AveragingStage, joined
from streamproc.stages.learning.channel_filters import add_up, filter_each
from streamproc.theory.coherence import GroupFilters, at_sensor_level, chance_coherence, group_filters
from streamproc.theory.noise import NoiseModel, Sensors
from streamproc.theory.spectra import Floats, Spectra, centred_taps, is_singular

FILTERS = "filters"
TRACES = ("reference", "prediction", "minimum_power")


def _two_groups(value: object) -> object:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError('give two lists of channel patterns, as in [["YKB*"], ["YKR*"]]')
    if not all(value):
        raise ValueError("a group is empty; give each at least one channel pattern")
    return value


class GroupCoherenceOptions(AveragingOptions):
    """The highest coherence between any filtered sum of one group of sensors and any of another."""

    groups: Annotated[tuple[Patterns, Patterns], BeforeValidator(_two_groups)]
    """Two lists of channel patterns. The second group predicts the first."""
    traces: bool = True
    """Also write the traces `name.reference`, `name.prediction` and `name.minimum_power`."""
    filters: bool = False
    """Also write the filters G and H, as the output `name.filters`."""
    noise: NoiseModel | None = None
    """A noise model, whose own group coherence is then written beside the measured one, as the column `model`."""


class GroupCoherence(AveragingStage[GroupCoherenceOptions]):
    """Solves for the two groups' filters in each window, and writes their coherence and their traces."""

    options_model = GroupCoherenceOptions
    examples = [{"groups": [["S00[0-2]"], ["S00[3-7]"]], "band": [1, 3], "window": 20, "step": 50, "filters": True}]

    def __init__(self, options: GroupCoherenceOptions, source: Channels) -> None:
        self.groups = _choose_groups(options, source)
        sizes = [len(group) for group in self.groups]
        super().__init__(options, source, segments=max(3 * sum(sizes), 15))
        if self.snapshots.count <= sum(sizes):
            least = (sum(sizes) + 2) * self.snapshots.length / source.grid.rate / 2
            raise UserError(
                f"the spectral matrix would be singular: the window holds {self.snapshots.count} segments, and "
                f"{sum(sizes)} sensors need more. Make it {least:g} s at the least, and better three times that.",
                "window",
            )
        self._modes = min(sizes)
        self._eigenvalues = [f"eigenvalue_{number + 1}" for number in range(self._modes)]
        columns = {"frequency": float, "coherence": float, "chance": float, "channels": int}
        columns |= dict.fromkeys(self._eigenvalues + ["model"] * bool(options.noise), float)
        self.outputs[MAIN] = self._table = Table(
            columns, ranges=zero_to_one(*columns.keys() - {"frequency", "channels"}), kind="spectra"
        )
        self._model = self._model_matrices(options.noise) if options.noise else None
        # The last axis is the real and the imaginary part.
        shapes = {name: np.dtype((float, (size, self._modes, 2))) for name, size in zip("gh", sizes, strict=True)}
        self._filters = Table({"frequency": np.dtype(float), **shapes}, ("npy",), kind="other")
        if options.filters:
            self.outputs[FILTERS] = self._filters
        if options.traces:
            self.outputs |= dict.fromkeys(TRACES, source.filtered(self.band).trace())
            self.history += self.step
            self.lookahead += self.step
        self.state["warned"] = np.zeros(1, bool)

    def _model_matrices(self, noise: NoiseModel) -> Spectra:
        assert self.source.array
        matrices = noise.crosspower(Sensors.of(self.source.array), self.frequencies)
        if any(is_singular(matrices[:, group[:, None], group]).any() for group in self.groups):
            raise UserError("the model's spectral matrix is singular. Give it a `white` part, such as 0.01.", "noise")
        return matrices

    def modelled(self, live: NDArray[np.bool_]) -> Floats:
        """Return the model's eigenvalues for the live sensors, (frequencies, modes). NaN with no model."""
        if self._model is None:
            return np.full((len(self.frequencies), 1), np.nan)
        return np.nan_to_num(self.solve(self._model, live).eigenvalues)

    def solve(self, matrices: Spectra, live: NDArray[np.bool_]) -> GroupFilters:
        """Return the group filters, with zeros for the sensors that are not live.

        Raises UserError if the live ones allow no answer.
        """
        alive = [live[group] for group in self.groups]
        for name, group, flags in zip(("first", "second"), self.groups, alive, strict=True):
            if not flags.any():
                raise UserError(f"no sensor of the {name} group has data.")
            if (singular := is_singular(matrices[:, group[flags][:, None], group[flags]])).any():
                raise UserError(
                    f"the {name} group's spectral matrix is singular at {self.frequencies[singular][0]:.3g} Hz: "
                    "a channel repeats others, or that frequency was filtered out. Mend the group or the band."
                )
        rows = np.concatenate(self.groups)[np.concatenate(alive)]
        matrices = matrices[:, rows[:, None], rows]
        found = at_sensor_level(group_filters(matrices, int(alive[0].sum())), matrices)
        modes = found.eigenvalues.shape[1]
        eigenvalues = np.full((len(matrices), self._modes), np.nan)
        eigenvalues[:, :modes] = found.eigenvalues
        g, h = (np.zeros((len(matrices), len(group), self._modes), complex) for group in self.groups)
        g[:, alive[0], :modes], h[:, alive[1], :modes] = found.reference, found.prediction
        return GroupFilters(eigenvalues, g, h)

    def rows(self, centre: int, found: GroupFilters, live: NDArray[np.bool_], freedom: float) -> dict[str, Rows]:
        times, sizes = self.times(centre, len(self.frequencies)), [int(live[group].sum()) for group in self.groups]
        results = {
            MAIN: self._table.rows(
                times, frequency=self.frequencies, coherence=found.eigenvalues[:, 0], channels=sum(sizes),
                chance=chance_coherence(freedom, *sizes), model=self.modelled(live)[:, 0],
                **dict(zip(self._eigenvalues, found.eigenvalues.T, strict=True)),
            )
        }  # fmt: skip
        if self.options.filters:
            g, h = (np.stack([each.real, each.imag], axis=-1) for each in (found.reference, found.prediction))
            results[FILTERS] = self._filters.rows(times, frequency=self.frequencies, g=g, h=h)
        return results

    def process(self, window: Window) -> dict[str, Product]:
        start, stop, step = window.start, window.start + window.length, self.step
        reach = step - 1 if self.options.traces else 0
        tables, sums, shares = [], np.zeros((2, window.length)), np.zeros(window.length)
        for centre in range(start - reach + (reach - start) % step, stop + reach, step):
            matrices, live = self.matrices(window, centre)
            if not all(live[group].any() for group in self.groups):
                continue
            try:
                found = self.solve(matrices, live)
            except UserError as error:  # A stream goes on: the fault may pass.
                if not self.state["warned"][0]:
                    log.warning(f"{self.options.name}: windows are left out because {error.message}")
                self.state["warned"][0] = True
                continue
            if start <= centre < stop:
                tables.append(self.rows(centre, found, live, self.freedom))
            if self.options.traces:  # Each window's filters fade in and out between its neighbours' centres.
                first, last = max(centre - reach, start), min(centre + reach + 1, stop)
                used = np.concatenate([group[live[group]] for group in self.groups])
                share = 1 - np.abs(np.arange(first, last) - centre) / step
                share *= window.whole.between(first, last).valid[used].all(axis=0)
                sums[:, first - start : last - start] += share * self._filter(window, found, first, last)
                shares[first - start : last - start] += share
        results: dict[str, Product] = {**joined(tables)}
        if self.options.traces:
            reference, prediction = sums / np.where(shares > 0, shares, 1)
            for key, trace in zip(TRACES, (reference, prediction, reference - prediction), strict=True):
                results[key] = window.block(trace.astype(np.float32), shares > 0)
        return results

    def _filter(self, window: Window, found: GroupFilters, first: int, stop: int) -> Floats:
        """Return the outputs of the filters g and h between two grid indices."""
        length, outputs = self.snapshots.length, []
        part = window.whole.between(first - length // 2, stop + length // 2 - 1)
        for group, filters in zip(self.groups, (found.reference, found.prediction), strict=True):
            weights = np.zeros((length // 2 + 1, len(group)), complex)
            weights[self.bins] = filters[:, :, 0]
            channels = Block(part.start, part.samples[group], part.valid[group])
            outputs.append(add_up(filter_each(channels, centred_taps(weights, length), first, stop)))
        return np.array(outputs)


def _choose_groups(options: GroupCoherenceOptions, source: Channels) -> list[NDArray[np.int64]]:
    if source.array is None:
        raise UserError("this stage needs sensor channels, but its input is a finished trace.", "input")
    groups = []
    for position, patterns in enumerate(options.groups):
        with within("groups", position):
            groups.append(np.array(source.array.matching(patterns)))
    if shared := [source.array.ids[row] for row in np.intersect1d(groups[0], groups[1])]:
        raise UserError(f"the groups overlap in {listing(shared)}. Put each sensor in only one.", "groups")
    return groups
