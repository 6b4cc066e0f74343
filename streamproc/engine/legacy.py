"""Reading the arrays of a checkpoint of format 1."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def as_records(saved: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return records that format 1 kept as plain vectors of their fields, as `dtype`. Other arrays pass unchanged."""
    if dtype.names is None or saved.dtype.names is not None or saved.shape[-1:] != (len(dtype.names),):
        return saved
    from numpy.lib.recfunctions import unstructured_to_structured

    return np.atleast_1d(unstructured_to_structured(saved, dtype, copy=True)) if saved.size else np.empty(0, dtype)
