import math

import numpy as np
import pytest

from tests.compiler.forms import BASE, compiled, refusal, second_stage_rows

ROW = "second_stage.constraints.row"


def rows(text, **overrides):
    return second_stage_rows(compiled(BASE, {ROW: text, **overrides}))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("-2 ** 2", -4),
        ("2 ** 3 ** 2", 512),
        ("2 ** -1 * 6", 3),
        ("8 / 4 / 2", 1),
        ("1 - 2 - 3", -4),
        ("1e3 + .5 + 1_000 + 2.", 2002.5),
        ("- - rate", 2),
        ("min(3, rate, 7) + max(cost[t] for t in weeks if t < 3)", 22),
        ("abs(-3) + sqrt(16) + len(arcs)", 10),
        ("sum(t * cost[t] for t in weeks)", 140),
        ("sum(cost[4 - t] for t in weeks if t != 2 and not t == 1 or t == 9)", 10),
        ("sum(t for (s, t) in arcs if s == 'b')", 4),
        ("sum(t for s, t in arcs if s not in ['b'])", 1),
        ("sum(1 for s in sites for t in weeks if (s, t) not in arcs)", 3),
        ("sum(1 for t in weeks if 1 < t <= 3)", 2),
        ("sum(cost[t] for t in [1, 3])", 40),
        ("sum(1 for t in weeks if t > 3)", 0),
        ("cost[rate] + cost['3']", 50),
        ("3 − 1 × 2 ÷ 4 + 1e−1 · 10", 3.5),
        ("1 +\n 2", 3),
        ("0.1 + 0.2 - 0.3", 0),
        ("1e15 - 1 - 1e15", -1),
    ],
)
def test_constants(text, value):
    assert rows(f"y >= ({text})") == [("row", {"y": 1}, ">=", value)]


def test_both_sides_are_gathered():
    assert rows("2 * (y - x / 4) + 3 <= rate * d - (y + 1)") == [
        ("row", {"x": 0.5, "y": -3, "d": 2}, ">=", 4)
    ]


@pytest.mark.parametrize(("sign", "kind"), [("≥", ">="), ("⩾", ">="), ("=", "=="), ("==", "==")])
def test_comparison_signs(sign, kind):
    assert rows(f"y {sign} 1") == [("row", {"y": 1}, kind, 1)]


def test_a_chain_gives_a_row_for_each_link():
    assert rows("d ≤ z[t] <= cost[t] for t in weeks if t == 2") == [
        ("row[2]", {"z[2]": 1, "d": -1}, ">=", 0),
        ("row[2]", {"z[2]": -1}, ">=", -20),
    ]


def test_one_index_may_stand_for_a_tuple():
    assert [row[:2] for row in rows("ship[a] >= 0 for a in arcs")] == [
        (f"row[{arc}]", {f"ship[{arc}]": 1}) for arc in ("a,1", "b,1", "b,3")
    ]


def test_a_sum_may_reuse_the_index_of_its_row():
    assert rows("2 * z[t] >= sum(z[t] for t in weeks) for t in weeks")[0][1] == {
        "z[1]": 1,
        "z[2]": -1,
        "z[3]": -1,
    }


def test_a_condition_alone_switches_a_row():
    assert (len(rows("y >= 0 if rate > 1")), len(rows("y >= 0 if rate > 2"))) == (1, 0)


def test_terms_that_cancel_leave_exact_zeros_but_small_terms_stay():
    assert rows("0.1 * y + 0.2 * y - 0.3 * y + 1e-30 * x >= 0.3 - 0.1 - 0.2") == [
        ("row", {"x": 1e-30}, ">=", 0)
    ]


def test_python_keywords_and_other_scripts_are_good_names():
    names = {"parameters.yield": 3, "parameters.lambda": 4, "parameters.मांग": 5, "parameters.cafe\u0301": 6}
    assert rows("y >= yield * lambda + मांग + café", **names)[0][3] == 23


def test_a_long_written_out_sum():
    assert rows(" + ".join(["y"] * 10_000) + " >= 1")[0][1] == {"y": 10_000}


def test_products_with_uncertain_values_land_in_their_own_arrays():
    form = compiled(
        BASE, {ROW: "(2 + 3 * d) * (x - 5 * y) >= 0", "second_stage.objective": "(7 + d) * (y + 2 * x + 3)"}
    )
    assert second_stage_rows(form) == [("row", {"x": 2, "y": -10}, ">=", 0)]
    assert form.B_xi.at(np.ones(1)).dense().tolist() == [[3]]
    assert form.C_xi.at(np.ones(1)).dense()[0].tolist() == [-15, 0, 0, 0, 0, 0, 0]
    assert (form.b[0], form.b_xi.dense()[0, 0]) == (7, 1)
    assert form.offset.dense().tolist() == [[21, 14], [3, 2]]


