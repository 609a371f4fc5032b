import csv
import io
import json

import numpy as np
import pytest

import dro_spec
from dro_spec.policy.streaming import evaluate_file
from dro_spec.studies.reporting import report
from dro_spec.tables import csv_line
from tests.reference import CASES
from tests.reporting import browser


def reported(source, **options):
    problem = dro_spec.load(source)
    result = dro_spec.solve(problem, **options)
    return result, report(problem, result, time_limit=0)


def assert_matches_eval(states, policy, folder):
    lines = [policy.uncertain_names, *(state["point"] for state in states)]
    (folder / "points.csv").write_text("".join(map(csv_line, lines)), encoding="utf-8")
    evaluate_file(policy, folder / "points.csv", output := io.StringIO())
    for state, row in zip(states, csv.DictReader(io.StringIO(output.getvalue())), strict=True):
        assert state["status"] == row.pop("status")
        assert state["shown"] == (state["status"] == "ok") == (state["message"] is None)
        if state["shown"]:
            value = float(row.pop("value"))
            assert state["value"] == pytest.approx(value, abs=1e-9)
            assert float(state["text"].replace(",", "")) == pytest.approx(value, rel=5e-4, abs=1e-9)
            assert dict(state["decision"]) == pytest.approx({k: float(v) for k, v in row.items()}, abs=1e-9)


def test_the_panel_of_a_policy_with_few_pieces_matches_eval(tmp_path):
    result, page = reported(CASES / "relief_daskin.toml", max_pieces=20)
    support = result.policy.support
    points = np.random.default_rng(0).uniform(support.lower, support.upper, (40, len(support.lower)))
    typed = [*points.tolist(), support.upper.tolist(), (2 * support.upper).tolist()]
    script = f"""
        one("#zeros").click();
        const states = [state()];
        for (const point of {json.dumps(typed)}) {{
          all("#outcome [type=number]").forEach((box, j) => set(box, point[j]));
          states.push(state());
        }}
        one("#start").selectedIndex = 1;
        one("#reset").click();
        return [...states, state()];
    """
    states = browser.run(page, script, tmp_path)
    assert_matches_eval(states, result.policy, tmp_path)
    assert [state["point"] for state in states[1:-1]] == typed
    assert {state["status"] for state in states} == {"ok", "outside"}
    assert "overall" in states[-3]["message"] and "demand[Sacramento] must be" in states[-2]["message"]
    assert states[-1]["point"] in result.worst_case.points.tolist()
    assert "incomplete" not in page.html.partition("<script")[0]


def test_sliders_keep_a_flat_support(tmp_path):
    result, page = reported(CASES / "market_shares.toml")
    script = """
        one("#zeros").click();
        return all("[type=range]").flatMap((slider) => [0, 0.3, 1].map((share) => {
          set(slider, +slider.min + share * (slider.max - slider.min));
          return state();
        }));
    """
    states = browser.run(page, script, tmp_path)
    assert_matches_eval(states, result.policy, tmp_path)
    assert {state["status"] for state in states} == {"ok"}
    assert len({tuple(state["point"]) for state in states}) > len(states) / 2


def test_a_hundred_values_can_be_searched_and_changes_come_first(tmp_path):
    _, page = reported(CASES / "many_items.toml")
    script = """
        one("#zeros").click();
        const slider = all("[type=range]")[76];
        set(slider, slider.max);
        const first = state().decision[0][0];
        set(one("#filter"), "[77]");
        return [first, all(".control:not([hidden])").map((row) => row.firstChild.textContent)];
    """
    assert browser.run(page, script, tmp_path) == ["short[77]", ["demand[77]"]]
    assert len(page.html) < 600_000


@pytest.mark.filterwarnings("error")
def test_names_stay_text(tmp_path):
    members = ["</script><img src=x>", r"$\frac$ {{7*7}} 需要"]
    problem = {
        "name": "</title><h9>x</h9>",
        "description": "<h9>y</h9><!--",
        "sets": {"k": members},
        "first_stage": {"variables": {"x": {"over": "k", "lower": 0}}, "objective": "sum(x[i] for i in k)"},
        "uncertainty": {"variables": {"d": {"over": "k", "lower": 0, "upper": 9}}},
        "second_stage": {
            "variables": {"y": {"over": "k", "lower": 0}},
            "objective": "3 * sum(y[i] for i in k)",
            "constraints": {"cover": "x[i] + y[i] >= d[i] for i in k"},
        },
        "ambiguity": {"kind": "mad", "mean": 4, "deviation": 1},
    }
    script = """
        const texts = (selector) => all(selector).map((element) => element.textContent);
        return [all("img, h9").length, texts("h1"), texts(".control span"), texts("svg text")];
    """
    markup, title, labels, drawn = browser.run(reported(problem)[1], script, tmp_path)
    assert (markup, title) == (0, [problem["name"]])
    assert labels == [f"d[{member}]" for member in members]
    assert set(labels) <= set(drawn)
