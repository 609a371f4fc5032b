import math

import numpy as np
import pandas as pd
import pytest

from dro_spec.errors import InputError, ModelWarning
from tests.compiler.forms import BASE, compiled, refusal

GRID = [1, 2, 3, 4, 5, 6]


def upper(value, over=("sites", "weeks"), **overrides):
    form = compiled(BASE, {"first_stage.variables.x": {"over": over, "upper": value}, **overrides})
    return form.first_stage.upper.tolist()


@pytest.mark.parametrize(
    "value",
    [
        [[1, 2, 3], [4, 5, 6]],
        GRID,
        np.arange(1, 7).reshape(2, 3),
        {"b": [4, 5, 6], "a": {"3": 3, "1": 1, "2": "rate"}},
        {f"{site},{week}": 3 * (site == "b") + week for week in (3, 2, 1) for site in "ab"},
        {(site, week): 3 * (site == "b") + week for week in (3, 2, 1) for site in "ab"},
        pd.DataFrame({3: [6, 3], 1: [4, 1], 2: [5, 2]}, index=["b", "a"]),
        "t + sum(3 for r in ['b'] if r == s) for s in sites for t in weeks",
    ],
)
def test_every_spelling_of_a_value_over_two_sets(value):
    assert upper(value) == GRID


def test_a_series_goes_by_its_labels_if_it_has_any():
    assert upper(pd.Series({"b": 2.0, "a": 1.0}), "sites") == upper(pd.Series([1.0, 2.0]), "sites") == [1, 2]


def test_a_parameter_over_the_same_sets_needs_no_subscript():
    assert upper("cost / max(cost[t] for t in weeks) * sum(cost for t in weeks)", "weeks") == [10, 40, 90]


def test_infinite_bounds():
    assert upper([1, "inf", math.inf], "weeks") == [1, math.inf, math.inf]


def test_a_default_fills_the_members_left_out():
    sparse = {"over": "weeks", "values": {"2": 5}, "default": 0}
    assert upper("extra", "weeks", **{"parameters.extra": sparse}) == [0, 5, 0]


def test_parameters_may_come_in_any_order_and_long_chains():
    chain = {f"p{n}": f"p{n + 1} + 1" for n in range(2000)} | {"p2000": "sum(p0 for p0 in weeks)"}
    assert upper("p0", (), parameters=chain) == [2006]


def test_flat_names_and_types():
    form = compiled(
        BASE, {"first_stage.variables.x": {"over": ["sites", "arcs"], "type": "Binary", "lower": -3}}
    )
    assert form.first_stage.names[:4] == ("x[a,a,1]", "x[a,b,1]", "x[a,b,3]", "x[b,a,1]")
    assert (form.integer.all(), form.first_stage.lower.max(), form.first_stage.upper.min()) == (True, 0, 1)


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("parameters.cost.values", [1, 2], "2 values are given, but weeks has 3"),
        ("parameters.cost.values", [1, True, 3], "entry 2: expected a number, not True"),
        ("parameters.cost.values", [1, math.nan, 3], "finite"),
        ("parameters.cost.values", np.ma.array([1, 2, 3], mask=[0, 1, 0]), "finite"),
        ("parameters.cost.values", {"1": 1, "2": 2}, "no value for '3'"),
        ("parameters.cost.values", {"1": 1, "2": 2, "3": 3, "4": 4}, "'4' is not a member of weeks"),
        ("parameters.cost.column", "x", "`column` goes with `file`"),
        ("parameters.rate", [1, 2], "needs `over`"),
        ("parameters.rate", 10**400, "too large"),
        ("parameters.rate", "rate + 1", "cycle"),
        ("parameters.rate", "2 * x", "'x' is a variable"),
        ("sets.sites", ["a", "a"], "'a' stands twice"),
        ("sets.sites", [1, "1"], "'1' stands twice"),
        ("sets.sites", [1.5], "an integer or a date"),
        ("sets.sites", ["a", ["b", "c"]], "equal"),
        ("first_stage.variables.rate", {}, "already the name"),
        ("first_stage.variables.sum", {}, "reserved"),
        ("first_stage.variables.unit-cost", {}, "cannot be a name"),
        ("first_stage.variables.x", {"lower": 2, "upper": 1}, "can take no value"),
        (
            "first_stage.variables.x",
            {"over": ["weeks", "sites"], "upper": [[1, 2, 3], [4, 5, 6]]},
            "weeks has 3",
        ),
        ("first_stage.variables.x", {"over": "sites", "upper": "cost"}, "needs a subscript"),
        ("uncertainty.variables", {}, "at least one variable"),
    ],
)
def test_refusals(key, value, words):
    assert words in refusal(BASE, {key: value})


