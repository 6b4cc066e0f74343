"""TauP's tables for an earth model, which take seconds to make and are kept beside the compiled kernels."""

import hashlib
import os
from contextlib import suppress
from functools import cache, lru_cache
from importlib.metadata import version
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from streamproc.array import travel_times
from streamproc.array.sphere import Floats
from streamproc.theory import phases
from streamproc_kernels.cache import cache_folder


@cache
def earth_tables(model: str) -> dict[str, Floats]:
    if (folder := cache_folder("cache")) is None:
        return phases.tabulate(model)
    path = folder / f"travel-times-{_digest(model)}.npz"
    with suppress(OSError, ValueError, EOFError, BadZipFile), path.open("rb") as file:
        return dict(np.load(file))
    tables, draft = phases.tabulate(model), path.with_suffix(f".{os.getpid()}.new")
    with suppress(OSError):  # A full disk only costs the next run some seconds.
        with draft.open("wb") as file:
            np.savez(file, allow_pickle=False, **tables)
        draft.replace(path)
    draft.unlink(missing_ok=True)
    return tables


@lru_cache(4)
def trial_sources(model: str, nearest_km: float, farthest: float, crust: phases.Crust | None) -> list[phases.Sources]:
    return phases.trial_sources(earth_tables(model), nearest_km, farthest, crust)


def _digest(model: str) -> str:
    """Of all that the tables depend on. A model may be a file."""
    files = [Path(name) for name in (phases.__file__, travel_times.__file__, model) if Path(name).is_file()]
    content = b"".join(path.read_bytes() for path in files)
    return hashlib.sha256(f"{model} {version('obspy')}".encode() + content).hexdigest()[:16]
