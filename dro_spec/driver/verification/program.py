"""Checks that the second-stage program in a policy is the problem's, at the policy's decision."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, Sparse, Tensor, with_one
from dro_spec.checker.answers import check_answers
from dro_spec.checker.problem import require
from dro_spec.core.tolerances import MAX_SCALE_RATIO, ROUNDING
from dro_spec.core.tuning import checker as tuning
from dro_spec.driver.second_stage import second_stage
from dro_spec.driver.verification.claims import Claims
from dro_spec.model.recourse_solver import second_stage_programs
from dro_spec.policy.parts import Block, SecondStage


def _same(stored: Sparse, true: Sparse, allowed: Floats | float = 0.0) -> bool:
    """Compare two matrices, with a tolerance for each row."""
    if stored.shape != true.shape:
        return False
    difference = true.plus(replace(stored, values=-stored.values))
    return bool(
        (np.abs(difference.values) <= np.broadcast_to(allowed, true.shape[:1])[difference.rows]).all()
    )


def _flat(products: Tensor) -> Sparse:
    """Flatten the products without the tiebreak's row, which only chooses among optimal reactions."""
    (height, size, width), kept = products.shape, products.rows < products.shape[0] - 1
    places = products.uncertain * width + products.columns
    return Sparse.of((height, size * width), products.rows[kept], places[kept], products.values[kept])


def _scales(program: SecondStage) -> Floats:
    return np.concatenate([program.row_scale, program.column_scale, [program.cost_scale]])


def check_program(claims: Claims) -> None:
    """The starting bases need no check, because an evaluator tests and repairs each."""
    policy, problem, stored = claims.policy, claims.problem, claims.policy.program
    assert stored is not None
    true, extent = second_stage(problem, claims.decision)[0], with_one(problem.support.magnitude)
    sizes = second_stage_programs(problem.statement.compiled, claims.decision, extent[None, 1:]).side_sizes[0]
    require(
        _same(stored.matrix, true.matrix)
        and _same(stored.sides.scaled(columns=extent), true.sides.scaled(columns=extent), ROUNDING * sizes)
        and _same(stored.sides, true.sides, ROUNDING * (sizes + abs(true.sides) @ np.ones(len(extent))))
        and _same(_flat(stored.products), _flat(true.products))
        and all(
            np.array_equal(getattr(stored, key), getattr(true, key))
            for key in ("equality", "lower", "upper", "cost")
        )
        and np.isin(stored.unused, true.unused).all(),
        "the stored second stage is not the problem's",
    )
    ratios = _scales(stored) / _scales(true)
    require(
        (np.maximum(ratios, 1 / ratios) <= MAX_SCALE_RATIO).all() and stored.tolerance <= true.tolerance,
        "the scales of the stored second stage would let its reactions miss their constraints",
    )
    if len(true.matrix.values) <= tuning.PIVOT_CHECK_ENTRIES and not policy.complete:
        bare = replace(
            policy, blocks=tuple(Block.empty(block.outputs, block.rows) for block in policy.blocks)
        )
        check_answers(
            problem, bare, claims.decision, policy.certificate.worst_points[: tuning.PIVOT_CHECK_POINTS]
        )
