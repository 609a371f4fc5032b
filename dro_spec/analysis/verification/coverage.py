"""The regions of a block that calls itself complete leave no point of the support out."""

from __future__ import annotations

import numpy as np

from dro_spec.analysis.verification.claims import Claims, Ground
from dro_spec.arrays import Floats
from dro_spec.checker.pieces import BlockCheck
from dro_spec.checker.problem import Objection, require
from dro_spec.deadline import OutOfTime
from dro_spec.errors import SolverError
from dro_spec.exact.regions import Splitter, with_one
from dro_spec.methods.recovery import PRECAUTION
from dro_spec.parametric.audit import Cells
from dro_spec.policy.selection import allowance
from dro_spec.precise.rational import Rationals, exactly, product, rounded
from dro_spec.tolerances import AUDIT, STEADY

_FEW = 24  # pieces × uncertain values: so few that fractions are quick


def check_coverage(claims: Claims, check: BlockCheck) -> Ground:
    block = check.block
    require(bool(block.pieces), f"{check.name} claims to be complete but has no pieces")
    served = {piece.value for piece in block.pieces}
    require(len(served) == len(block.values), f"{check.name} has a value function that no piece serves")
    if any(not len(piece.region) for piece in block.pieces):
        return "arithmetic"
    trouble = None
    if not claims.problem.wide and len(block.pieces) * check.domain.size > _FEW:
        try:
            _by_cells(claims, check)
            return "solver"
        except SolverError as error:
            trouble = error  # nearly parallel pieces can blur a border, so fractions have the last word
    try:
        _in_fractions(claims, check)
        return "arithmetic"
    except Objection:
        raise
    except (OutOfTime, SolverError):
        pass  # too many pieces, or a flat support that rounding leaves without a point
    if trouble is not None:
        raise trouble
    _by_cells(claims, check)
    return "solver"


def _uncovered(claims: Claims, check: BlockCheck, point: Floats) -> Objection:
    return Objection(
        f"no piece of {check.name} applies at {claims.problem.describe(point, check.part.inputs)}"
    )


def _by_cells(claims: Claims, check: BlockCheck) -> None:
    """Each piece's region holds wherever the evaluator picks that piece."""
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
            number, conditions / np.where(reach > STEADY, 2 * reach, 1.0), problem.deadline
        )
        if violation > AUDIT:
            raise _uncovered(claims, check, normalised.outward(chart.lift(point)))


def _in_fractions(claims: Claims, check: BlockCheck) -> None:
    """The regions reach as far as the evaluator forgives."""
    tolerance, regions = claims.policy.support.tolerance[check.part.inputs], []
    for piece in check.block.pieces:
        conditions = check.widened(piece.region)
        conditions[:, 0] += allowance(conditions, tolerance)
        regions.append(exactly(conditions))

    def visit(point: Rationals) -> tuple[Rationals, bool]:
        for region in regions:
            if (product(region, with_one(point)) >= 0).all():
                return region, True
        raise _uncovered(claims, check, rounded(point))

    Splitter(check.domain, claims.problem.deadline.within(PRECAUTION)).cover(visit)
