"""Confirms that a problem is infeasible or unbounded, and says why in the user's words."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from dro_spec.arrays import Floats, Indices, cancelled
from dro_spec.certificate import Evidence
from dro_spec.checker import CheckedProblem, CheckFailed
from dro_spec.checker.excess import integers_of
from dro_spec.checker.no_optimum import falling_reaction, is_infeasible
from dro_spec.checker.relaxation import RelaxationBuilder
from dro_spec.core.tolerances import BACKWARD_ERROR, SOLUTION_NOISE
from dro_spec.errors import DrospecError, InfeasibleError, UnboundedError
from dro_spec.kernels.precise.backend import PreciseBackend
from dro_spec.model import MatrixForm, NoOptimum, Outcome, Variables
from dro_spec.model.recession import recession
from dro_spec.model.wording import bound_names, listing, row_names
from dro_spec.solvers import Status
from dro_spec.solvers.diagnosis import System, find_conflict


def confirmed(
    problem: CheckedProblem, claim: NoOptimum, solve: Callable[[MatrixForm], Outcome]
) -> DrospecError:
    """The user's error, or the fault in the claim. `solve` gives the checked optimum of a form."""
    form = problem.form
    if claim.status is Status.INFEASIBLE:
        if is_infeasible(problem, claim.evidence):
            return infeasible(problem, claim.evidence)
        return CheckFailed("the problem seems infeasible, but only by rounding")
    return confirmed_unbounded(form, lambda: falling_reaction(problem), solve)


def confirmed_unbounded(
    form: MatrixForm, reaction: Callable[[], Floats | None], solve: Callable[[MatrixForm], Outcome]
) -> DrospecError:
    """`reaction` gives a direction of the second stage in which the cost falls, if there is one."""
    solve(form.with_costs_times(0.0))  # having no decision outranks having no best one
    if (direction := reaction()) is not None:
        return unbounded(form.second_stage, direction, "second")
    steepest = solve(recession(form))
    assert steepest.first_stage is not None
    if steepest.upper_bound < -BACKWARD_ERROR * np.abs(steepest.first_stage) @ np.abs(form.first_cost[1:]):
        return unbounded(form.first_stage, steepest.first_stage, "first")
    return CheckFailed("the problem seems unbounded, but only by rounding")


def infeasible(problem: CheckedProblem, evidence: Sequence[Evidence]) -> InfeasibleError:
    """For a first stage that is infeasible together with these rays, one item for each part."""
    form, backend = problem.form, PreciseBackend(problem.backend)
    relaxation, bounds = RelaxationBuilder(problem, None).of(evidence), form.first_stage
    count, width = form.A.shape
    # The variables past the first stage are the checker's own, so the conflict names none of their bounds.
    matrix, integer = relaxation.matrix, integers_of(form, relaxation)
    lower, upper = (
        np.pad(limits, (0, len(integer) - width), constant_values=end)
        for limits, end in ((bounds.lower, -np.inf), (bounds.upper, np.inf))
    )
    system = System(matrix, relaxation.row_lower, np.isfinite(relaxation.row_upper), lower, upper)
    by_integers = form.integer.any() and system.program(backend).solve().status is not Status.INFEASIBLE
    conflict = find_conflict(system, backend, integer if by_integers else None)

    names, realisations = row_names(form.first_rows, conflict.rows[conflict.rows < count]), []
    points: list[Floats] = []
    rays = [
        (part, *pair)
        for part, item in zip(problem.parts, evidence)
        for pair in zip(item.rays, item.ray_points)
    ]
    for part, ray, point in (rays[row - count] for row in conflict.rows if count <= row < count + len(rays)):
        multipliers = problem.duals(part, ray[None], False, "a ray").multipliers[0]
        rows, limits = part.rows[multipliers != 0], problem.statement.form.second_stage
        pull = cancelled(part.C.T @ multipliers, abs(part.C.T) @ np.abs(multipliers), BACKWARD_ERROR)
        lower, upper = part.outputs[pull < 0], part.outputs[pull > 0]
        names += row_names(form.second_rows, rows)
        names += bound_names(
            limits, lower[np.isfinite(limits.lower[lower])], upper[np.isfinite(limits.upper[upper])]
        )
        points.append(problem.dual.centres[0].copy())
        points[-1][part.inputs] = point
        realisations.append(_realisation(problem, rows, points[-1]))
    names += bound_names(bounds, conflict.lower, conflict.upper)
    if by_integers:
        used = np.unique(matrix.columns[np.isin(matrix.rows, conflict.rows)])
        used = np.union1d(used[used < width], np.append(conflict.lower, conflict.upper))
        names += [f"{bounds.names[column]} integer" for column in used if form.integer[column]]
    return no_decision(names, realisations, points)


def no_decision(
    names: Sequence[str], realisations: Sequence[str], points: Sequence[Floats] = ()
) -> InfeasibleError:
    message = f"the problem is infeasible: no decision meets {listing(names, 20)}"
    advice = "Relax one of them"
    if realisations:
        where = "in all of the realisations" if len(set(realisations)) > 1 else "in the realisation"
        message += f" {where} {listing(realisations, 6)}"
        advice += ", narrow the support, or let a penalised variable make up the shortfall"
    error = InfeasibleError(f"{message}. {advice}")
    error._conflict, error._realisations = names, [point.tolist() for point in points]
    return error


def _realisation(problem: CheckedProblem, rows: Indices, point: Floats) -> str:
    """The uncertain values that the rows depend on, or all of them if there are none."""
    compiled = problem.statement.compiled
    used = [compiled.W.columns[np.isin(compiled.W.rows, rows)]]
    used += [terms.uncertain[np.isin(terms.rows, rows)] for terms in (compiled.B_xi, compiled.C_xi)]
    shown = np.unique(np.concatenate(used))
    shown = shown if len(shown) else np.arange(len(point))
    return problem.describe(point[shown], shown)


def unbounded(variables: Variables, direction: Floats, stage: str) -> UnboundedError:
    moves = [
        f"{variables.names[column]} {'grows' if direction[column] > 0 else 'falls'}"
        for column in np.argsort(-np.abs(direction), kind="stable")
        if abs(direction[column]) > SOLUTION_NOISE * np.abs(direction).max() and column < len(variables.shown)
    ]
    return UnboundedError(
        f"the problem is unbounded: in the {stage} stage, the objective improves without limit as "
        f"{listing(moves, 12)}. Add a bound, or check the signs of the costs; "
        "a variable without `lower` may be negative"
    )
