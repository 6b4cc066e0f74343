"""Lines as the `d` of an SVG path, in few bytes."""

import numpy as np

from streamproc.report.plots.event_map import Points


def svg_path(points: Points) -> str:
    """Return the lines through these points, x + iy, in whole steps from one to the next. NaN breaks a line."""
    is_drawn, parts = np.isfinite(points), []
    edges = np.flatnonzero(np.diff(is_drawn, prepend=False, append=False)).reshape(-1, 2)
    for first, stop in edges.tolist():
        line = np.column_stack([points.real[first:stop], points.imag[first:stop]]).round().astype(np.int64)
        steps = np.diff(line, axis=0)
        if len(steps := steps[steps.any(axis=1)]):
            parts.append(f"M{line[0, 0]} {line[0, 1]}l" + " ".join(map(str, steps.ravel().tolist())))
    return "".join(parts).replace(" -", "-")
