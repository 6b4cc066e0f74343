"""Whether `fk` finds the same peak when it searches part of its grid as when it makes the whole map."""

import numpy as np

from tests.support import make_chain, run, whole

# Beside what `init` takes from each array's size: wide bands, in which sidelobes are many and narrow.
WIDE = {
    "yka": {"band": [1, 5.7], "max_slowness": 0.14, "slowness_step": 0.0028, "window": 6.4},
    "grf": {"band": [0.2, 1], "max_slowness": 0.12},
    "brp": {"band": [1, 10], "max_slowness": 4},
    "kenai": {"band": [0.5, 8], "max_slowness": 4},
    "rutford": {"band": [10, 150], "max_slowness": 0.6},
    "forge": {"band": [5, 20], "max_slowness": 0.5},
    "ktk": {"band": [2, 16], "max_slowness": 0.5},
    "wghs": {"band": [3, 12], "max_slowness": 6},
}


def settings(name, recording):
    advice = recording.advice()
    return [{"band": list(advice.band), "max_slowness": advice.max_slowness}, WIDE[name]]


def scan(recording, options, windows, maps):
    """The rows of about so many windows."""
    step = max(recording.samples.shape[1] // windows, 1) / recording.rate
    stages = {"type": "bandpass", "band": options["band"]}, {"type": "fk", **options, "step": step, "maps": maps}
    chain = make_chain(*stages, array=recording.array, rate=recording.rate)
    return run(chain, whole(recording.samples, start=recording.start))["fk"]


def are_same(found, expected, max_slowness):
    """Within a ten-thousandth of the grid's reach, which is a hundredth of a step or so."""
    first, second = (
        rows["slowness"] * np.exp(1j * np.radians(np.nan_to_num(rows["backazimuth"]))) for rows in (found, expected)
    )
    return np.abs(first - second) < 1e-4 * max_slowness
