"""What the adapter's programs share."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, size_ratio
from dro_spec.core.tolerances import SOLVER as TOLERANCE
from dro_spec.errors import SolverError
from dro_spec.solvers import stored

__all__ = ["TOLERANCE", "StoredProgram", "uncross"]


class StoredProgram(stored.StoredProgram):
    def failure(self) -> SolverError:
        return SolverError(
            f"OR-Tools could not solve a program of {len(self.cost)} variables and {len(self.row_lower)} "
            "rows; look for coefficients of very different sizes, or try another backend"
        )

    def spread(self) -> float:
        numbers = [self.cost, self.lower, self.upper, self.row_lower, self.row_upper]
        return size_ratio(*numbers, *(values for _, _, values in self.batches))


def uncross(lower: Floats, upper: Floats) -> bool:
    """Make bounds that cross by mere rounding meet, and say whether that mended them all.

    The solvers take crossed bounds for malformed input, and complain on standard error.
    """
    crossed = lower > upper
    if np.count_nonzero(crossed):
        if (lower[crossed] - upper[crossed]).max() > TOLERANCE:
            return False
        upper[crossed] = lower[crossed]
    return True
