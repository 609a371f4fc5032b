import html
import re
from dataclasses import replace

import numpy as np
import pytest

import dro_spec
from dro_spec import InputError
from dro_spec.solvers import load_backend
from dro_spec.studies.reporting import report, slices, words
from dro_spec.studies.reporting.comparisons import alternatives
from dro_spec.studies.reporting.space import Space
from tests.reference import CASES


def newsvendor(sense="min", most_short=None):
    """The worst case puts 0.1, 0.8 and 0.1 on 0, 50 and 100, so stocking s ≥ 50 costs 2s + 0.7(100 − s)."""
    sign = "" if sense == "min" else "-"
    return dro_spec.load(
        {
            "sense": sense,
            "first_stage": {"variables": {"stock": {"lower": 0}}, "objective": f"{sign}2 * stock"},
            "uncertainty": {
                "variables": {"demand": {"lower": 0, "upper": 100}, "fixed": {"lower": 1, "upper": 1}}
            },
            "second_stage": {
                "variables": {"short": {"lower": 0, "upper": most_short or 1000}},
                "objective": f"{sign}7 * short",
                "constraints": {"cover": "stock + short >= demand"},
            },
            "ambiguity": {"kind": "mad", "samples": [[demand, 1] for demand in (35, 42, 48, 55, 70)]},
        }
    )


