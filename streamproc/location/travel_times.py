"""TauP's tables for an earth model, which take seconds to make.

Those of the usual model come with the package. Others are kept beside the compiled kernels.
"""

import hashlib
from functools import cache, lru_cache
from importlib.metadata import version
from io import BytesIO
from pathlib import Path

import numpy as np

from streamproc.array import taup
from streamproc.array.sphere import Floats
from streamproc.location import phases
from streamproc.location.source_grid import Trials
from streamproc_kernels.cache import claim, read, write

USUAL_MODEL = "ak135"
_USUAL_TABLES = Path(__file__).with_name(f"{USUAL_MODEL}.npz")


def write_usual_tables() -> None:
    """`make tables`. Single precision holds a time to 0.1 ms, at half the size."""
    tables = phases.tabulate(USUAL_MODEL)
    stored = {name: table.astype(np.float32) if table.ndim == 3 else table for name, table in tables.items()}
    np.savez_compressed(_USUAL_TABLES, allow_pickle=False, **stored)


@cache
def earth_tables(model: str) -> dict[str, Floats]:
    if model == USUAL_MODEL:
        with np.load(_USUAL_TABLES) as stored:
            return {name: table.astype(float) for name, table in stored.items()}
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


@lru_cache(32)
def echoes(model: str, distance: float, depth: float) -> Floats:
    """Delays after P and slownesses, (2, ECHOES, distances). A lone P's distance is rough, so those near it count."""
    distances = phases.DISTANCES[np.abs(phases.DISTANCES - distance) < 6]
    where, tables = (distances, np.full(len(distances), depth)), earth_tables(model)
    found = np.stack([phases.curves(tables, phase, *where) for phase in phases.ECHOES], axis=1)
    found[0] -= phases.curves(tables, phases.FAR_PHASES[0], *where)[0]
    return found


def _digest(model: str) -> str:
    """Of all that the tables depend on. A model may be a file."""
    files = [Path(name) for name in (phases.__file__, taup.__file__, model) if Path(name).is_file()]
    content = b"".join(path.read_bytes() for path in files)
    return hashlib.sha256(f"{model} {version('obspy')}".encode() + content).hexdigest()[:16]
