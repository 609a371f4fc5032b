"""A huge term excuses no miss of a row or a bound, in any evaluator."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import dro_spec
from tests.policy import big_m, runners

EXPORTS = [runners.in_c, runners.in_javascript, runners.in_python]
SIZES = [1e6, 1e8, 1e9, 1e10, 1e11, 1e12, 1e15]


def one_by_one(policy, points, folder):
    return ((out.status, out.values, out.decisions) for out in map(replace(policy).evaluate, points))


def gated(gate, surges=2):
    """What the gate holds back comes from a store of 9, and the rest is short."""
    names = [f"surge{k}" for k in range(surges)]
    return {
        "uncertainty": {"variables": {name: {"lower": 0, "upper": 1} for name in ["link", *names]}},
        "second_stage": {
            "variables": {"piped": {"lower": 0}, "stored": {"lower": 0, "upper": 9}, "short": {"lower": 0}},
            "objective": "4 * piped + 6 * stored + 20 * short",
            "constraints": {
                "gate": f"piped <= {gate}",
                "demand": f"piped + stored + short >= 5 + {7 / surges} * ({' + '.join(names)})",
            },
        },
        "ambiguity": {"kind": "empirical", "samples": [[0.5] * (1 + surges)]},
    }


def test_seeded_models_against_fractions(tmp_path):
    checked = Counter()
    for seed in range(14, 21):
        big, most = SIZES[seed % 7], [None, 0, 1, 3][seed % 4]
        problem = dro_spec.load(big_m.model(seed, big))
        policy = dro_spec.solve(problem, max_pieces=most).policy
        points, judge = (
            big_m.points_of(policy.uncertain_names, big, seed, 4),
            big_m.Judge(problem.form, np.ones(1)),
        )
        faults = list(map(judge.at, points))
        for runner in runners.in_a_batch, one_by_one, EXPORTS[seed % 3]:
            for fault, answer in zip(faults, runner(policy, points, tmp_path), strict=True):
                assert fault(*answer) is None, (seed, runner.__name__)
                checked[str(answer[0])] += 1
    assert checked.total() == 7 * 20 * 3 and checked["ok"] > 300 and checked["infeasible"] > 10


@pytest.mark.parametrize(
    "runner", [runners.in_a_batch, one_by_one, runners.in_python, runners.by_specification]
)
@pytest.mark.parametrize(("gate", "shut"), [("1e8 * link", 0), ("1e12 * (1 - link)", 1)])
def test_one_piece_does_not_answer_for_a_shut_gate(gate, shut, runner, tmp_path):
    policy = dro_spec.solve(gated(gate), max_pieces=1).policy
    points = np.array([[shut, 1, 1], [shut, 0, 0], [shut + (2 * shut - 1) * 9e-8, 1, 1]])
    status, values, decisions = zip(*runner(policy, points, tmp_path))
    assert set(status) == {"ok"}
    np.testing.assert_allclose(
        np.c_[values, decisions], [[114, 0, 9, 3], [30, 0, 5, 0], [114, 0, 9, 3]], atol=1e-9
    )


def test_without_a_program_it_says_uncovered():
    policy = replace(dro_spec.solve(gated("1e8 * link"), max_pieces=1).policy, program=None)
    assert policy.evaluate([[0, 1, 1], [1, 1, 1]]).status.tolist() == ["uncovered", "ok"]


@pytest.mark.parametrize("runner", [runners.in_a_batch, one_by_one, *EXPORTS])
def test_a_released_file_that_lacks_a_thin_piece(runner, tmp_path):
    """It claims to be complete. At most 23 + 1e11 link reach the city, which wants 30."""
    policy = dro_spec.load_policy(Path(__file__).parent.parent / "frozen" / "huge_capacity-v1.policy.json")
    points = np.column_stack([np.ones((3, 10)), [0, 1e-11, 1]])
    _, values, decisions = zip(*runner(policy, points, tmp_path))
    wanted = [[245, 23, 7, 13, 0], [229, 24, 6, 13, 0], [133, 30, 0, 13, 0]]
    np.testing.assert_allclose(np.c_[values, decisions], wanted, atol=1e-9)


@pytest.mark.parametrize("gate", ["1e11 * link", "1e12 * (1 - link)"])
def test_complete_means_that_the_thin_pieces_are_there(gate):
    problem = dro_spec.load(gated(gate, surges=14))
    policy = dro_spec.solve(problem).policy
    assert policy.complete and policy.pieces == 3 and dro_spec.verify(problem, policy).passed
    (block,) = policy.blocks
    for thin in 1, 2:
        lacking = replace(policy, blocks=(replace(block.without({thin}), complete=True),))
        assert "coverage" in [
            check.name for check in dro_spec.verify(problem, lacking).checks if not check.passed
        ]


def test_an_ordinary_complete_export_holds_no_program():
    assert "def _pivot_react" not in dro_spec.solve(gated("30 * link")).policy.export("python")
