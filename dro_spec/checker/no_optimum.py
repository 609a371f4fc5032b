"""The proofs that a problem is infeasible, or that its cost falls without end."""

from __future__ import annotations

import math
from collections.abc import Sequence

from dro_spec.arrays import Floats
from dro_spec.certificate import Evidence, LowerBoundProof
from dro_spec.checker.lower_bound import proven_bound
from dro_spec.checker.problem import CheckedProblem
from dro_spec.kernels.precise.linear import solve_precisely
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.solvers import Status


def is_infeasible(problem: CheckedProblem, rays: Sequence[Evidence]) -> bool:
    """Whether no decision meets the first stage's constraints and the conditions of these rays."""
    return proven_bound(problem, LowerBoundProof(lambda: rays), math.inf, None).value == math.inf


def falling_reaction(problem: CheckedProblem) -> Floats | None:
    """A direction of the second stage along which any reaction gets cheaper without end."""
    form, bounds = problem.form, problem.form.second_stage
    program = LinearProblem.at_least(
        form.b, form.C, form.w, form.second_rows.equality, bounds.lower, bounds.upper
    )
    directions = program.directions()
    proof = solve_precisely(directions, problem.backend, problem.deadline)
    return proof.values if proof.status is Status.OPTIMAL and program.falls_along(proof.values) else None
