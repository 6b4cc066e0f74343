"""Painting a page's plots once for many changes."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from bokeh.core.properties import Bool
from bokeh.model import DataModel
from bokeh.models import CustomJS

_HOLD = """
if (cb_obj.is_held) cb_obj.plots = Bokeh.index.roots.filter(view => view.pause)
for (const plot of cb_obj.plots ?? []) cb_obj.is_held ? plot.pause() : plot.unpause()
"""


class PaintSwitch(DataModel):  # type: ignore[misc]
    """Whether the plots wait."""

    is_held = Bool(False)


class Painting:
    """A hold on the plots that are roots of a page, which must have `model` as a tag.

    Bokeh sends each change alone, and the browser would paint between them: on average 2.5 times a plot for one row.
    """

    def __init__(self) -> None:
        self.model: Any = PaintSwitch()
        self.model.js_on_change("is_held", CustomJS(code=_HOLD))

    @contextmanager
    def held(self) -> Iterator[None]:
        self.model.is_held = True
        try:
            yield
        finally:
            self.model.is_held = False
