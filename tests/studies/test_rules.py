import itertools
import json
from dataclasses import replace

import numpy as np
import pytest

import dro_spec
from dro_spec.errors import InputError
from dro_spec.model.statement import state
from dro_spec.readers.compiler.features import parse_feature
from dro_spec.solvers import load_backend
from dro_spec.studies.rules import Rule, _with_objective
from tests.random_problems import draw
from tests.reference import corners as corners_of
from tests.reference import decision_of, load_case, minimise, recourse_data, recourse_value, sign_of, solved
from tests.seeds import seeded
from tests.studies.stocking import newsvendor

HINGES = ["max(xi - 1/6, 0)", "max(xi - 0.25, 0)", "max(xi - 7/8, 0)"]


def feature_values(form, rule, points):
    names = form.support.variables.names
    return np.column_stack([parse_feature(text, names).evaluate(points) for text in rule.features])


def check_verdict(problem, rule):
    """In the user's units: an exact rule is optimal wherever probed, and no rule fits all the witnesses."""
    form, sign = problem.form, sign_of(problem.form)
    decision, bounds = decision_of(form, dro_spec.solve(problem, no_policy=True)), form.second_stage
    points = rule.witnesses
    if rule.pointwise_exact:
        corners = corners_of(form)
        points = np.vstack([corners, np.random.default_rng(0).dirichlet([0.4] * len(corners), 10) @ corners])
    rows, sides = [], []
    for point, features in zip(points, feature_values(form, rule, points)):
        value = recourse_value(form, decision, point)
        if value is None:
            assert rule.pointwise_exact and form.ambiguity.kind == "empirical"
            continue
        B, C, side, b, offset = recourse_data(form, point)
        side, twice, identity = side - B @ decision, form.second_rows.equality, np.eye(len(b))
        cost = sign * (value - offset @ np.append(1, decision))
        limits = np.concatenate([side, -side[twice], bounds.lower, -bounds.upper, [-cost]])
        matrix = np.vstack([C, -C[twice], identity, -identity, -sign * b])
        rows.append(np.kron(matrix[np.isfinite(limits)], features))
        sides.append(limits[np.isfinite(limits)])
    rows, sides = np.vstack(rows), np.concatenate(sides)
    if rule.pointwise_exact:
        assert (rows @ rule.matrix.ravel() >= sides - 1e-6 * (1 + np.abs(sides))).all()
    else:
        free = np.full(rows.shape[1], np.inf)
        assert (
            minimise(np.zeros(len(free)), rows, sides, np.zeros(len(sides), bool), -free, free)[0]
            == "infeasible"
        )


def test_the_papers_example():
    problem = load_case("four_pieces")
    comparison = dro_spec.rules(problem, features=HINGES)
    answer = json.loads(json.dumps(comparison.to_dict(), allow_nan=False))
    assert (answer["objective"], answer["k_adaptable_exact_from"]) == (pytest.approx(1.5), 4)
    assert {name: (rule["objective"], rule["pointwise_exact"]) for name, rule in answer["rules"].items()} == {
        "affine": (pytest.approx(1.75), False),
        "lifted": (pytest.approx(1.5), False),
        "custom": (pytest.approx(1.5), True),
    }
    assert answer["rules"]["affine"]["loss"] == pytest.approx(0.25)
    assert answer["rules"]["custom"]["matrix"] == [pytest.approx([1.5, -3, 3, 1, 2])]
    assert "1.5 - 3 * xi + 3 * max(xi - 1/6, 0)" in str(comparison)
    for rule in comparison.rules.values():
        check_verdict(problem, rule)


@pytest.mark.parametrize(
    "features", [*itertools.combinations(HINGES, 2), [*HINGES[:2], "max(xi - 0.8751, 0)"]]
)
def test_no_two_hinges_are_exact_nor_one_that_is_slightly_off(features):
    problem = load_case("four_pieces")
    rule = dro_spec.rules(problem, features=features).rules["custom"]
    assert rule.pointwise_exact is False
    check_verdict(problem, rule)


def test_a_nested_feature():
    features = ["min(-1, min(1 - 3 * xi, -xi - 0.75), 3 * xi - 1.5) * 1e6 + 5e7"]
    rule = dro_spec.rules(load_case("four_pieces"), features=features).rules["custom"]
    assert rule.matrix[0] == pytest.approx([50, 0, -1e-6])


def test_a_maximisation_in_the_users_units():
    problem = load_case("farmer")
    rules = dro_spec.rules(problem).rules
    assert (rules["affine"].objective, rules["affine"].loss) == pytest.approx((108250, 140))
    assert rules["lifted"].pointwise_exact
    for rule in rules.values():
        check_verdict(problem, rule)


