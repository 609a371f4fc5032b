"""Conditional terms, remainders, order, infinite limits, dates and maxima."""

import datetime

import numpy as np
import pytest

from dro_spec import InputError, ModelWarning, load, solve

MONTHS = ["Jan", "Feb", "Mar"]


def problem(objective="0", constraints=(), parameters=(), members=MONTHS, **keys):
    return {
        "sets": {"months": members, "sites": 2},
        "parameters": dict(parameters),
        "first_stage": {
            "objective": objective,
            "variables": {"x": {"over": "months", "lower": 0, "upper": 10, **keys}},
            "constraints": {f"row{number}": text for number, text in enumerate(constraints)},
        },
        "uncertainty": {"variables": {"u": {"lower": 0, "upper": 1}}},
        "second_stage": {"objective": "0 * u"},
        "ambiguity": {"kind": "robust"},
    }


@pytest.mark.parametrize(
    ("objective", "costs"),
    [
        ("sum(ord(t) * x[t] for t in months)", [1, 2, 3]),
        ("sum(x[t - 1] if ord(t) > 1 else 5 * x[t] for t in months)", [6, 1, 0]),
        ("sum(x[t + 1] for t in months if ord(t) < len(months))", [0, 1, 1]),
        ("sum((ord(t) % 2 + -7 // 2) * x[t] for t in months)", [-3, -4, -3]),
        (
            "sum((1 if ord(t) == 1 else 2 if ord(t) == 2 else 1 / (ord(t) - 1)) * x[t] for t in months)",
            [1, 2, 0.5],
        ),
    ],
)
def test_coefficients(objective, costs):
    assert load(problem(objective)).form.c.tolist() == costs


def test_text_is_compared_alphabetically_with_a_warning():
    with pytest.warns(ModelWarning, match=r"ord\("):
        assert load(problem("sum(x[t] for t in months if t <= 'Jan')")).form.c.tolist() == [1, 1, 0]


def test_an_infinite_side_lets_its_row_fall_away():
    limits = {"most": {"over": "months", "values": [4, "inf", 6]}}
    form = load(
        problem(constraints=["x[t] <= most[t] for t in months"], parameters=limits, upper="most")
    ).form
    assert form.first_rows.names == ("row0[Jan]", "row0[Mar]") and form.first_stage.upper.tolist() == [
        4,
        np.inf,
        6,
    ]
    with pytest.raises(InputError, match="infinite"):
        load(problem(constraints=["x[t] >= most[t] for t in months"], parameters=limits))


@pytest.mark.parametrize("bound", ["least", "least[t] for t in months"])
def test_a_bound_repeats_along_other_sets(bound):
    least = {"least": {"over": "months", "values": [1, 2, 3]}}
    form = load(problem(parameters=least, over=["sites", "months"], lower=bound)).form
    assert form.first_stage.lower.tolist() == [1, 2, 3, 1, 2, 3]


def test_dates_are_members():
    days = [datetime.date(2026, 1, 31), datetime.date(2026, 2, 1)]
    form = load(problem("sum(x[t + 1] for t in months if ord(t) == 1)", members=days)).form
    assert (form.first_stage.names, form.c.tolist()) == (("x[2026-01-31]", "x[2026-02-01]"), [0, 1])


def test_nested_maxima_against_a_grid():
    objective = "max(abs(x['Jan'] - 3), 2 * abs(x['Feb'] - 7) + 1) - min(x['Jan'], 0.5 * x['Feb'], 4)"
    result = solve(problem(objective, ["abs(x['Jan'] - x['Feb']) <= 1.5"]))
    a, b = np.meshgrid(*[np.linspace(0, 10, 601)] * 2)
    costs = np.maximum(abs(a - 3), 2 * abs(b - 7) + 1) - np.minimum(np.minimum(a, b / 2), 4)
    assert result.objective == pytest.approx(costs[abs(a - b) <= 1.5 + 1e-9].min())
    assert (
        list(result.first_stage) == [f"x[{month}]" for month in MONTHS] and not result.policy.decision_names
    )


@pytest.mark.parametrize(
    "row", ["abs(x['Jan']) >= 1", "max(x[t] for t in months) == 1", "min(x['Jan'], 2) <= 1"]
)
def test_what_is_not_convex(row):
    with pytest.raises(InputError, match=r"not convex.*bounded from"):
        load(problem(constraints=[row]))
