"""The picture of `init --network`: where the sites are, and the band that each got."""

import io
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from streamproc.starter.network.sites import FoundSite

_MOST_LABELS = 60
_COLOURS = {"seismic": "tab:blue", "infrasound": "tab:orange"}


def draw_sites(sites: Mapping[str, FoundSite], title: str) -> bytes:
    """Return a PNG. Arrays are circles and single stations triangles."""
    figure = Figure(figsize=(12, 7), layout="constrained")
    chart, bands = figure.subplots(1, 2, width_ratios=(2, 1))
    places = np.array([(s.sensors[0].entry.longitude, s.sensors[0].entry.latitude) for s in sites.values()], float)
    places[:, 0] = (places[:, 0] - places[0, 0] + 180) % 360 - 180 + places[0, 0]  # Across the date line.
    for row, (name, site) in enumerate(sites.items()):
        marker, label = ("o", f"{site.kind} array") if site.heard else ("^", f"{site.kind} station")
        chart.plot(*places[row], marker, color=_COLOURS[site.kind], label=label)
        bands.plot(site.advice.band, (row, row), color=_COLOURS[site.kind])
        if row < _MOST_LABELS:
            chart.annotate(name, places[row], xytext=(5, 3), textcoords="offset points", fontsize=8)
    marks = {line.get_label(): line for line in chart.lines}
    chart.legend(marks.values(), marks.keys())
    chart.set(xlabel="Longitude (degrees)", ylabel="Latitude (degrees)")
    chart.set_aspect(1 / max(np.cos(np.radians(places[:, 1].mean())), 0.1), adjustable="datalim")
    step = 1 + len(sites) // _MOST_LABELS
    bands.set(xscale="log", xlabel="Band (Hz)", ylim=(len(sites), -1))
    bands.set_yticks(range(0, len(sites), step), list(sites)[::step], fontsize=8)
    figure.suptitle(title)
    figure.savefig(drawn := io.BytesIO(), format="png", dpi=100)
    return drawn.getvalue()
