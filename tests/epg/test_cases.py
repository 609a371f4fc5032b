"""The reference cases: optima found independently, with their worst cases and policies."""

import numpy as np
import pytest

import dro_spec
from dro_spec.readers.compiler import matrices_document
from tests.reference import EXPECTED, check_policy, check_worst_case, load_case

# Their policies have too many pieces to list.
WIDE = ("relief_20.toml", "relief_box_20.toml", "relief_box_30.toml")
SLOW_TO_REPEAT = (*WIDE, "relief_16.toml", "relief_12.toml", "relief_10.toml")


def named(case):
    return "-".join([case["file"], *map(str, case.get("ambiguity", {}).values())])


def load(case):
    return load_case(case["file"], **case.get("ambiguity", {}))


@pytest.mark.parametrize("case", EXPECTED, ids=named)
def test_optimum_worst_case_and_policy(case):
    problem, wide = load(case), case["file"] in WIDE
    result = dro_spec.solve(problem, no_policy=wide)
    assert result.status == "optimal" and result.gap <= 1e-6
    assert result.lower_bound <= result.objective <= result.upper_bound
    assert result.objective == pytest.approx(case.get("objective", case.get("at_least")), rel=1e-6)
    check_worst_case(problem.form, result)
    if not wide:
        check_policy(problem.form, result.policy)
        assert dro_spec.verify(problem, result.policy).passed
        assert result.policy.evaluate(result.policy.support.upper * 2 + 1).status == "outside"


@pytest.mark.parametrize("case", [case for case in EXPECTED if case["file"] not in SLOW_TO_REPEAT], ids=named)
def test_the_compiled_file_is_the_same_problem(case, tmp_path):
    problem = load(case)
    compiled = dro_spec.load(matrices_document(problem.form))
    result = dro_spec.solve(compiled, policy=tmp_path / "compiled.json")
    assert result.objective == pytest.approx(case["objective"], rel=1e-6)
    dro_spec.solve(problem, policy=tmp_path / "original.json")
    assert (tmp_path / "compiled.json").read_bytes() == (tmp_path / "original.json").read_bytes()


def test_the_papers_example():
    result = dro_spec.solve(load_case("four_pieces"))
    assert (result.objective_pieces, result.policy.pieces) == (3, 4)
    conditions = np.vstack([piece.region for piece in result.policy.blocks[0].pieces])
    breaks = -conditions[:, 0] / conditions[:, 1]
    shared = sorted(point for point in breaks if np.isclose(breaks, point).sum() == 2)
    for point in (1 / 6, 1 / 4, 7 / 8):
        assert np.isclose(shared, point).sum() == 2
    grid = np.linspace(0, 1, 49)
    expected = np.max([np.ones(49), 3 * grid - 1, grid + 0.75, 1.5 - 3 * grid], axis=0)
    assert result.policy.evaluate(grid[:, None]).decisions[:, 0] == pytest.approx(expected)


def test_independent_items_keep_their_own_pieces():
    policy = dro_spec.solve(load_case("many_items")).policy
    assert len(policy.blocks) == 100 and 100 <= policy.pieces <= 200


@pytest.mark.parametrize("name", ["ties", "relief_large", "grid_dispatch", "simplices_12"])
def test_no_piece_stands_twice(name):
    for block in dro_spec.solve(load_case(name)).policy.blocks:
        decisions = np.array([piece.decision.dense().ravel() for piece in block.pieces])
        assert len(np.unique(decisions.round(7) + 0.0, axis=0)) == len(decisions)


@pytest.mark.parametrize(
    "name", ["location", "relief_small", "market_shares", "two_thrusters", "inventory", "farmer"]
)
def test_gurobi_gives_the_same(name):
    pytest.importorskip("gurobipy", reason="the gurobi extra is not installed")
    problem = load_case(name)
    expected = next(case["objective"] for case in EXPECTED if case["file"] == f"{name}.toml")
    # Spatial branching is slow to close the gap where the violation is zero along a whole ray.
    for oracle in ("auto", "bilinear")[: 1 if name == "location" else 2]:
        result = dro_spec.solve(problem, backend="gurobi", oracle=oracle)
        assert result.objective == pytest.approx(expected, rel=1e-6)
        assert dro_spec.verify(problem, result.policy).passed
