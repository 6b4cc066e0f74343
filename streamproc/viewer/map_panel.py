"""The map of a network's or a located folder: all its events, its sites, or one event with its bearings."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.events import RangesUpdate
from bokeh.layouts import column
from bokeh.models import ColumnDataSource, HoverTool, RadioButtonGroup, Range1d, TapTool

from streamproc.report.plots.event_map import ANTIPODE_KM, Points
from streamproc.report.plots.map_furniture import furniture
from streamproc.report.plots.network_map import Mark, NetworkMap, View
from streamproc.viewer.drawing import BLUE, GREY, RED, panel, set_range

_ALL, _SITES, _EVENT, _ELLIPSE = _SCALES = ("All", "Sites", "Event", "Ellipse")
_PALE, _ORANGE, _TEAL, _INK = "#9aa3ae", "#b45f06", "#0b7f7a", "#1c2430"
_MARKS = {
    "array": ("diamond", 15, BLUE),
    "station": ("triangle", 11, BLUE),
    "microphones": ("square", 9, _TEAL),
    "target": ("cross", 15, _ORANGE),
    "epicentre": ("circle", 8, RED),
}
"""Each kind's marker, its pixels and its colour."""
_LINES = {"bearing": BLUE, "unused": GREY, "radius": _ORANGE, "ellipse": RED}
_LABELS = {"degrees": (GREY, "9px"), "target": (_ORANGE, "10px")}
_COLUMNS = {
    "graticule": "x y", "coasts": "x y", "scale": "x y text", "chosen": "x y", "fills": "xs ys colour alpha",
    "outlines": "xs ys colour dash", "marks": "x y marker size colour fill name id", "names": "x y text colour size",
}  # fmt: skip
_LEAST_KM = 0.01


def _xy(points: Points) -> dict[str, Any]:
    return {"x": points.real.copy(), "y": points.imag.copy()}


def _xs_ys(lines: list[Points]) -> dict[str, Any]:
    return {"xs": [each.real.copy() for each in lines], "ys": [each.imag.copy() for each in lines]}


