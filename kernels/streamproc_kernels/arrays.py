"""Array types for kernel signatures. Each names the element type and the number of axes."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Bool_1D: TypeAlias = NDArray[np.bool_]
Bool_2D: TypeAlias = NDArray[np.bool_]
Uint8_1D: TypeAlias = NDArray[np.uint8]
Uint8_2D: TypeAlias = NDArray[np.uint8]
Int32_1D: TypeAlias = NDArray[np.int32]
Int_1D: TypeAlias = NDArray[np.int64]
Int_2D: TypeAlias = NDArray[np.int64]
Int_3D: TypeAlias = NDArray[np.int64]
Float32_1D: TypeAlias = NDArray[np.float32]
Float32_2D: TypeAlias = NDArray[np.float32]
Float32_3D: TypeAlias = NDArray[np.float32]
Float64_1D: TypeAlias = NDArray[np.float64]
Float64_2D: TypeAlias = NDArray[np.float64]
Float64_3D: TypeAlias = NDArray[np.float64]
Float64_4D: TypeAlias = NDArray[np.float64]
Float32_4D: TypeAlias = NDArray[np.float32]
Uint32_3D: TypeAlias = NDArray[np.uint32]
Uint32_4D: TypeAlias = NDArray[np.uint32]
Complex64_2D: TypeAlias = NDArray[np.complex64]
Complex64_3D: TypeAlias = NDArray[np.complex64]
Complex_1D: TypeAlias = NDArray[np.complex128]
Complex_2D: TypeAlias = NDArray[np.complex128]
Complex_3D: TypeAlias = NDArray[np.complex128]
Complex_4D: TypeAlias = NDArray[np.complex128]
Float_1D: TypeAlias = NDArray[np.floating[Any]]
Float_2D: TypeAlias = NDArray[np.floating[Any]]
Records: TypeAlias = NDArray[np.void]
"""A structured array. A kernel's running values are the named fields of one record."""


def fields(kind: type[np.generic], *names: str) -> np.dtype[np.void]:
    """Return the type of a record whose fields are all of one kind."""
    return np.dtype([(name, kind) for name in names])
