"""A dense array's image on a plot, made anew for the plot's pixels and the distances in view."""

from functools import cache
from typing import Any

import numpy as np
from bokeh.core.property.descriptors import UnsetValueError
from bokeh.models import ColumnDataSource, HoverTool, LinearColorMapper
from matplotlib import colormaps
from matplotlib.colors import to_hex

from streamproc.report.loading.closeups import WaveImage
from streamproc.report.loading.distance_image import NO_DATA, DistanceImage
from streamproc.times import SECOND
from streamproc.viewer.drawing import colour_key, set_range

_UNSEEN_SIZE = (600, 260)  # Until the browser has laid the plot out.
_SETTLE_MS = 80
_MOST_MOVEOUT_POINTS = 1000


class ImagePanel:
    """Draws on `plot`, with distance downward, and says in the text box `note` what it shows."""

    def __init__(self, plot: Any, note: Any) -> None:
        self._plot, self._note, self._changes = plot, note, 0
        self._wave: WaveImage | None = None
        self._zero, self._unit = 0, SECOND
        self._drawn: tuple[object, ...] = ()
        self._limits = (0.0, 0.0)
        self._source = ColumnDataSource({key: [] for key in ("image", "x", "y", "dw", "dh")}, name=f"{plot.name} image")
        self._colours: Any = LinearColorMapper(palette=[NO_DATA], nan_color=NO_DATA)
        drawn = plot.image("image", "x", "y", "dw", "dh", source=self._source, color_mapper=self._colours)
        self._moveout = ColumnDataSource({"x": [], "y": []}, name=f"{plot.name} moveout")
        plot.line("x", "y", source=self._moveout, color="white", line_width=3, line_dash=[7, 7])
        plot.line("x", "y", source=self._moveout, color="black", line_width=1.3, line_dash=[7, 7])
        self._hover: Any = HoverTool(renderers=[drawn], tooltips=[])
        plot.add_tools(self._hover)
        plot.background_fill_color, plot.grid.visible, self._key = NO_DATA, False, colour_key(plot)
        for model, names in ((plot, ("inner_width", "inner_height")), (plot.y_range, ("start", "end"))):
            for name in names:
                model.on_change(name, lambda attr, old, new: self._changed())

    def show(self, wave: WaveImage | None, zero: int, unit: int, onset: int | None = None) -> None:
        """Show an image on an axis that counts `unit`s of nanoseconds from `zero`, with the moveout of any `onset`."""
        self._wave, self._zero, self._unit, self._drawn = wave, zero, unit, ()
        self._note.text, self._moveout.data = "", {"x": [], "y": []}
        if not wave:
            return
        axis = wave.field.channels.layout.axis(wave.backazimuth)
        if axis.limits != self._limits:
            # The range must never be outside its bounds, or the browser would send back one that it had mended.
            self._limits, self._plot.y_range.bounds = axis.limits, None
            self.show_all()
            self._plot.y_range.bounds = axis.limits
        if wave.delays is not None:  # A selection has no onset, so its moveout goes through its start.
            places, delays = axis.curve(wave.delays)
            kept = (np.arange(len(places)) % -(-len(places) // _MOST_MOVEOUT_POINTS) == 0) | np.isnan(places)
            self._moveout.data = {"x": ((onset or zero) - zero + delays[kept] * SECOND) / unit, "y": places[kept]}
        self._draw()

    def show_all(self) -> None:
        if self._wave:
            set_range(self._plot.y_range, *self._limits[::-1])

    def _changed(self) -> None:
        """Draw once the plot is at rest. A drag moves it many times."""
        self._changes = change = self._changes + 1

        def if_at_rest() -> None:
            if change == self._changes:
                self._draw()

        if document := self._plot.document:
            document.add_timeout_callback(if_at_rest, _SETTLE_MS)

    def _draw(self) -> None:
        plot = self._plot
        try:
            size = (plot.inner_width, plot.inner_height) if plot.inner_width and plot.inner_height else _UNSEEN_SIZE
        except UnsetValueError:
            size = _UNSEEN_SIZE
        near, far = sorted((plot.y_range.start, plot.y_range.end))
        if not self._wave or near == far or self._drawn == (size, near, far):
            return
        self._drawn = size, near, far
        image = DistanceImage.of(self._wave.field, size, self._wave.backazimuth, (near, far))
        start, end = ((time - self._zero) / self._unit for time in (image.timeline.start, image.timeline.end))
        low, high = image.limits
        self._colours.update(palette=_palette(image.colours), low=low, high=high)
        self._source.data = {
            "image": [image.pixels],
            "x": [start],
            "y": [near],
            "dw": [end - start],
            "dh": [far - near],
        }
        self._key.text = (
            f"0 to {high:.0f} dB" if image.is_energy else f"Purple {low:.2g} to orange {high:.2g} {image.unit}"
        )
        self._note.text, plot.yaxis.axis_label = image.note, image.axis.title
        digits = "0.0" if image.axis.unit == "m" else "0.000"
        self._hover.tooltips = [(image.axis.label, f"$y{{{digits}}} {image.axis.unit}"), (image.unit, "@image")]


@cache
def _palette(name: str) -> list[str]:
    return [to_hex(colour) for colour in colormaps[name](np.linspace(0, 1, 255))]