def visible(page):
    body = re.sub(r"<(script|style)\b.*?</\1>", "", page.html, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


@pytest.mark.parametrize(("sense", "sign"), [("min", ""), ("max", "-")])
def test_losses_match_their_closed_forms(sense, sign):
    text = visible(report(newsvendor(sense)))
    assert f"{'cost is at most' if sense == 'min' else 'payoff is at least'} {sign}135 " in text
    # The mean asks for 50, the samples for 55, and an affine rule does best by stocking everything.
    assert f"sure to be the mean. {sign}135 the same {sign}135 {sign}240" in text
    assert f"sure to repeat them. {sign}141.5 worse by 6.5 (4.81%) {sign}131 {sign}215" in text
    assert f"which no plan can. {sign}100 better by 35 (25.9%) {sign}100 {sign}140" in text
    assert f"the same for all outcomes. {sign}200 worse by 65 (48.1%)" in text
    assert f"at its mean. {sign}135 the same" in text


def test_todays_plan_and_held_out_outcomes():
    text = visible(report(newsvendor(), fix={"stock": 80}, held_out=[[40, 1], [120, 1]]))
    assert "Today This plan stock 80 50" in text and "Today's plan loses 39 (28.9%)" in text
    assert (
        "The 2 held-out outcomes 345 590 590 point 2" in text
        and "The plan that was given. 174 worse by 39 (28.9%) 300 440" in text
    )


def compared(problem, seconds):
    return alternatives(
        problem.form, dro_spec.solve(problem), Space.of(problem.form, load_backend()), None, None, seconds
    )


def test_a_decision_that_can_fail_gets_no_figure():
    found = compared(newsvendor(most_short=20), 60)
    assert [each.objective for each in found[:2]] == [None, None]
    assert all("no feasible reaction" in each.remark for each in found[:2])


def test_comparisons_out_of_time_get_no_figure():
    found = compared(newsvendor(), 1e-9)
    assert [(each.objective, each.remark[:12]) for each in found] == [(None, "Not finished")] * 5


def test_the_regions_and_formulas_of_four_pieces(tmp_path):
    page = report(dro_spec.load(CASES / "four_pieces.toml"))
    text = visible(page)
    assert re.search(r"1 0 to 0.16[67] y = 1.5 − 3 × xi 2 0.16[67] to 0.25 y = 1 3 ", text)
    assert "0.25 to 0.875 y = 0.75 + xi 4 " in text
    assert "0.875 to 1 y = 3 × xi − 1" in text
    assert re.search(r"Objective pieces \D+ 3 Value pieces \D+ 4 Policy pieces \D+ 4", text)
    assert not re.search(r"https?:|\bsrc=|href=\"(?!#|data:)", page.html)
    page.save(tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text(encoding="utf-8") == page.html
    assert (
        html.unescape(re.fullmatch(r'<iframe [^<>]* srcdoc="([^"]*)"></iframe>', page._repr_html_())[1])
        == page.html
    )


@pytest.mark.parametrize("name", ["relief_daskin", "market_shares"])
def test_the_formulas_of_a_plane_give_the_policy(name):
    problem = dro_spec.load(CASES / f"{name}.toml")
    policy, space = dro_spec.solve(problem).policy, Space.of(problem.form, load_backend())
    first, *others = slices.by_influence(policy, space)
    second = next(axis for axis in others if space.directions([first, axis]) is not None)
    grid = slices.cut(policy, space, [first, second], 40)
    rules = slices.rules(policy, grid)
    assert len(rules) > 1
    for rule in rules:
        points = grid.points(np.flatnonzero(grid.labels == rule.region))
        given = rule.functions[:, 0] + points[:, [first, second]] @ rule.functions[:, 1:].T
        np.testing.assert_allclose(given, policy.evaluate(points).decisions, atol=1e-6)


def test_a_line_along_a_boundary_has_whole_regions_and_only_true_curves():
    problem = dro_spec.load(CASES / "two_thrusters.toml")  # the mean wind takes exactly the rated sway
    policy, space = dro_spec.solve(problem).policy, Space.of(problem.form, load_backend())
    current, skew = (slices.cut(policy, space, [axis], 2000) for axis in (1, 0))
    assert np.all(np.diff(current.labels) >= 0)
    assert words.reactions(policy, slices.rules(policy, current), ["c"])[0] == ["main = c", "side = 2.5"]
    assert "main follows a curve" in words.reactions(policy, slices.rules(policy, skew), ["s"])[0]


def test_a_fixed_value_is_explained_and_not_drawn():
    text = visible(report(newsvendor(), along=["fixed", "demand"], time_limit=0))
    assert "this value is fixed" in text and "cannot move independently" in text
    assert "short = demand − 50" in text and "would lose" not in text


def test_a_result_without_a_policy_or_a_proof_says_so():
    problem = newsvendor()
    result = replace(dro_spec.solve(problem, no_policy=True), status="limit", lower_bound=None)
    text = visible(report(problem, result, time_limit=0))
    assert "stopped early" in text and "has no policy" in text and "What if" not in text
    assert "It is proven" not in text
    empty = dro_spec.Result("limit", "epg", "ortools")
    assert "No decision was found" in visible(report(problem, empty))


def test_the_result_of_another_problem_is_refused():
    with pytest.raises(InputError, match="another problem"):
        report(newsvendor(), dro_spec.solve(newsvendor(most_short=20)))
    with pytest.raises(InputError, match="another problem"):
        report(newsvendor(), dro_spec.solve(CASES / "four_pieces.toml", no_policy=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"along": "demnd"}, "did you mean 'demand'"),
        ({"along": ["a", "b", "c"]}, "one or two"),
        ({"time_limit": float("nan")}, "zero or more"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        report(newsvendor(), **options)


@pytest.mark.parametrize(
    ("function", "text"),
    [([0, 0], "0"), ([-2, -1], "− 2 − d"), ([123456.7, 2.5e-7], "123,457 + 2.5e-07 × d")],
)
def test_formulas_read_as_people_write_them(function, text):
    assert words.formula(np.array(function), ["d"]) == text


def one_price(samples, **more):
    return dro_spec.load(
        {
            "first_stage": {"variables": {"stock": {"lower": 0}}, "objective": "stock"},
            "uncertainty": {"variables": {"demand": {"lower": 0, "upper": 50_000}}},
            "second_stage": {"objective": "4 * max(demand - stock, 0)"},
            "ambiguity": {"kind": "empirical", "samples": samples},
            **more,
        }
    )


def test_one_number_is_rounded_one_way():
    text = visible(report(one_price([36_410.3]), fix={"stock": 40_000.2}))
    assert "sure to be the mean. 36,411 the same 36,411 36,411" in text
    assert "accounts for 36,411" in text and "1 sample in the model 36,411 36,411 36,411" in text
    assert "was given. 40,001 worse by 3,590 (9.86%) 40,001 40,001" in text


@pytest.mark.parametrize(
    ("value", "text"), [(1234.5, "1,235"), (1234.5 - 1e-11, "1,235"), (-10.125, "-10.13")]
)
def test_a_half_is_rounded_as_the_panel_does(value, text):
    assert words.rounded(value) == text


def test_with_risk_the_mix_stands_beside_the_guarantee():
    """Stocking 30 gives totals of 30, 30, 30 and 150: their mean is 60, and their worst quarter 150."""
    problem = one_price([20, 60, 10, 30], risk={"tail": 0.25, "weight": 0.4})
    text = visible(report(problem, fix={"stock": 30}))
    assert re.search(r"was given\. 96 worse by 36 \(60%\) 96 60 150", text) and "Mix Average" in text
