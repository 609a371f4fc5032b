"""A big M widens no tolerance of the check on a policy's pieces."""

from dataclasses import replace

import numpy as np
import pytest

import dro_spec
from tests.policy import big_m
from tests.policy.test_big_m import gated

SIZES = [1e9, 1e11, 1e12]


def solved(big):
    """The pipe carries 3.5 at link = 1, and all of the demand a little below that."""
    problem = dro_spec.load(gated(f"3.5 + {big} * (1 - link)"))
    policy = dro_spec.solve(problem).policy
    assert dro_spec.verify(problem, policy).passed
    (block,) = policy.blocks
    return problem, policy, block


def failures(problem, policy, block, **changes):
    forged = replace(policy, blocks=(replace(block, complete=False, **changes),))
    return [check.detail for check in dro_spec.verify(problem, forged).checks if not check.passed]


@pytest.mark.parametrize("big", SIZES)
@pytest.mark.parametrize("shift", [0.05, 100.0])
def test_a_region_that_reaches_past_a_shut_gate(big, shift):
    problem, policy, block = solved(big)
    (piped,) = (piece for piece in block.pieces if piece.dual[0] == 0)
    wider = replace(piped, region=piped.region + np.array([shift / big, 0, 0, 0]))
    assert failures(problem, policy, block, pieces=(wider,)) == [
        "the decision of piece 1 of block 1 breaks gate within its region"
    ]


@pytest.mark.parametrize("big", SIZES)
def test_multipliers_that_prove_less_than_the_value(big):
    """The piece fills the pipe to 0.05 less than it carries, and pays for that much more from the store."""
    problem, policy, block = solved(big)
    (full,) = (piece for piece in block.pieces if piece.dual[0] != 0)
    decision, values = full.decision, block.values.copy()
    change = np.array([-0.05, 0.05, 0])[decision.rows] * (decision.columns == 0)
    values[full.value, 0] += 0.05 * (6 - 4)
    wasteful = replace(full, decision=replace(decision, values=decision.values + change))
    assert failures(problem, policy, block, pieces=(wasteful,), values=values) == [
        "the value of piece 1 of block 1 is not that of its multipliers"
    ]


def test_a_ray_that_denies_a_reaction_at_a_shut_gate():
    """Pipe and store together meet the largest demand, 12, even at link = 1."""
    model = gated("3.5 + 1e11 * (1 - link)")
    model["second_stage"]["variables"]["short"]["upper"] = 0
    problem = dro_spec.load(model)
    policy = dro_spec.solve(problem).policy
    condition, ray = np.array([[1 - 1e-11, -1, 0, 0]]), np.ones((1, 2))
    assert failures(problem, policy, policy.blocks[0], feasible=condition, rays=ray) == [
        "a ray of block 1 does not prove its condition"
    ]


def test_a_big_m_on_a_second_stage_variable_beside_a_penalty():
    """Its dual vertices have entries from 3e-6 to 1e6."""
    problem = dro_spec.load(big_m.model(2100, 1e6))
    result = dro_spec.solve(problem, max_pieces=0)
    assert result.objective == pytest.approx(3 + 34e6 + 4 * 32 + 43 + 3 * 43e-6 + 4, rel=1e-9)
    assert dro_spec.verify(problem, result.policy).passed
