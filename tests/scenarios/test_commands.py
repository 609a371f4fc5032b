"""Risk, the wider kinds of ambiguity and shaped supports, through all uses of a problem and its policy."""

import json
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest

import dro_spec
from dro_spec import InfeasibleError, InputError, UnboundedError, load, load_policy, solve, validate, verify
from dro_spec.policy import policy_schema
from dro_spec.readers.compiler import matrices_document
from tests.policy import runners
from tests.reference import CASES
from tests.scenarios.brute_force import Case

TESTS = Path(__file__).parents[1]
WIDER, INSTANCES = CASES / "wider", TESTS.parent / "instances"
EXPECTED = {own["file"][:-5]: own["objective"] for own in json.loads((WIDER / "expected.json").read_text())}


@pytest.mark.parametrize("name", EXPECTED)
def test_known_optima_before_and_after_compiling(name, tmp_path):
    problem, file = load(WIDER / f"{name}.toml"), tmp_path / "policy.json"
    compiled = json.loads(json.dumps(matrices_document(problem.form)))
    result = solve(compiled, policy=file)
    assert (result.status, result.objective) == ("optimal", pytest.approx(EXPECTED[name], rel=1e-6))
    assert verify(problem, file).passed
    document = json.loads(file.read_text())
    jsonschema.validate(document, policy_schema())
    assert document["version"] == 1 + name.startswith(("budget_abs", "outages"))
    assert "#" not in str(result) + json.dumps(
        [result.to_dict(), document["decision_names"], document["first_stage"]]
    )
    worst = result.worst_case
    if problem.form.risk is None:
        mean = dro_spec.simulate(file, worst.points, weights=worst.probabilities, problem=problem).mean
        assert mean == pytest.approx(result.objective, rel=2e-6)


@pytest.mark.parametrize("name", ["budget_abs", "divergence_kl", "outages", "prices_mad", "sample_robust_1"])
def test_on_gurobi(name):
    pytest.importorskip("gurobipy")
    assert solve(WIDER / f"{name}.toml", backend="gurobi").objective == pytest.approx(
        EXPECTED[name], rel=1e-6
    )


@pytest.mark.parametrize("runner", runners.RUNNERS)
@pytest.mark.parametrize(("support", "coefficients"), [("nested", "certain"), ("count", "anywhere")])
def test_every_evaluator_knows_the_support(runner, support, coefficients, tmp_path):
    case = Case("robust", support, False, coefficients, 3)
    policy, points = solve(case.document()).policy, np.random.default_rng(0).integers(0, 9, (80, 2)) / 2
    assert set(policy.evaluate(points).status) == {"ok", "outside"}
    runners.assert_agrees(runner(policy, points, tmp_path), policy, points)
    assert [policy.evaluate(point).status == "ok" for point in points] == case.holds(points).tolist()


def test_the_frozen_file_of_version_2():
    policy = load_policy(TESTS / "frozen" / "counted-v2.policy.json")
    assert verify(TESTS / "frozen" / "counted.toml", policy).passed
    out = policy.evaluate([[2, 0], [1.5, 0], [2, -1], [0, 0]])
    assert out.status.tolist() == ["ok", "outside", "outside", "ok"]
    assert out.values[[0, 3]] == pytest.approx([0, 1])


@pytest.mark.parametrize("name", ["moments", "risk_mad", "divergence_kl", "sample_robust_inf", "outages"])
def test_verify_refuses_claims_that_are_too_good(name):
    policy = solve(path := WIDER / f"{name}.toml").policy
    own = policy.certificate

    def failures(**changes):
        checks = verify(path, replace(policy, certificate=replace(own, **changes))).checks
        return {check.name for check in checks if not check.passed}

    for shift, check in ((-0.01, "upper bound"), (0.01, "lower bound")):
        assert check in failures(
            **{key: getattr(own, key) + shift for key in ("objective", "lower_bound", "upper_bound")}
        )
    assert failures(worst_points=own.worst_points * 0.99) == {"worst case"}
    assert failures(choices=None, rewritten=None) >= {"upper bound", "lower bound"}


@pytest.mark.parametrize(
    ("file", "changes", "words"),
    [
        ("spot_price", {"uncertainty.constraints.tie": "spot <= north"}, '"divergence"'),
        ("moments", {"ambiguity.constraints.south": "E(south) == 90"}, "no distribution.*steady"),
        ("moments", {"ambiguity.constraints.peaks": "E(abs(north)) >= 1"}, "not convex"),
        ("budget_set", {"uncertainty.constraints.low": "demand['milk'] >= 200"}, "empty"),
        ("budget_set", {"second_stage.objective": "min(stock['milk'], 3)"}, "bounded from below"),
        ("risk", {"risk.tail": 0}, "above 0"),
        (
            "risk",
            {"uncertainty.variables.north.type": "integer", "ambiguity.samples": [[1.5, 2]]},
            "whole",
        ),
    ],
)
def test_what_validate_refuses(file, changes, words):
    with pytest.raises(InputError, match=words):
        validate(INSTANCES / f"{file}.toml", set=changes)


@pytest.mark.parametrize("file", ["moments", "divergence", "sample_errors", "risk", "spot_price"])
def test_no_optimum(file):
    tight = {"second_stage.variables.bought.upper": 5, "first_stage.variables.reserve.upper": 20}
    with pytest.raises(InfeasibleError, match=r"cover.*north = "):
        solve(INSTANCES / f"{file}.toml", set=tight)
    with pytest.raises(UnboundedError, match="reserve grows"):
        solve(INSTANCES / f"{file}.toml", set={"first_stage.objective": "-reserve"})


def test_means_that_no_whole_points_have():
    impossible = {"kind": "moments", "constraints": {"near": "E(abs(down[1] - 0.5)) <= 0.1"}}
    with pytest.raises(InputError, match="no distribution"):
        solve(INSTANCES / "outages.toml", set={"ambiguity": impossible})


@pytest.mark.parametrize("file", ["divergence", "sample_errors"])
def test_tune_and_sweep_keep_the_kind(file):
    path = INSTANCES / f"{file}.toml"
    tuned = dro_spec.tune(path, radii=[0, 0.5], folds=2)
    assert ('divergence = "kl"' if file == "divergence" else 'order = "inf"') in str(tuned)
    swept = [row.result.objective for row in dro_spec.sweep(path, {"ambiguity.radius": [0, 0.5]}).rows]
    assert (
        swept[0] == pytest.approx(solve(path, set={"ambiguity.radius": 0}).objective) and swept[0] < swept[1]
    )


@pytest.mark.parametrize("file", ["budget_set", "outages", "spot_price", "risk"])
def test_reports(file):
    page = dro_spec.report(load(INSTANCES / f"{file}.toml"), time_limit=10).html.partition("<script")[0]
    assert "What if" in page and "max #" not in page and "Not available" not in page


@pytest.mark.parametrize("name", ["one_sample", "divergence_with_risk"])
def test_an_optimum_whose_every_term_is_zero(name):
    result = solve(path := CASES / "zero" / f"{name}.json")
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-12))
    assert verify(path, result.policy).passed
