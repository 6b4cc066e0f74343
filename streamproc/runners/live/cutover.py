"""Cut-over times: where a stage's output ends after an edit and its successor's begins, so nothing repeats."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamproc.engine.data import Block, Channels, Output, Product, Rows
from streamproc.engine.node import NamedProduct
from streamproc.errors import log
from streamproc.io.sources.source import Span
from streamproc.times import EARLIEST, LATEST, SECOND, format_time

_ROUNDING = 1e-3  # Of a duration, so that a row which begins where the last one ends is not taken to overlap it.
_NOTABLE_SHARE = 0.1  # Of a row that is left out: the log tells if more than this lay beyond the cut-over.


def part_between(product: Product, output: Output | None, start: int, stop: int) -> Product:
    """Return a product's samples or rows from one time up to another."""
    if isinstance(product, Block):
        assert isinstance(output, Channels)
        first = product.start if start == EARLIEST else output.grid.index(start)
        return product.between(first, product.stop if stop == LATEST else output.grid.index(stop))
    times = product["time"].astype(np.int64)
    return product[(times >= start) & (times < stop)]


def spans_of(rows: Rows) -> list[Span]:
    """Return each row's span. One with a `duration`, such as a detection, lasts that long; any other is an instant."""
    times = rows["time"].astype(np.int64)
    seconds = np.nan_to_num(rows["duration"]) if "duration" in (rows.dtype.names or ()) else np.zeros(len(rows))
    return list(zip(times.tolist(), (times + np.rint(seconds * float(SECOND)).astype(np.int64)).tolist(), strict=True))


def cutover_between(earliest: int, covered: int, flushed: Sequence[Span], coming: Sequence[Span]) -> tuple[int, int]:
    """Return the times before which the predecessor's `flushed` rows are written, and from which the successor's are.

    The successor takes over at the first of its `coming` rows that is mostly after the time `covered` by written ones.
    Where one of them has begun too early, the predecessor sees that stretch out.
    """
    cutover = earliest
    for start, stop in coming:
        if start >= cutover and (start + stop) // 2 >= covered:
            return min([cutover, *(first for first, last in flushed if (first + last) // 2 > start)]), cutover
        cutover = max(cutover, start + 1, stop - round(_ROUNDING * (stop - start)))
    return cutover, cutover


@dataclass
class Cutovers:
    """The cut-over time of each output, and how far it has been written. A checkpoint's note has them as `seams`."""

    starts: dict[str, int] = field(default_factory=dict)
    """The time at which each output was taken over. What a stage gives before it, its predecessor has given."""
    reached: dict[str, int] = field(default_factory=dict)
    """The time just after each output's last sample or row."""
    covered: dict[str, int] = field(default_factory=dict)
    """The time at which each table's rows end, with their durations."""

    def of(self, is_chosen: Callable[[str], bool]) -> "Cutovers":
        return Cutovers(
            starts={name: time for name, time in self.starts.items() if is_chosen(name)},
            reached={name: time for name, time in self.reached.items() if is_chosen(name)},
            covered={name: time for name, time in self.covered.items() if is_chosen(name)},
        )

    def given_until(self, name: str) -> int:
        return max(self.starts.get(name, EARLIEST), self.reached.get(name, EARLIEST))

    def admit(self, products: Iterable[NamedProduct], outputs: Mapping[str, Output]) -> Iterator[NamedProduct]:
        for name, product in products:
            output = outputs.get(name)
            if name in self.starts:
                self._warn_of_straddling_rows(name, product)
                product = part_between(product, output, self.starts[name], LATEST)
            if isinstance(product, Block) and isinstance(output, Channels) and product.length:
                self.reached[name] = output.grid.time(product.stop)
            elif not isinstance(product, Block) and len(product):
                self.reached[name] = int(product["time"][-1].astype(np.int64)) + 1
                if "duration" in (product.dtype.names or ()):
                    self.covered[name] = max(self.covered.get(name, EARLIEST), *(end for _, end in spans_of(product)))
            elif name in self.starts:
                continue
            yield name, product

    def _warn_of_straddling_rows(self, name: str, product: Product) -> None:
        cutover = max(self.starts[name], self.covered.get(name, EARLIEST))
        for start, stop in () if isinstance(product, Block) else spans_of(product):
            if start < self.starts[name] and stop - cutover > _NOTABLE_SHARE * (stop - start):
                log.warning(
                    f"{name}: a signal that began at {format_time(start)}, before the edit, went on until "
                    f"{format_time(stop)}. It has no row of its own after {format_time(cutover)}."
                )
