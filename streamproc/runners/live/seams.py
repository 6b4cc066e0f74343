"""Where the output of a stage ends after an edit and that of its successor begins, so that nothing is given twice."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from streamproc.engine.data import Block, Channels, Output, Product
from streamproc.engine.node import Named
from streamproc.times import EARLIEST, LATEST


def part_between(product: Product, output: Output | None, start: int, stop: int) -> Product:
    """The samples or rows from one time up to another."""
    if isinstance(product, Block):
        assert isinstance(output, Channels)
        first = product.start if start == EARLIEST else output.grid.index(start)
        return product.between(first, product.stop if stop == LATEST else output.grid.index(stop))
    times = product["time"].astype(np.int64)
    return product[(times >= start) & (times < stop)]


@dataclass
class Seams:
    """Times, by the names of outputs."""

    starts: dict[str, int] = field(default_factory=dict)
    """What a stage gives before this, its predecessor has given."""
    reached: dict[str, int] = field(default_factory=dict)
    """Just after the last sample or row."""

    def of(self, is_chosen: Callable[[str], bool]) -> "Seams":
        return Seams(
            starts={name: time for name, time in self.starts.items() if is_chosen(name)},
            reached={name: time for name, time in self.reached.items() if is_chosen(name)},
        )

    def given_until(self, name: str) -> int:
        return max(self.starts.get(name, EARLIEST), self.reached.get(name, EARLIEST))

    def admit(self, products: Iterable[Named], outputs: Mapping[str, Output]) -> Iterator[Named]:
        for name, product in products:
            output = outputs.get(name)
            if name in self.starts:
                product = part_between(product, output, self.starts[name], LATEST)
            if isinstance(product, Block) and isinstance(output, Channels) and product.length:
                self.reached[name] = output.grid.time(product.stop)
            elif not isinstance(product, Block) and len(product):
                self.reached[name] = int(product["time"][-1].astype(np.int64)) + 1
            elif name in self.starts:
                continue
            yield name, product
