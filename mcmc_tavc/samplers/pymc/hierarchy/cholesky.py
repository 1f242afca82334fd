"""Better coordinates for the Cholesky factor of ``LKJCholeskyCov``.

PyMC samples the entries below the diagonal as they are. They scale with their row's sd, which makes
a funnel of its own. Here each row is the logarithm of its sd, and a direction.
"""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


class RowsAsDirections(Transform):  # type: ignore[misc]
    """Below the diagonal, an entry over its row's diagonal entry is sinh of its coordinate."""

    name = "directions"
    ndim_supp = 1

    def __init__(self, packed_size: int) -> None:
        rows, columns = np.tril_indices(math.isqrt(2 * packed_size))
        self._is_diagonal = rows == columns
        # For each entry, the place of its row's diagonal entry, and which entries share its row.
        self._own_diagonal = np.flatnonzero(self._is_diagonal)[rows]
        self._same_row = rows[:, np.newaxis] == rows

    def _row_norms(self, entries: Any) -> Any:
        return pt.sqrt((entries[..., None, :] ** 2 * self._same_row).sum(axis=-1))

    def forward(self, value: Any, *_inputs: Any) -> Any:
        """Give the coordinates of a packed factor."""
        ratios = value / value[..., self._own_diagonal]
        return pt.where(self._is_diagonal, pt.log(self._row_norms(value)), pt.arcsinh(ratios))

    def backward(self, value: Any, *_inputs: Any) -> Any:
        """Give the packed factor."""
        ratios = pt.sinh(value * ~self._is_diagonal) + self._is_diagonal
        return pt.exp(value[..., self._own_diagonal]) * ratios / self._row_norms(ratios)

    def log_jac_det(self, value: Any, *_inputs: Any) -> Any:
        """Give the logarithm of the Jacobian determinant of `backward`."""
        diagonals = self.backward(value)[..., self._own_diagonal]
        return (pt.log(diagonals) + pt.log(pt.cosh(value * ~self._is_diagonal))).sum(axis=-1)
