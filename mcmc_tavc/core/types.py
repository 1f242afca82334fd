"""Names for the kinds of array that the package passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Faults = NDArray[np.int8]
Counter = NDArray[np.int64]
