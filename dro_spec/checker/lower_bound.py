"""Proves the lower bound by weak duality, and by branch and bound where there are integers."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.certificate import DualSolution, LowerBoundProof
from dro_spec.checker.excess import integers_of
from dro_spec.checker.problem import Amount, CheckedProblem, CheckFailed
from dro_spec.checker.relaxation import RelaxationBuilder
from dro_spec.core.logs import logger
from dro_spec.core.stopping import Stopped
from dro_spec.core.tolerances import BACKWARD_ERROR, TRUSTED_INTEGERS
from dro_spec.kernels.precise.integer import MixedSolver
from dro_spec.kernels.precise.linear import PreciseSolver, solve_precisely
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.model import MatrixForm
from dro_spec.solvers import Status

log = logger(__name__)


def proven_bound(
    problem: CheckedProblem,
    lower_proof: LowerBoundProof,
    claimed: float,
    decision: Floats | None,
    spare: float = 0.0,
    stopped: bool = False,
) -> Amount:
    """Return the proven bound, which may exceed the claim, or +inf if the problem is infeasible.

    It may fall short by `spare` where that saves a solve. A `stopped` run has had no time to make its
    multipliers reach a bound from branching.
    """
    given = Amount(-math.inf)
    if lower_proof.duals is not None:
        with suppress(CheckFailed):
            given = _by_multipliers(problem, lower_proof.duals, decision)
        reaches = given.value >= claimed - spare - given.doubt(BACKWARD_ERROR) - BACKWARD_ERROR * abs(claimed)
        if lower_proof.duals.integers is None:
            if reaches:
                return given
        elif (reaches or stopped) and trusts_branching(problem.form, problem.wide):
            log.info("The lower bound rests on the search's branching, because there are many integers.")
            with suppress(Stopped):  # Building the relaxation tests every cut for dual feasibility.
                RelaxationBuilder(problem, decision).of(lower_proof.evidence())
            return replace(
                given, value=min(given.value, claimed) if reaches else claimed, by_arithmetic=False
            )
        else:
            given = Amount(-math.inf)
    log.info("Solving the relaxation for the lower bound, because no given multipliers prove it.")
    try:
        found = _by_solving(problem, RelaxationBuilder(problem, decision).of(lower_proof.evidence()), claimed)
    except Stopped:
        if given.value == -math.inf:
            raise
        return given
    return max(given, found, key=lambda amount: amount.value)


def trusts_branching(form: MatrixForm, wide: bool) -> bool:
    """Whether the search's own bound stands, since doing its branching again would take as long."""
    return not wide and form.integer.sum() > TRUSTED_INTEGERS


def _by_multipliers(problem: CheckedProblem, weighted: DualSolution, decision: Floats | None) -> Amount:
    relaxation = RelaxationBuilder(problem, decision).of(weighted.evidence, weighted.integers)
    multipliers = np.pad(weighted.multipliers, (0, len(relaxation.row_lower) - len(weighted.multipliers)))
    solver = PreciseSolver(relaxation, problem.backend, problem.deadline)
    return _by_duality(problem, relaxation, solver.clean_multipliers(relaxation, multipliers))


def _by_duality(problem: CheckedProblem, relaxation: LinearProblem, multipliers: Floats) -> Amount:
    bound, size = relaxation.dual_bound(multipliers)
    return Amount(float(bound + problem.form.first_cost[0]), dual_terms=float(size))


def _by_solving(problem: CheckedProblem, relaxation: LinearProblem, claimed: float) -> Amount:
    constant = problem.form.first_cost[0]
    if not problem.form.integer.any():
        proof = solve_precisely(relaxation, problem.backend, problem.deadline)
        if proof.status is Status.OPTIMAL:
            return _by_duality(problem, relaxation, proof.multipliers)
        return Amount(math.inf if proof.status is Status.INFEASIBLE else -math.inf)
    flags = integers_of(problem.form, relaxation)
    solver = MixedSolver(relaxation, flags, problem.backend, problem.deadline, enough=claimed - constant)
    found = solver.solve(ask_twice=problem.wide)
    bound = math.inf if found.solution.status is Status.INFEASIBLE else found.solution.bound + constant
    return Amount(bound, dual_terms=found.size, by_arithmetic=found.by_arithmetic)
