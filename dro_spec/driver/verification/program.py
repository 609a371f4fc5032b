"""The second-stage program that a policy carries is the problem's own, at the policy's decision."""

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


def _same(stored: Sparse, own: Sparse, allowed: Floats | float = 0.0) -> bool:
    """Row by row."""
    if stored.shape != own.shape:
        return False
    difference = own.plus(replace(stored, values=-stored.values))
    return bool((np.abs(difference.values) <= np.broadcast_to(allowed, own.shape[:1])[difference.rows]).all())


def _flat(products: Tensor) -> Sparse:
    """Without the tiebreak's, which choose among optimal reactions only."""
    (height, size, width), kept = products.shape, products.rows < products.shape[0] - 1
    places = products.uncertain * width + products.columns
    return Sparse.of((height, size * width), products.rows[kept], places[kept], products.values[kept])


def _scales(program: SecondStage) -> Floats:
    return np.concatenate([program.row_scale, program.column_scale, [program.cost_scale]])


def check_program(claims: Claims) -> None:
    """Its starts need no check: an evaluator tests each, and mends it."""
    policy, problem, stored = claims.policy, claims.problem, claims.policy.program
    assert stored is not None
    own, extent = second_stage(problem, claims.decision)[0], with_one(problem.support.magnitude)
    sizes = second_stage_programs(problem.statement.compiled, claims.decision, extent[None, 1:]).side_sizes[0]
    require(
        _same(stored.matrix, own.matrix)
        and _same(stored.sides.scaled(columns=extent), own.sides.scaled(columns=extent), ROUNDING * sizes)
        and _same(stored.sides, own.sides, ROUNDING * (sizes + abs(own.sides) @ np.ones(len(extent))))
        and _same(_flat(stored.products), _flat(own.products))
        and all(
            np.array_equal(getattr(stored, key), getattr(own, key))
            for key in ("equality", "lower", "upper", "cost")
        )
        and np.isin(stored.unused, own.unused).all(),
        "the stored second stage is not the problem's",
    )
    ratios = _scales(stored) / _scales(own)
    require(
        (np.maximum(ratios, 1 / ratios) <= MAX_SCALE_RATIO).all() and stored.tolerance <= own.tolerance,
        "the scales of the stored second stage would let its reactions miss their constraints",
    )
    if len(own.matrix.values) <= tuning.PIVOT_CHECK_ENTRIES and not policy.complete:
        bare = replace(policy, blocks=tuple(Block.empty(own.outputs, own.rows) for own in policy.blocks))
        check_answers(
            problem, bare, claims.decision, policy.certificate.worst_points[: tuning.PIVOT_CHECK_POINTS]
        )
