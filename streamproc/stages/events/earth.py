"""TauP's tables for an earth model, which take seconds to make and are kept beside the compiled kernels."""

import hashlib
from functools import cache, lru_cache
from importlib.metadata import version
from io import BytesIO
from pathlib import Path

import numpy as np

from streamproc.array import travel_times
from streamproc.array.sphere import Floats
from streamproc.theory import phases
from streamproc.theory.trials import Trials
from streamproc_kernels.cache import claim, read, write


@cache
def earth_tables(model: str) -> dict[str, Floats]:
    name = f"travel-times-{_digest(model)}"
    with claim(name):
        if (content := read(name)) is not None:
            return dict(np.load(BytesIO(content)))
        tables, file = phases.tabulate(model), BytesIO()
        np.savez(file, allow_pickle=False, **tables)
        write(name, file.getvalue())
        return tables


@lru_cache(4)
def trial_sources(model: str, nearest_km: float, farthest: float, crust: phases.Crust | None) -> Trials:
    return Trials(phases.trial_sources(earth_tables(model), nearest_km, farthest, crust))


def _digest(model: str) -> str:
    """Of all that the tables depend on. A model may be a file."""
    files = [Path(name) for name in (phases.__file__, travel_times.__file__, model) if Path(name).is_file()]
    content = b"".join(path.read_bytes() for path in files)
    return hashlib.sha256(f"{model} {version('obspy')}".encode() + content).hexdigest()[:16]
