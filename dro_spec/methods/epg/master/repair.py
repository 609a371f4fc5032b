"""Moves multipliers that are dual feasible only to a solver's tolerance onto the dual polyhedron.

A copy's multipliers are divided by its mass, which magnifies their error past what the checker allows.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.core.tolerances import REUSED_DUAL_ERROR
from dro_spec.model.recourse import Recourse
from dro_spec.solvers import Backend

_FAR = 1e6  # times the largest miss: a limit that is further away cannot matter


def repaired(recourse: Recourse, multipliers: Floats, weight: float, backend: Backend) -> Floats | None:
    """The nearest feasible ones, or None if the solver finds none. `weight` is 0 for a ray.

    The correction is solved for in units of the largest miss, which makes the solver's tolerance that much
    finer.
    """
    duals, faults = recourse.duals(multipliers[None], weight)
    if faults[0] <= REUSED_DUAL_ERROR:
        return multipliers
    multipliers, (count, width) = duals.multipliers[0], recourse.C.shape
    reduced = weight * recourse.b - recourse.C.T @ multipliers
    most = np.where(np.isinf(recourse.upper), reduced, np.inf)
    least = np.where(np.isinf(recourse.lower), reduced, -np.inf)
    miss = max(-most.min(), least.max())
    room = np.where(recourse.equality | (multipliers > _FAR * miss), np.inf, multipliers / miss)
    program, T = backend.linear_program(), recourse.C.T
    program.add_variables(np.zeros(2 * count), np.append(np.full(count, np.inf), room), np.ones(2 * count))
    program.add_rows(
        Sparse.assemble(
            (width, 2 * count), (T.rows, T.columns, T.values), (T.rows, count + T.columns, -T.values)
        ),
        np.where(least < -_FAR * miss, -np.inf, least / miss),
        np.where(most > _FAR * miss, np.inf, most / miss),
    )
    if (steps := program.solve().values) is None:
        return None
    return multipliers + miss * (steps[:count] - steps[count:])
