"""Models whose numbers mislead a scaled solver. Their optima come from exact arithmetic."""

import json
from fractions import Fraction
from importlib.util import find_spec

import numpy as np
import pytest

import dro_spec
from tests.reference import CASES, corners

FOLDER = CASES / "numerics"
OPTIMA = {case["file"]: case["objective"] for case in json.loads((FOLDER / "expected.json").read_text())}
GUROBI = pytest.param("gurobi", marks=pytest.mark.skipif(not find_spec("gurobipy"), reason="needs gurobipy"))
exact = np.vectorize(Fraction, otypes=[object])


def assert_rows_hold(matrices, vectors, sides, equality):
    terms = np.column_stack(
        [*(exact(m.dense()) * exact(v) for m, v in zip(matrices, vectors) if all(m.shape)), -sides]
    )
    slack = terms.sum(axis=1)
    assert (np.where(equality, abs(slack), -slack) <= abs(terms).sum(axis=1) / 10**8).all()


@pytest.mark.parametrize("backend", ["ortools", GUROBI])
@pytest.mark.parametrize("method", ["epg", "ccg", "scenario-dual", "full-vertex"])
@pytest.mark.parametrize("file", OPTIMA)
def test_the_optimum_its_decision_and_its_policy(file, method, backend, capfd):
    problem = dro_spec.load(FOLDER / file)
    form, result = problem.form, dro_spec.solve(problem, method=method, backend=backend)
    assert result.status == "optimal" and result.policy.complete
    assert result.objective - form.c0 == pytest.approx(OPTIMA[file] - form.c0, rel=1e-6, abs=0)
    decision = np.array(list(result.first_stage.values()))
    if len(form.a):
        assert_rows_hold([form.A], [decision], exact(form.a), form.first_rows.equality)
    points = result.worst_case.points
    if not form.ambiguity.sample_only:
        points = np.vstack([points, corners(form)])
    for point, reaction in zip(points, result.policy.evaluate(points).decisions):
        matrices = [form.B, form.C, form.W]
        assert_rows_hold(matrices, [decision, reaction, -point], exact(form.w), form.second_rows.equality)
    assert dro_spec.verify(problem, result.policy).passed
    assert capfd.readouterr() == ("", "")


def test_a_small_row_binds_the_reaction():
    policy = dro_spec.solve(FOLDER / "small_row_ignored.toml").policy
    assert policy.evaluate([400_000]).values == pytest.approx(5000)


@pytest.mark.parametrize(
    ("name", "check"),
    [
        ("small_floor", "first stage"),
        ("first_stage_row_ignored", "first stage"),
        ("small_row_ignored", "pieces"),
        ("merged_vertices", "upper bound"),
        ("mostly_penalties", "lower bound"),
        ("large_constant", "lower bound"),
        ("integer_small_coefficient", "lower bound"),
        ("integer_billions", "lower bound"),
        ("rare_scenario", "lower bound"),
    ],
)
def test_a_released_policy_with_a_false_claim_is_rejected(name, check):
    (file,) = (file for file in OPTIMA if file.startswith(name))
    verdict = dro_spec.verify(FOLDER / file, FOLDER / "released" / f"{name}.policy.json")
    assert [each.name for each in verdict.checks if not each.passed] == [check]
