"""Words for a problem that is infeasible or unbounded."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.epg.decomposition import Decomposition
from dro_spec.epg.master.cuts import Cut
from dro_spec.errors import InfeasibleError, SolverError, UnboundedError
from dro_spec.model import Variables
from dro_spec.reductions import Reduced
from dro_spec.solvers import Backend, Status
from dro_spec.solvers.diagnosis import System, find_conflict
from dro_spec.tolerances import INVOLVED, NAMED_MULTIPLIER
from dro_spec.wording import bound_names, listing, realisation, row_names


def infeasible(
    reduced: Reduced, problem: Decomposition, cuts: list[Cut], backend: Backend
) -> InfeasibleError:
    """For a first stage that is infeasible together with the rays among `cuts`."""
    first, original = problem.first_stage, reduced.original
    rays = [cut for cut in cuts if cut.kind == "ray"]
    functions = np.zeros((len(rays), 1 + len(first.lower)))
    for function, cut in zip(functions, rays):
        recourse = problem.recourses[cut.part]
        function[np.append(0, 1 + recourse.linking)] = recourse.at_points(cut.duals, cut.points)[0]
    added, count = Sparse.from_dense(-functions[:, 1:]), len(first.side)
    matrix = Sparse(
        (count + len(rays), len(first.lower)),
        np.append(first.matrix.rows, count + added.rows),
        np.append(first.matrix.columns, added.columns),
        np.append(first.matrix.values, added.values),
    )
    equality = np.append(first.equality, np.zeros(len(rays), bool))
    system = System(matrix, np.append(first.side, functions[:, 0]), equality, first.lower, first.upper)
    by_integers = system.program(backend).solve().status is not Status.INFEASIBLE
    if by_integers and not problem.form.integer.any():
        raise SolverError(
            "the solver calls the master problem infeasible, but its constraints have a solution"
        )
    conflict = find_conflict(system, backend, problem.form.integer if by_integers else None)

    names = row_names(original.first_rows, conflict.rows[conflict.rows < count])
    realisations = []
    for cut in (rays[row - count] for row in conflict.rows[conflict.rows >= count]):
        recourse, multipliers = problem.recourses[cut.part], cut.duals.multipliers[0]
        names += row_names(problem.form.second_rows, recourse.rows[np.abs(multipliers) > NAMED_MULTIPLIER])
        pull, bounds = recourse.C.T @ multipliers, original.second_stage
        lower, upper = recourse.outputs[pull < -NAMED_MULTIPLIER], recourse.outputs[pull > NAMED_MULTIPLIER]
        names += bound_names(
            bounds, lower[np.isfinite(bounds.lower[lower])], upper[np.isfinite(bounds.upper[upper])]
        )
        realisations.append(_realisation(reduced, problem, cut))
    names += bound_names(original.first_stage, conflict.lower, conflict.upper)
    if by_integers:
        used = np.unique(matrix.columns[np.isin(matrix.rows, conflict.rows)])
        used = np.union1d(used, np.append(conflict.lower, conflict.upper))
        names += [
            f"{original.first_stage.names[column]} integer" for column in used if original.integer[column]
        ]
    message = f"the problem is infeasible: no decision meets {listing(names, 20)}"
    if not realisations:
        return InfeasibleError(f"{message}. Relax one of them")
    where = "in all of the realisations" if len(set(realisations)) > 1 else "in the realisation"
    return InfeasibleError(
        f"{message} {where} {listing(realisations, 6)}. "
        "Relax one of them, narrow the support, or let a penalised variable make up the shortfall"
    )


def _realisation(reduced: Reduced, problem: Decomposition, cut: Cut) -> str:
    """The uncertain values that the ray's rows depend on, or all of them if there are none."""
    recourse, original = problem.recourses[cut.part], reduced.original
    point = problem.dual.centres[:1].copy()
    point[:, recourse.inputs] = cut.points
    rows = recourse.rows[np.abs(cut.duals.multipliers[0]) > NAMED_MULTIPLIER]
    used = [original.W.columns[np.isin(original.W.rows, rows)]]
    used += [terms.uncertain[np.isin(terms.rows, rows)] for terms in (original.B_xi, original.C_xi)]
    shown = np.unique(np.concatenate(used))
    shown = shown if len(shown) else np.arange(len(original.support.variables))
    names = [original.support.variables.names[column] for column in shown]
    return realisation(names, reduced.units.points(point)[0, shown])


def unbounded(variables: Variables, direction: Floats, stage: str) -> UnboundedError:
    moves = [
        f"{variables.names[column]} {'grows' if direction[column] > 0 else 'falls'}"
        for column in np.argsort(-np.abs(direction), kind="stable")
        if abs(direction[column]) > INVOLVED
    ]
    return UnboundedError(
        f"the problem is unbounded: in the {stage} stage, the objective improves without limit as "
        f"{listing(moves, 12)}. Add a bound, or check the signs of the costs; "
        "a variable without `lower` may be negative"
    )
