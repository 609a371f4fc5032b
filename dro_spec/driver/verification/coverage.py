"""Checks that the regions of a block that claims to be complete cover the support."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.checker.pieces import BlockCheck
from dro_spec.checker.problem import CheckFailed, require
from dro_spec.core.stopping import Stopped
from dro_spec.core.tolerances import BORDER_ERROR, EDGE_SLACK, MAX_COVERAGE_MISS, MIN_VARIATION, WIDE_RANGE
from dro_spec.core.tuning import checker as tuning
from dro_spec.core.tuning.search import FRACTIONS_BRIEF, FRACTIONS_LONG
from dro_spec.driver.second_stage import second_stage
from dro_spec.driver.verification.claims import Claims, RestsOn
from dro_spec.errors import SolverError
from dro_spec.kernels.precise.rational import Rationals, exactly, product, rounded
from dro_spec.methods.exact.regions import Splitter, with_one
from dro_spec.methods.parametric.audit import Cells
from dro_spec.policy.evaluation import with_allowances
from dro_spec.policy.limits import Limits
from dro_spec.policy.parts import Piece
from dro_spec.policy.scaling import EPSILON, Scaled, scaled
from dro_spec.policy.selection import allowance


def check_coverage(claims: Claims, check: BlockCheck) -> RestsOn:
    block = check.block
    require(bool(block.pieces), f"{check.name} claims to be complete but has no pieces")
    served = {piece.value for piece in block.pieces}
    require(len(served) == len(block.values), f"{check.name} has a value function that no piece serves")
    if claims.problem.wide and (scaling := _scaled(claims)).steepness > WIDE_RANGE:
        # A region can then be too thin for a solver to see, so only fractions prove anything.
        try:
            _in_fractions(claims, check, _in_ordinary_terms(claims, check, scaling), FRACTIONS_LONG)
        except Stopped:
            raise SolverError(f"{check.name} has huge terms, and too many pieces for fractions") from None
        return "arithmetic"
    if any(not len(piece.region) for piece in block.pieces):
        return "arithmetic"
    trouble = None
    if not claims.problem.wide and len(block.pieces) * check.domain.size > tuning.EXACT_COVERAGE_SIZE:
        try:
            _by_cells(claims, check)
            return "solver"
        except SolverError as error:
            trouble = error  # Nearly parallel pieces can blur a border, so fractions decide.
    try:
        regions = [_relaxed_region(check, piece, claims.policy.support.tolerance) for piece in block.pieces]
        _in_fractions(claims, check, regions, FRACTIONS_BRIEF)
        return "arithmetic"
    except CheckFailed:
        raise
    except (Stopped, SolverError):
        pass  # too many pieces, or a flat support that rounding leaves without a point
    if trouble is not None:
        raise trouble
    _by_cells(claims, check)
    return "solver"


@lru_cache(maxsize=1)  # all blocks share it
def _scaled(claims: Claims) -> Scaled:
    return scaled(second_stage(claims.problem, claims.decision)[0], claims.policy.support)


def _uncovered(claims: Claims, check: BlockCheck, point: Floats) -> CheckFailed:
    where = claims.problem.describe(point, check.part.inputs)
    return CheckFailed(f"no piece of {check.name} applies at {where}")


def _by_cells(claims: Claims, check: BlockCheck) -> None:
    """Check by LPs that each piece's region holds wherever the evaluator selects that piece."""
    problem, block, normalised = claims.problem, check.block, check.domain.normalised()
    chart = normalised.shape.chart(problem.backend)

    def local(functions: Floats) -> Floats:
        return normalised.inward_functions(check.widened(functions)) @ chart.embedding

    groups = np.array([piece.value for piece in block.pieces])
    tiebreaks = local(np.array([piece.tiebreak for piece in block.pieces]))
    cells = Cells(
        chart.polytope, problem.statement.sign * local(block.values), groups, tiebreaks, problem.backend
    )
    for number, piece in enumerate(block.pieces):
        conditions = local(piece.region)
        reach = np.abs(conditions[:, 1:]).sum(axis=1, keepdims=True)
        violation, point = cells.audit(
            number, conditions / np.where(reach > MIN_VARIATION, 2 * reach, 1.0), problem.deadline
        )
        if violation > BORDER_ERROR:
            raise _uncovered(claims, check, normalised.outward(chart.lift(point)))


def _relaxed_region(check: BlockCheck, piece: Piece, tolerance: Floats) -> Floats:
    conditions = check.widened(piece.region)
    return with_allowances(conditions, allowance(conditions, tolerance[check.part.inputs]))


def _in_ordinary_terms(claims: Claims, check: BlockCheck, scaling: Scaled) -> list[Floats]:
    """Return where each piece applies and is feasible. A huge term is allowed only its rounding error."""
    support, inputs, regions = claims.policy.support, check.part.inputs, []
    extent = np.append(1.0, support.magnitude[inputs])
    # A piece that fails its own check has been reported there.
    unusable = claims.policy.transforms or any(check.faults())
    limits = None if unusable else Limits(check.block, scaling.program, support, inputs)
    for piece in check.block.pieces:
        conditions = _relaxed_region(check, piece, scaling.tolerance)
        if limits is not None:
            # The rounding of a huge term is left in the constants of other rows too.
            terms = limits.terms(limits.widened(piece.decision.dense()))
            largest = (terms @ limits.extent).max(initial=scaling.steepness)
            allowed = EDGE_SLACK + min(16 * EPSILON * largest, MAX_COVERAGE_MISS)
            slacks = limits.slacks(piece)
            slacks = with_allowances(slacks, allowed + allowance(slacks, scaling.tolerance[inputs]))
            conditions = np.vstack([conditions, slacks])
        regions.append(with_allowances(conditions, 2 * EPSILON * np.abs(conditions) @ extent))
    return regions


def _in_fractions(claims: Claims, check: BlockCheck, conditions: list[Floats], work: float) -> None:
    regions = list(map(exactly, conditions))

    def visit(point: Rationals) -> tuple[Rationals, bool]:
        for region in regions:
            if (product(region, with_one(point)) >= 0).all():
                return region, True
        raise _uncovered(claims, check, rounded(point))

    Splitter(check.domain, claims.problem.deadline.within(work)).cover(visit)
