"""No decision beats the bound: by weak duality, and with integers by branching on it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.checker.excess import integers_of
from dro_spec.checker.problem import Amount, CheckedProblem, Objection
from dro_spec.checker.relaxation import RelaxationBuilder
from dro_spec.deadline import OutOfTime
from dro_spec.policy.parts import Evidence
from dro_spec.precise.integer import MixedSolver
from dro_spec.precise.linear import PreciseSolver, solve_precisely
from dro_spec.precise.problem import LinearProblem
from dro_spec.solvers import Status
from dro_spec.tolerances import BACKWARD

_FEW_INTEGERS = 6


@dataclass(frozen=True, eq=False)
class Weighted:
    """Cuts at points, with a multiplier for each row of their relaxation: a proof that needs no solver.

    The multipliers of the cuts are the worst case. With integers, they hold at the values in `integers`.
    """

    evidence: Sequence[Evidence]
    multipliers: Floats
    integers: Floats | None = None


@dataclass(frozen=True, eq=False)
class Witness:
    """What a method offers for its lower bound."""

    evidence: Callable[[], Sequence[Evidence]]  # as a policy file holds it; asked for only if it is needed
    weighted: Weighted | None = None


def proven_bound(
    problem: CheckedProblem, witness: Witness, claimed: float, decision: Floats | None, spare: float = 0.0
) -> Amount:
    """As much of the claim as the witness supports, or more. It is +inf if no decision is feasible.

    It may fall short by `spare` where that saves a solve.
    """
    given = Amount(-math.inf)
    if witness.weighted is not None:
        with suppress(Objection):
            given = _by_multipliers(problem, witness.weighted, decision)
        reaches = given.value >= claimed - spare - given.doubt(BACKWARD) - BACKWARD * abs(claimed)
        if witness.weighted.integers is None:
            if reaches:
                return given
        elif reaches and not problem.wide and problem.form.integer.sum() > _FEW_INTEGERS:
            # The numbers are such as a solver reads rightly, so asking again would only take as long again.
            with suppress(OutOfTime):
                RelaxationBuilder(problem, decision).of(witness.evidence())  # which tests the other cuts too
            return replace(given, value=min(given.value, claimed), by_arithmetic=False)
        else:
            given = Amount(-math.inf)
    try:
        found = _by_solving(problem, RelaxationBuilder(problem, decision).of(witness.evidence()), claimed)
    except OutOfTime:
        if given.value == -math.inf:
            raise
        return given
    return max(given, found, key=lambda amount: amount.value)


def _by_multipliers(problem: CheckedProblem, weighted: Weighted, decision: Floats | None) -> Amount:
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
