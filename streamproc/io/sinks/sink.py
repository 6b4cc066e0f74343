"""The contract between a runner and a sink."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from streamproc.engine.data import Product

ProductType = TypeVar("ProductType", bound=Product)


class Sink(ABC, Generic[ProductType]):
    """Takes one output's blocks or rows, in time order."""

    @abstractmethod
    def write(self, product: ProductType) -> None: ...

    def flush(self) -> None:
        """Write whatever is still held."""


NamedSink = tuple[str, Sink[Any]]
"""A sink, with the name of the output that it takes."""
