"""Each kind of tampering is caught, by the check that is meant for it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dro_spec
from tests.reference import CASES, load_case

NAMES = [
    "relief_small",
    "ties",
    "market_shares",
    "grid_dispatch",
    "random_yield",
    "two_thrusters",
    "three_items",
    "inventory",
    "farmer",
]


@cache
def solved(name):
    problem = load_case(name, **({"samples": [[6, 4], [4, 8]]} if name == "two_products" else {}))
    policy = dro_spec.solve(problem).policy
    # The tests tamper with the first block, so it should have pieces to spare.
    return problem, replace(policy, blocks=tuple(sorted(policy.blocks, key=lambda block: -len(block.pieces))))


def failed(name, policy):
    return {check.name for check in dro_spec.verify(solved(name)[0], policy).checks if not check.passed}


def with_block(policy, **changes):
    return replace(policy, blocks=(replace(policy.blocks[0], **changes), *policy.blocks[1:]))


def with_piece(policy, **changes):
    pieces = policy.blocks[0].pieces
    return with_block(policy, pieces=(replace(pieces[0], **changes), *pieces[1:]))


def with_certificate(policy, **changes):
    return replace(policy, certificate=replace(policy.certificate, **changes))


@pytest.mark.parametrize("name", NAMES)
def test_a_dropped_piece(name):
    policy = solved(name)[1]
    block = policy.blocks[0]
    for dropped in range(len(block.pieces)):
        kept = block.pieces[:dropped] + block.pieces[dropped + 1 :]
        assert failed(name, with_block(policy, pieces=kept)) == {"coverage"}
        # Also when its value function goes with it.
        used, numbers = np.unique([piece.value for piece in kept], return_inverse=True)
        renumbered = tuple(replace(piece, value=number) for piece, number in zip(kept, numbers))
        assert failed(name, with_block(policy, pieces=renumbered, values=block.values[used.astype(int)])) == {
            "coverage"
        }
        assert failed(name, with_block(policy, pieces=kept, complete=False)) == set()


@pytest.mark.parametrize("name", NAMES)
def test_a_changed_coefficient(name):
    policy = solved(name)[1]
    block = policy.blocks[0]
    piece = block.pieces[0]
    decision = piece.decision.dense()
    decision[-1, 0] += 0.01
    values = block.values.copy()
    values[piece.value, 0] += 0.01
    assert "pieces" in failed(name, with_piece(policy, decision=piece.decision.from_dense(decision)))
    assert "pieces" in failed(
        name, with_piece(policy, dual=piece.dual + np.linspace(0.01, 0.02, len(piece.dual)))
    )
    assert "pieces" in failed(name, with_piece(policy, region=piece.region[:0]))
    assert "pieces" in failed(name, with_block(policy, values=values))
    assert failed(name, replace(policy, offset=policy.offset + 0.01)) == {"first stage"}


@pytest.mark.parametrize("name", NAMES)
def test_a_better_claimed_bound(name):
    policy = solved(name)[1]
    claimed, step = policy.certificate, 1e-4 * abs(policy.certificate.objective)
    assert "lower bound" in failed(
        name,
        with_certificate(
            policy,
            lower_bound=claimed.lower_bound + step,
            objective=claimed.objective + step * (policy.sense == "max"),
        ),
    )
    assert "upper bound" in failed(
        name,
        with_certificate(
            policy,
            upper_bound=claimed.upper_bound - step,
            objective=claimed.objective - step * (policy.sense == "min"),
        ),
    )
    assert failed(name, with_certificate(policy, objective=claimed.objective - step))


def test_a_worse_decision_with_its_own_correct_pieces():
    problem, policy = solved("relief_small")
    worse = dro_spec.solve(problem, set={"first_stage.variables.stock.upper": 10}).policy
    assert failed(
        "relief_small", replace(worse, problem_hash=policy.problem_hash, certificate=policy.certificate)
    ) == {"upper bound"}
    assert "lower bound" in failed("relief_small", replace(worse, problem_hash=policy.problem_hash))


def test_a_decision_that_breaks_its_constraints():
    policy = solved("inventory")[1]
    for value in (6.0, 2.5):
        assert "first stage" in failed(
            "inventory", replace(policy, first_stage={**policy.first_stage, "pallets[1]": value})
        )


@pytest.mark.parametrize("name", NAMES)
def test_forged_evidence_and_worst_cases(name):
    policy = solved(name)[1]
    claimed = policy.certificate
    forged = tuple(replace(item, vertices=2 * item.vertices + 50) for item in claimed.evidence)
    proven = {"lower bound" if policy.sense == "min" else "upper bound"}
    assert failed(name, with_certificate(policy, evidence=forged)) == proven
    assert failed(name, with_certificate(policy, evidence=())) == proven
    moved = claimed.worst_points * 0 + claimed.worst_points[0]
    assert failed(name, with_certificate(policy, worst_points=moved)) == {"worst case"}


def test_another_problem_support_or_change_of_variables():
    policy = solved("random_yield")[1]
    assert failed("two_thrusters", policy) == {"hash"}
    assert failed(
        "random_yield", replace(policy, support=replace(policy.support, upper=policy.support.upper + 1))
    ) == {"hash"}
    assert failed("random_yield", replace(policy, transforms=policy.transforms[1:])) == {"hash"}


def test_a_false_claim_that_no_recourse_exists():
    problem, policy = solved("two_products")
    assert len(policy.blocks[0].feasible) and failed("two_products", policy) == set()
    tighter = policy.blocks[0].feasible - np.eye(1, 1 + len(problem.form.support.variables)) * 0.1
    assert "pieces" in failed("two_products", with_block(policy, feasible=tighter))


def test_a_policy_of_format_1_still_verifies():
    frozen = CASES.parent / "frozen" / "two_thrusters-v1.policy.json"
    assert dro_spec.verify(CASES / "two_thrusters.toml", frozen).passed


def test_a_short_vector_does_not_pass_for_a_ray():
    problem, policy = solved("newsvendor_matrices.json")
    dearer = dro_spec.solve(problem, set={"matrices.a": [90, -100]}).policy
    evidence = dearer.certificate.evidence[0]
    forged = replace(evidence, rays=5e-8 * np.eye(1, 4), ray_points=np.array([[90.0]]))
    claimed = with_certificate(replace(dearer, problem_hash=policy.problem_hash), evidence=(forged,))
    assert failed("newsvendor_matrices.json", claimed) == {"lower bound"}


def test_optimal_is_held_to_the_gap_that_was_asked_for():
    policy = solved("relief_small")[1]
    loose = 0.999 * policy.certificate.lower_bound
    assert failed("relief_small", with_certificate(policy, lower_bound=loose)) == {"lower bound"}
    assert failed("relief_small", with_certificate(policy, lower_bound=loose, asked_gap=0.01)) == set()
    assert failed("relief_small", with_certificate(policy, lower_bound=loose, status="limit")) == set()


def test_each_check_says_what_it_rests_on():
    assert {check.rests_on for check in dro_spec.verify(*solved("newsvendor_matrices.json")).checks} == {
        "arithmetic"
    }
    grounds = {check.name: check.rests_on for check in dro_spec.verify(*solved("relief_large")).checks}
    assert [name for name, ground in grounds.items() if ground == "solver"] == [
        "coverage",
        "upper bound",
    ]