def test_the_first_stage_and_the_support_keep_their_directions():
    form = compiled(
        BASE,
        {
            "sense": "max",
            "first_stage.objective": "4 - 3 * x",
            "first_stage.constraints.cap": "2 * x <= 5",
            "uncertainty.constraints.floor": "3 * d >= 1",
        },
    )
    assert (form.c.tolist(), form.c0, form.A.dense().tolist(), form.a.tolist()) == ([-3], 4, [[-2]], [-5])
    assert (form.support.H.dense().tolist(), form.support.h.tolist()) == ([[-3]], [-1])
    assert form.first_stage.lower[0] == -math.inf


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("y >= 2d", "operator such as * or + is missing"),
        ("y >= 1,000", "without commas"),
        ("y >= (1,000)", "without commas"),
        ("y >= rate ^ 2", "write a power as **"),
        ("y > 1", "not with >"),
        ("y + 1", "needs a comparison"),
        ("y >= (1", "expected ')'"),
        ("y >= cost(1)", "cost[...]"),
        ("x * y >= 1", "two decisions"),
        ("d * (d + y) >= 1", "two uncertain values"),
        ("y / d >= 1", "dividing by a variable"),
        ("1 / y >= 1", "dividing by a variable"),
        ("y ** 2 >= 1", "'y' is a variable"),
        ("max(y, 0) >= 1", "not convex"),
        ("y >= 1 / (rate - 2)", "division by zero"),
        ("y >= sqrt(-1)", "not a real number"),
        ("y >= (-8) ** 0.5", "not a real number"),
        ("y >= 1e999", "too large"),
        ("1e200 * (1e200 * y) >= 1", "too large"),
        ("z >= 1", "needs a subscript"),
        ("y[1] >= 1", "takes no subscript"),
        ("ship['a'] >= 1", "takes 2 subscripts"),
        ("z[t - 1] >= 1 for t in weeks", "there is no z[0]"),
        ("z[t / 2] >= 1 for t in weeks", "there is no z[0.5]"),
        ("z[t] >= 1", "unknown index 't'"),
        ("ship[a, 1] >= 1", "in quotes: 'a'"),
        ("z[t] >= 1 for t in weks", "did you mean 'weeks'"),
        ("y >= s for s in sites", "not a number"),
        ("y >= 1 for s in sites if s < 3", "cannot order"),
        ("y >= 1 for s in sites if s in arcs", "2 parts"),
        ("y >= max(t for t in weeks if t > 5)", "max of nothing"),
        ("y >= sum(ship[s, t] for (s, t) in arcs) for t in weeks", "'t' is already in use"),
        ("y >= sum(z)", "sum(EXPRESSION for INDEX in SET)"),
        ("y >= weeks", "is a set"),
        ("y >= sum(1,000 * z[t] for t in weeks)", "without commas"),
        ("ship[s, 1] >= t for s in sites, t in weeks", "no comma goes between clauses"),
        ("y >= sum(t for s in sites, t in weeks)", "no comma goes between clauses"),
        ("z[t] >= 1 for t in range(2, 4)", "loop over a set and narrow it"),
        ("z[t] >= 1 for t in 2..3", "loop over a set and narrow it"),
        ("ship[t, s] >= 1 for (s, t) in arcs", "wrong order"),
    ],
)
def test_refusals(text, words):
    message = refusal(BASE, {ROW: text})
    assert words in message
    assert "row" in message


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("first_stage.variables.x.min", 0, "did you mean 'lower'"),
        ("uncertainty.variables.d.UB", 0, "did you mean 'upper'"),
        ("first_stage.variables.x.integer", True, 'write type = "integer"'),
        ("first_stage.sense", "max", "top of the file"),
        ("ambiguity.std", 2, "mean absolute deviation"),
        ("ambiguity.epsilon", 2, "did you mean 'radius'"),
        ("ambiguity.kind", "budget", "under [uncertainty]"),
    ],
)
def test_words_from_other_tools_lead_to_the_right_key(key, value, words):
    assert words in refusal(BASE, {key: value})


def test_a_table_in_long_form_is_refused_at_its_header(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("month,week,demand\nJan,1,50\nJan,2,60\nJan,3,60\n")
    overrides = {
        "uncertainty.variables.d.over": "weeks",
        "ambiguity": {"kind": "empirical", "samples": str(path)},
    }
    assert "the row holds 'month', 'week', 'demand'" in refusal(BASE, overrides)


def test_each_block_uses_only_what_it_may():
    message = refusal(BASE, {"first_stage.objective": "y", "uncertainty.constraints.cap": "d <= x"})
    assert "'y' is a second-stage decision" in message
    assert "support cannot depend on decisions" in message


def test_a_misspelt_member_in_a_condition_is_pointed_out():
    with pytest.warns(UserWarning, match="s is never 'A'.*did you mean 'a'"):
        assert len(rows("y >= 0 for s in sites if s != 'A'")) == 2


@pytest.mark.parametrize(
    "overrides",
    [
        {"sets.weeks": 10**10},
        {"sets.big": 10**5, "first_stage.variables.x.over": ["big", "big"]},
        {ROW: "y >= " + "(" * 50_000 + "1" + ")" * 50_000},
        {ROW: "y >= " + "-" * 50_000 + "1"},
        {ROW: "y >= " + "sum(" * 50_000},
        {ROW: "y >= 9 ** 9 ** 9 ** 9"},
        {ROW: "y >= 1 " + " ".join(f"for i{n} in sites" for n in range(60))},
        {ROW: "y >= 1 " + " ".join(f"for i{n} in sites if i{n} != 'a'" for n in range(60))},
        {ROW: "y >= " + "sum(" * 60 + "x" + "".join(f" for i{n} in weeks)" for n in range(60))},
    ],
)
def test_limits(overrides):
    assert "limit" in refusal(BASE, overrides)


def test_the_deepest_nesting_allowed_does_not_overflow_the_stack():
    assert rows("y >= " + "(1 + 1 * " * 32 + "x" + ")" * 32)[0][3] == 32
    assert rows("y >= " + "-(" * 48 + "x" + ")" * 48)[0][1] == {"x": -1, "y": 1}
    assert rows("y >= " + "abs(" * 97 + "1" + ")" * 97)[0][3] == 1
