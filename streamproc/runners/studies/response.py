"""`analyze response`: what an array can resolve, and where it aliases."""

import numpy as np

from streamproc.array.geometry import SensorArray
from streamproc.array.plane import SlownessPlane
from streamproc.errors import UserError
from streamproc.report.response import draw_response
from streamproc.runners.studies.study import Study
from streamproc.theory.response import limits

_MOST_LOBES = 40  # How many main lobes wide the search for aliases may be.


def study_response(array: SensorArray, band: tuple[float, float] | None, max_slowness: float | None) -> Study:
    if len(array) < 2:
        raise UserError("an array response needs two or more sensors.")
    plane = SlownessPlane(array)
    distances = (np.hypot(*(plane.positions - position).T) for position in plane.positions)
    nearest, farthest = np.array([(row[row > 0].min(), row.max()) for row in distances]).T
    spacing, aperture = float(np.median(nearest)), float(farthest.max())
    found = limits(plane.positions, min(2 / spacing, _MOST_LOBES / aperture))
    numbers: dict[str, object] = {
        "kind": plane.kind,
        "sensors": len(array),
        "aperture_km": aperture,
        "spacing_km": spacing,
        "width_cycles_per_km": [found.narrowest, found.widest],
        "alias_cycles_per_km": found.alias,
        "searched_cycles_per_km": found.searched,
        "sidelobe": found.sidelobe,
    }
    has_alias = np.isfinite(found.alias)
    summary = [
        f"A {plane.kind} array of {len(array)} sensors: aperture {aperture:.3g} km, typical spacing {spacing:.3g} km.",
        f"Resolution: the main lobe is {found.narrowest:.3g} to {found.widest:.3g} cycles/km wide at half power.",
        f"Aliasing: the nearest lobe of half power is at {found.alias:.3g} cycles/km."
        if has_alias
        else f"Aliasing: no lobe reaches half power within {found.searched:.3g} cycles/km.",
        f"The highest sidelobe within that has {found.sidelobe:.0%} of the peak's power.",
    ]
    if band:
        clear = min(found.alias, found.searched) / 2 / band[1]
        resolution = [found.widest / frequency for frequency in band]
        numbers |= {"band": band, "slowness_resolution": resolution, "alias_free_slowness": clear}
        summary += [
            f"Two waves must differ by {resolution[0]:.3g} s/km at {band[0]:g} Hz, "
            f"and {resolution[1]:.3g} s/km at {band[1]:g} Hz.",
            f"At {band[1]:g} Hz a search is free of aliases out to {'' if has_alias else 'at least '}{clear:.3g} s/km. "
            "A broad band weakens aliases beyond that.",
        ]
        max_slowness = max_slowness or 3 * found.narrowest / band[0]
    return Study("response", summary, numbers, draw_response(plane, found, band, max_slowness))
