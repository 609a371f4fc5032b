"""The exact reference, against worked examples and against HiGHS on the whole extensive form."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from tests.numerics.documents import Draft
from tests.numerics.model import dot, fractions, read
from tests.numerics.reactions import trial_points
from tests.numerics.reference import NoReferenceError, Recourse, optimum, worst_case_cost
from tests.numerics.truth import Truth
from tests.numerics.vertices import adversary
from tests.numerics.wide import wide

MAD = {"kind": "mad", "mean": [50], "deviation": [12]}


def stocking(ambiguity, price=1, penalty=4, **order):
    draft = Draft()
    draft.decision("order", price, **order)
    draft.uncertain("demand", 20, 90)
    draft.reaction("short", penalty)
    draft.second_row("cover", {"order": 1, "short": 1, "demand": -1}, 0)
    return draft.document("stocking", ambiguity)


@pytest.mark.parametrize(
    ("document", "cost", "order"),
    [
        (stocking(MAD), 74, 50),
        (stocking(MAD, upper=1e30), 74, 50),
        (stocking(MAD, upper=49.5, integer=True), Fraction(381, 5), 49),
        (stocking({"kind": "robust"}), 90, 90),
        (stocking({"kind": "wasserstein", "samples": [[50]], "radius": 2}), 58, 50),
        (
            stocking({"kind": "empirical", "samples": [[50], [90]], "weights": [2**40 - 1, 1]}, 1, 2**39),
            70,
            50,
        ),
    ],
)
def test_worked_examples(document, cost, order):
    assert optimum(read(document)) == (cost, (order,))


def test_costs_of_a_decision_and_of_a_reaction():
    model = read(stocking(MAD))
    assert worst_case_cost(model, fractions([20])) == 20 + 4 * 30
    assert Recourse(model).cost(fractions([20]), [Fraction(61, 3)]) == Fraction(4, 3)


def test_the_faintest_reward_without_a_bound_is_unbounded():
    assert optimum(read(stocking(MAD, price=-1e-30, integer=True))).cost == -math.inf
    assert optimum(read(stocking(MAD, penalty=-1e-30))).cost == -math.inf


def test_an_endless_search_gives_no_reference():
    document = stocking(MAD, integer=True)
    document["matrices"] |= {
        "x": {"lower": 0, "integer": [True, True]},
        "c": [1, 1],
        "B": [[1, 0]],
        "A": [[2, -2]],
        "a": [1],
        "A_rows": {"equality": [True]},
    }
    with pytest.raises(NoReferenceError):
        optimum(read(document), node_budget=50)


@pytest.mark.parametrize(
    "document",
    [stocking(MAD, 0.1), stocking(MAD, -1), stocking(MAD, 1, 4, lower=0.2, upper=0.8, integer=True)],
)
def test_the_cache_returns_what_was_found(document, tmp_path):
    found, recalled = Truth(document, tmp_path), Truth(document, tmp_path)
    assert (found.cost, found.decision) == (recalled.cost, recalled.decision) == optimum(read(document))


def extensive_form(model, extra_points):
    """The optimum by HiGHS, where the adversary may also use `extra_points`. None if there is none."""
    weights, groups, limits = adversary(model)
    ambiguity, scenarios = model.ambiguity, []
    for index, group in enumerate(groups):
        for point in [*group, *(extra_points if ambiguity["kind"] != "empirical" else ())]:
            point, moments = np.array(point, float), []
            if ambiguity["kind"] == "mad":
                moments = [*point, *abs(point - ambiguity["mean"])]
            if ambiguity["kind"] == "wasserstein":
                moments = [np.linalg.norm(point - ambiguity["samples"][index], float(ambiguity["norm"]))]
            scenarios.append((point, [*moments, *np.eye(len(groups))[index]]))
    columns = [(item.cost, item.lower, item.upper, item.integer) for item in model.decisions]
    columns += [(limit, -np.inf if equality else 0, np.inf, False) for limit, equality in limits]
    columns += [(weight, -np.inf, np.inf, False) for weight in weights]
    starts = len(columns) + len(model.reactions) * np.arange(len(scenarios))
    columns += [(0, item.lower, item.upper, False) for item in model.reactions] * len(scenarios)
    constraints = []

    def add(leading, start, reaction, side, equality):
        row = np.zeros(len(columns))
        row[: len(leading)], row[start : start + len(reaction)] = leading, reaction
        constraints.append(LinearConstraint(row, float(side), float(side) if equality else np.inf))

    for row in model.first_rows:
        add(row.decision, 0, [], -row.constant, row.equality)
    for start, (point, cover) in zip(starts, scenarios):
        add([0] * len(model.decisions) + cover, start, [-item.cost for item in model.reactions], 0, False)
        for row in model.second_rows:
            add(row.decision, start, row.reaction, -row.constant - dot(row.point, point), row.equality)
    cost, lower, upper, integer = np.array(columns, float).T
    options = {"mip_rel_gap": 0}
    found = milp(
        cost, constraints=constraints, bounds=Bounds(lower, upper), integrality=integer, options=options
    )
    return found.fun if found.success else None


@pytest.mark.parametrize("seed", range(60))
def test_highs_agrees_on_benign_models_even_with_more_points(seed):
    model = read(wide(seed, 1))
    cost, decision = optimum(model)
    expected = extensive_form(model, trial_points(model))
    if expected is None:
        free = {
            block: tuple(replace(item, cost=0) for item in getattr(model, block))
            for block in ("decisions", "reactions")
        }
        assert cost == (math.inf if extensive_form(replace(model, **free), []) is None else -math.inf)
    else:
        assert float(cost) == pytest.approx(expected, rel=1e-6, abs=1e-5)
        assert worst_case_cost(model, decision) == cost