def test_all_faults_come_at_once_and_none_twice():
    faults = {
        "parameters.rate": "1 / 0",
        "first_stage.objective": "rate * x",
        "second_stage.objective": "yy",
        "second_stage.constraints.row": "x * y >= 0",
        "ambiguity": {"kind": "mad", "mean": 1, "deviation": -1},
    }
    with pytest.raises(InputError) as caught:
        compiled(BASE, faults)
    keys = [fault.split()[0].rstrip(":") for fault in caught.value.faults]
    assert keys == [
        "parameters.rate",
        "second_stage.objective",
        "second_stage.constraints.row",
        "ambiguity.deviation",
    ]


def test_a_flood_of_faults_is_cut_short():
    message = refusal(BASE, {"second_stage.constraints": {f"row{n}": "y >= absent" for n in range(5000)}})
    assert message.count("unknown name") == 50
    assert message.endswith("mend these first")


TWO = {"uncertainty.variables.e": {"over": "sites"}}
ONE = {"uncertainty.variables.d": {"over": "weeks"}}


def ambiguity(variables, **keys):
    return compiled(BASE, {**variables, "ambiguity": keys}).ambiguity


@pytest.mark.parametrize(
    ("variables", "mean"),
    [
        (TWO, [1, 2, 3]),
        (TWO, {"e": {"b": 3, "a": 2}, "d": "rate - 1"}),
        (TWO, {"e[b]": 3, "d": 1, "e[a]": 2}),
        (ONE, "cost / 10"),
        (ONE, {"d": [1, 2, 3]}),
        (ONE, {"3": 3, "2": 2, "1": 1}),
    ],
)
def test_every_spelling_of_a_mean(variables, mean):
    found = ambiguity(variables, kind="MAD", mean=mean, deviation=0.5)
    assert (found.mean.tolist(), found.deviation.tolist()) == ([1, 2, 3], [0.5] * 3)


def test_moments_come_from_weighted_samples():
    found = ambiguity(ONE, kind="mad", samples=[[0, 4, 0.1], [8, 0, 0.1]], weights=[3, 1])
    assert (found.mean.tolist(), found.deviation.tolist()) == ([2, 3, 0.1], [3, 1.5, 0])


def test_a_data_frame_of_samples_goes_by_its_header():
    frame = pd.DataFrame({"e[b]": [3], "day": ["Monday"], "d": [1], "e[a]": [2], "p": [5]})
    assert ambiguity(TWO, kind="empirical", samples=frame, weights="p").samples.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("norm", "value"), [(None, 1), (2, 2), ("2", 2), ("Inf", math.inf), (math.inf, math.inf)]
)
def test_norms(norm, value):
    assert ambiguity({}, kind="wasserstein", samples=[1, 2], radius=0, norm=norm).norm == value


def test_keys_of_another_kind_are_ignored_with_one_warning():
    with pytest.warns(ModelWarning, match="samples.*radius") as caught:
        assert ambiguity({}, kind="robust", samples="absent.csv", radius=-1).samples is None
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"kind": "mad", "mean": 1}, "both `mean` and `deviation`"),
        ({"kind": "mad", "mean": 1, "samples": [[1, 2, 3]]}, "`samples` alone"),
        ({"kind": "mad", "mean": {"d": 1}, "deviation": 1}, "no value"),
        ({"kind": "mad", "mean": {"dd": 1, "e": 1}, "deviation": 1}, "did you mean 'd'"),
        ({"kind": "mad", "mean": 1, "deviation": [1, -2, 1]}, "deviation for e[a] is -2"),
        ({"kind": "wasserstein", "samples": [[1, 2, 3]]}, "needs `radius`"),
        ({"kind": "wasserstein", "samples": [[1, 2, 3]], "radius": 1, "norm": True}, "1, 2 or 'inf'"),
        ({"kind": "empirical", "samples": []}, "at least one sample"),
        ({"kind": "empirical", "samples": [[1, 2]]}, "needs 3: d, e[a], e[b]"),
        ({"kind": "empirical", "samples": [[1, 2, 3], [1, 2]]}, "row 2"),
        ({"kind": "empirical", "samples": np.array([[1, 2, np.nan]])}, "row 1: entry 3"),
        ({"kind": "empirical", "samples": [[1, 2, 3]], "weights": [1, 1]}, "2 weights"),
        ({"kind": "empirical", "samples": [[1, 2, 3]], "weights": [-1]}, "zero or more"),
        ({"kind": "empirical", "samples": [[1, 2, 3]], "weights": [0]}, "all weights are zero"),
    ],
)
def test_ambiguity_refusals(keys, words):
    assert words in refusal(BASE, {**TWO, "ambiguity": keys})