class MapPanel:
    """The map, at the scale that the analyst chose. `on_choose` is called with the id of an event that is clicked."""

    def __init__(self, on_choose: Callable[[str], None]) -> None:
        self._on_choose = on_choose
        self._network: NetworkMap | None = None
        self._event: NetworkMap | None = None
        self._drawn: NetworkMap | None = None
        self._chosen, self._view, self._is_moved = "", View(0, 1), False
        limits = {"min_interval": _LEAST_KM, "max_interval": 2.1 * ANTIPODE_KM}
        # The frame is square and both axes zoom together, so that an ellipse keeps its shape.
        self._plot = plot = panel(
            "network", 400, x_range=Range1d(-1, 1, **limits), y_range=Range1d(-1, 1, **limits), width=400,
            sizing_mode="scale_width", tools="pan,wheel_zoom", active_scroll="wheel_zoom", min_border=1,
            min_border_left=1, min_border_right=1, min_border_top=1,
        )  # fmt: skip
        plot.axis.visible = plot.grid.visible = False
        plot.on_event(RangesUpdate, self._moved)
        self._sources: dict[str, Any] = {
            name: ColumnDataSource({key: [] for key in keys.split()}, name=name) for name, keys in _COLUMNS.items()
        }
        self._add_glyphs()
        self._scale: Any = RadioButtonGroup(labels=list(_SCALES), active=0, margin=(0, 0, 4, 0))
        self._scale.on_change("active", lambda attr, old, new: self._draw(is_refitted=True))
        self.layout = column(self._scale, plot, sizing_mode="stretch_width")

    def _add_glyphs(self) -> None:
        plot, sources = self._plot, self._sources
        plot.line("x", "y", source=sources["graticule"], color="#e1e5eb")
        plot.line("x", "y", source=sources["coasts"], color=_PALE, line_width=0.7)
        plot.patches("xs", "ys", source=sources["fills"], fill_color="colour", fill_alpha="alpha", line_color=None)
        plot.multi_line("xs", "ys", source=sources["outlines"], color="colour", line_dash="dash", alpha=0.8)
        marks = plot.scatter(
            "x", "y", source=sources["marks"], marker="marker", size="size", line_color="colour", fill_color="fill",
            line_width=1.4, nonselection_alpha=1,
        )  # fmt: skip
        plot.scatter("x", "y", source=sources["chosen"], size=16, fill_color=None, line_color=_INK, line_width=1.5)
        plot.text(
            "x", "y", "text", source=sources["names"], text_color="colour", text_font_size="size", text_align="center",
            text_baseline="middle",
        )  # fmt: skip
        plot.line("x", "y", source=sources["scale"], color=_INK, line_width=2)
        plot.text("x", "y", "text", source=sources["scale"], text_font_size="11px", text_color=_INK, y_offset=-3)
        plot.add_tools(TapTool(renderers=[marks]), HoverTool(renderers=[marks], tooltips="@name"))
        sources["marks"].selected.on_change("indices", lambda attr, old, new: self._tapped(new))

    def show(self, network: NetworkMap, event: NetworkMap | None, chosen: str) -> None:
        """Draw the network's map or, if the analyst wants that and there is one, the map of the `chosen` event."""
        is_other = chosen != self._chosen and _SCALES[self._scale.active] in (_EVENT, _ELLIPSE)
        self._network, self._event, self._chosen = network, event, chosen
        self._draw(is_refitted=is_other or not self._is_moved)

    def _draw(self, is_refitted: bool) -> None:
        if not self._network:
            return
        scale, earlier = _SCALES[self._scale.active], self._drawn
        self._drawn = found = self._event if self._event and scale in (_EVENT, _ELLIPSE) else self._network
        if not earlier or earlier.marks is not found.marks:
            self._show_marks(found.marks)
        lines = [each for each in found.outlines if each.kind in _LINES]
        self._sources["outlines"].data = _xs_ys([each.points for each in lines]) | {
            "colour": [_LINES[each.kind] for each in lines],
            "dash": ["dashed" if each.kind == "unused" else "solid" for each in lines],
        }
        filled = [each for each in found.outlines if each.is_filled]
        self._sources["fills"].data = _xs_ys([each.points for each in filled]) | {
            "colour": [_LINES.get(each.kind, BLUE) for each in filled],
            "alpha": [0.12 if each.kind == "ellipse" else 0.07 for each in filled],
        }
        ringed = [each.at for each in found.marks if each.id and each.id == self._chosen and found is self._network]
        self._sources["chosen"].data = _xy(np.array(ringed, complex))
        if is_refitted or not earlier or earlier.centre != found.centre:
            self._view, self._is_moved = self._fitted(found, scale), False
            middle, radius = self._view
            set_range(self._plot.x_range, middle.real - radius, middle.real + radius)
            set_range(self._plot.y_range, middle.imag - radius, middle.imag + radius)
        self._show_furniture(found)

    def _fitted(self, found: NetworkMap, scale: str) -> View:
        if found is self._event:
            return found.close_view() if scale == _ELLIPSE else found.whole_view(only_used=True)
        return found.sites_view() if scale == _SITES else found.whole_view()

    def _show_marks(self, marks: list[Mark]) -> None:
        colours = [_PALE if each.state in ("left-out", "rejected") else _MARKS[each.kind][2] for each in marks]
        self._sources["marks"].data = _xy(np.array([each.at for each in marks], complex)) | {
            "marker": [_MARKS[each.kind][0] for each in marks],
            "size": [_MARKS[each.kind][1] for each in marks],
            "colour": colours,
            "fill": [
                "white" if m.state in ("silent", "provisional") else c for m, c in zip(marks, colours, strict=True)
            ],
            "name": [each.name or each.id for each in marks],
            "id": [each.id for each in marks],
        }

    def _show_furniture(self, found: NetworkMap) -> None:
        extras = furniture(found, self._view)
        if (sizes := [extras.mark_size * _MARKS[each.kind][1] for each in found.marks]) != self._sources["marks"].data[
            "size"
        ]:
            self._sources["marks"].data["size"] = sizes
        styles = [_LABELS.get(each.kind, (_INK, "10px")) for each in extras.labels]
        self._sources["graticule"].data, self._sources["coasts"].data = _xy(extras.graticule), _xy(extras.coasts)
        self._sources["scale"].data = _xy(extras.scale_bar) | {"text": [extras.scale_text, ""]}
        self._sources["names"].data = _xy(np.array([each.at for each in extras.labels], complex)) | {
            "text": [each.text for each in extras.labels],
            "colour": [colour for colour, _ in styles],
            "size": [size for _, size in styles],
        }

    def _moved(self, event: Any) -> None:
        if self._drawn and event.x1 > event.x0:
            middle = complex(event.x0 + event.x1, event.y0 + event.y1) / 2
            self._view, self._is_moved = View(middle, (event.x1 - event.x0) / 2), True
            self._show_furniture(self._drawn)

    def _tapped(self, indices: list[int]) -> None:
        source = self._sources["marks"]
        names = [name for place in indices if place < len(source.data["id"]) and (name := source.data["id"][place])]
        source.selected.indices = []
        if names:  # Of events that overlap, each click takes the next.
            self._on_choose(names[(names.index(self._chosen) + 1) % len(names) if self._chosen in names else 0])