def test_blocks_multiply_their_pieces():
    problem = load_case("three_items", norm=1)
    comparison = dro_spec.rules(problem)
    assert comparison.k_adaptable_exact_from == 8
    check_verdict(problem, comparison.rules["lifted"])
    orders = dro_spec.solve(problem).first_stage.values()
    features = [f"abs(demand[{item + 1}] - {order!r})" for item, order in enumerate(orders)]
    rule = dro_spec.rules(problem, features=features).rules["custom"]
    assert rule.pointwise_exact and rule.loss == 0
    check_verdict(problem, rule)


def test_what_is_not_known_is_null():
    incomplete = dro_spec.rules(load_case("four_pieces"), max_pieces=2)
    assert (incomplete.k_adaptable_exact_from, incomplete.rules["lifted"].pointwise_exact) == (None, False)
    changed = dro_spec.rules(load_case("random_yield"))
    assert changed.changed_variables and changed.k_adaptable_exact_from is None
    assert [rule.pointwise_exact for rule in changed.rules.values()] == [None, None]
    late = dro_spec.rules(load_case("relief_large"), time_limit=0)
    assert (late.status, late.rules["lifted"].objective, late.k_adaptable_exact_from) == ("limit", None, None)
    assert "unknown" in str(late) and "do not apply" in str(changed)


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize(("gap", "is_tight"), [(0.0, True), (1e-6, True), (0.05, False), (None, False)])
def test_matching_the_optimum_proves_a_rule_best_only_under_a_tight_gap(sense, gap, is_tight):
    problem = dro_spec.load(newsvendor([20, 40], sense=sense))
    statement = state(problem.form, load_backend())
    result = replace(dro_spec.solve(problem, no_policy=True), gap=gap)
    unproven, proven = Rule(("1",)), Rule(("1",), objective_is_best=True)

    matching = _with_objective(unproven, result.objective, statement, result)
    assert (matching.loss, matching.objective_is_best) == (0, is_tight)
    assert _with_objective(proven, result.objective, statement, result).objective_is_best
    worse = _with_objective(unproven, result.objective + sign_of(problem.form), statement, result)
    assert (worse.loss, worse.objective_is_best) == (pytest.approx(1), False)


def test_a_rule_without_a_feasible_member():
    constraints = {"over": "y >= a + b - 1", "below_a": "y <= a", "below_b": "y <= b"}
    problem = {
        "uncertainty": {"variables": {name: {"lower": 0, "upper": 1} for name in "ab"}},
        "second_stage": {"objective": "y", "variables": {"y": {"lower": 0}}, "constraints": constraints},
        "ambiguity": {"kind": "robust"},
    }
    rules = dro_spec.rules(problem, features=["max(a + b, 1)"]).rules
    assert [rule.objective for rule in rules.values()] == [None, None, pytest.approx(1)]
    assert [rule.pointwise_exact for rule in rules.values()] == [False, False, True]


@pytest.mark.parametrize("feature", ["xi * xi", "max(ix, 0)", 3])
def test_bad_features(feature):
    with pytest.raises(InputError, match="feature"):
        dro_spec.rules(load_case("four_pieces"), features=[feature])


@seeded(20, least=0.5)
def test_verdicts_on_random_problems(seed):
    problem = draw(seed).problem()
    if solved(problem, no_policy=True) is None:
        return False
    comparison = dro_spec.rules(problem)
    assert comparison.status == "optimal"
    for rule in comparison.rules.values():
        assert rule.loss is None or rule.loss >= 0
        if rule.objective is not None:  # a rule that beat the optimum would show a loss of zero
            gain = sign_of(problem.form) * (comparison.objective - rule.objective)
            assert gain <= 2e-6 * abs(comparison.objective) + 1e-7
        if not comparison.changed_variables:
            check_verdict(problem, rule)
    return not comparison.changed_variables


def test_maxima_in_the_stages_add_no_variable_to_a_rule():
    problem = newsvendor([20, 40])
    problem["first_stage"]["objective"] = "20 * stock + abs(stock - 5)"
    problem["second_stage"]["objective"] = "penalty * max(short, 0.5 * short)"
    comparison = dro_spec.rules(problem)
    assert comparison.objective == pytest.approx(305)
    assert comparison.decision_names == ("short",)
    np.testing.assert_allclose(comparison.rules["affine"].matrix, [[0, 1]], atol=1e-9)
