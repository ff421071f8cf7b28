"""Names for the array types that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Times: TypeAlias = NDArray[np.datetime64]  # UTC, in microseconds
Indices: TypeAlias = NDArray[np.intp]
# An Array or a scipy.sparse.csr_array. Naming the latter would import scipy, 40 MB, everywhere.
Matrix: TypeAlias = Any
