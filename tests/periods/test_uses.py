"""Problems with periods through the rest of the product, and what is refused."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import dro_spec
from dro_spec.cli import main
from tests.periods.family import drawn
from tests.periods.reference import tree_optimum
from tests.reference import CASES
from tests.reporting import browser

FOLDER = CASES / "periods"
EMPIRICAL = FOLDER / "each_empirical.toml"


def all_paths(form):
    """Each choice of a sample for each period."""
    samples, seen = form.ambiguity.samples, form.periods.seen
    choices = np.array(list(product(range(len(samples)), repeat=seen.max())))
    return np.take_along_axis(samples, choices[:, seen - 1], axis=0)


def small(rows, cost="sum(y[t] for t in weeks)", bounds=None, **ambiguity):
    return {
        "sets": {"weeks": 3},
        "periods": {"over": "weeks"},
        "uncertainty": {"variables": {"d": {"over": "weeks", "lower": 1, "upper": 3}}},
        "second_stage": {
            "objective": cost,
            "variables": {"y": {"over": "weeks", **({"lower": 0} if bounds is None else bounds)}},
            "constraints": rows,
        },
        "ambiguity": {"kind": "robust"} | ambiguity,
    }


def test_a_row_that_needs_the_future_is_named():
    with pytest.raises(dro_spec.InputError, match=r"early\[1\].*know the future: d\[2\]"):
        dro_spec.validate(small({"early": "y[t] == d[t + 1] for t in weeks if t < 3"}))


def test_a_row_that_uses_the_future_must_hold_for_all_of_it():
    assert dro_spec.solve(
        small({"early": "y[t] >= d[t + 1] for t in weeks if t < 3"}, kind="mad", mean=2, deviation=0.5)
    ).objective == pytest.approx(6)


@pytest.mark.parametrize(
    "ambiguity",
    [
        {},
        {"kind": "mad", "mean": 2, "deviation": 0.5},
        {"kind": "empirical", "samples": [[1, 1, 1], [1, 3, 1]]},
    ],
)
def test_no_optimum(ambiguity):
    rows = {"above": "y[1] >= d[2]", "below": "y[1] <= d[2] + 1"}
    with pytest.raises(dro_spec.InfeasibleError, match=r"above.*below.*no decision sees the future"):
        dro_spec.solve(small(rows, **ambiguity))
    with pytest.raises(dro_spec.UnboundedError):
        dro_spec.solve(
            small({"rise": "y[t] >= y[t - 1] + d[t] for t in weeks if t > 1"}, "y[1] - y[3]", **ambiguity)
        )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("periods.over=months", "months"),
        ('periods.ahead=["room"]', "room"),
        ("periods.foresight=true", "each_period"),
        ('uncertainty.constraints.all="demand[1, 1] + demand[1, 2] <= 90"', "tie the periods"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(dro_spec.InputError, match=message):
        dro_spec.validate(FOLDER / "each_mad.toml", set=[change])


def test_what_needs_two_stages_says_so():
    for call in dro_spec.rules, lambda path: dro_spec.solve(path, method="affine"):
        with pytest.raises(dro_spec.InputError, match=r"\[periods\]"):
            call(FOLDER / "each_mad.toml")


def test_samples_that_share_no_past_get_a_warning():
    with pytest.warns(dro_spec.ModelWarning, match="foresight"):
        dro_spec.solve(EMPIRICAL, set=["ambiguity.each_period=false"])


def test_listed_outcomes():
    rows = {"meet": "sum(y[s] for s in weeks if s <= t) >= sum(d[s] for s in weeks if s <= t) for t in weeks"}
    outcomes = [{"samples": [2]}, {"samples": [1, 3], "weights": [0.25, 0.75]}, {"samples": [1, 2, 3]}]
    document = small(
        rows, "y[1] + 1.2 * y[2] + 2 * y[3]", kind="empirical", each_period=True, outcomes=outcomes
    )
    # Buy 6 at once. After a demand of 3, buy one more, and another at the end if it is 3 again.
    result = dro_spec.solve(document)
    assert result.objective == pytest.approx(6 + 0.75 * (1.2 + 2 / 3))
    assert result.policy.start().decisions == {}


@pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning")
@pytest.mark.parametrize("kind", ["robust", "mad", "wasserstein"])
def test_the_two_stage_method_as_the_search_of_a_period(kind, monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.periods.MOST_OUTCOMES", 1)
    for seed in range(4):
        problem = dro_spec.load(drawn(seed, kind))
        if np.isinf(optimum := tree_optimum(problem.form)):
            with pytest.raises(dro_spec.InfeasibleError):
                dro_spec.solve(problem)
            continue
        result = dro_spec.solve(problem)
        assert result.status == "optimal" and result.objective == pytest.approx(optimum, rel=2e-6)
        assert dro_spec.verify(problem, result.policy).passed


@pytest.mark.parametrize("name", ["each_memory", "each_ball", "path_mad"])
def test_it_survives_compile(name, tmp_path):
    source, compiled = FOLDER / f"{name}.toml", tmp_path / "compiled.json"
    assert main(["compile", str(source), "-o", str(compiled)]) == 0
    assert dro_spec.verify(compiled, dro_spec.solve(source, gap=1e-3).policy).passed


def test_a_given_plan():
    problem = dro_spec.load(EMPIRICAL)
    result = dro_spec.solve(problem, fix={"room": 5})
    held = dro_spec.load(EMPIRICAL, set={"first_stage.variables.room": {"lower": 5, "upper": 5}})
    assert result.objective == pytest.approx(tree_optimum(held.form), rel=2e-6)
    assert dro_spec.verify(problem, result.policy).passed


def test_ctrl_c_keeps_the_bounds_and_a_policy():
    def interrupt(state):
        if state.upper_bound < np.inf and not raised:
            raised.append(state)
            raise KeyboardInterrupt

    raised, path = [], FOLDER / "each_ball.toml"
    result = dro_spec.solve(path, progress=interrupt)
    assert result.status == "limit" and result.lower_bound <= 831.35 <= result.objective
    assert dro_spec.verify(path, result.policy).passed


def test_threads_and_workers_change_nothing(monkeypatch):
    pytest.importorskip("distributed")
    for name in ("THREADED_WORK", "CLUSTER_WORK"):
        monkeypatch.setattr(f"dro_spec.core.tuning.periods.{name}", 0)
    results = [
        dro_spec.solve(EMPIRICAL, **options) for options in ({"threads": 1}, {"threads": 2}, {"workers": 2})
    ]
    assert results[0].objective == results[1].objective == pytest.approx(803.1) == results[2].objective


def test_simulate_gives_the_objective_on_the_whole_tree_and_the_worth_of_foresight():
    problem = dro_spec.load(EMPIRICAL)
    paths, policy = all_paths(problem.form), dro_spec.solve(problem).policy
    found = dro_spec.simulate(policy, paths, problem=problem)
    changes = {"periods.foresight": True, "ambiguity.each_period": False, "ambiguity.samples": paths}
    foreseen = dro_spec.solve(EMPIRICAL, set=changes, fix=policy.first_stage)
    assert (found.mean, found.foresight) == pytest.approx((803.1, foreseen.objective))
    quantiles = json.loads(json.dumps(found.to_dict()))["periods"]["quantiles"]
    assert list(quantiles) == [f"{name}[{i}]" for name in ("demand", "order", "rush", "held") for i in "12"]
    assert quantiles["demand[2]"]["0.95"] == [35, 27, 52]
    assert "Over time" in str(found) and "<svg" in found.report().html


def test_tune_prices_held_out_paths_by_the_policy():
    path = FOLDER / "each_ball.toml"
    samples, totals = dro_spec.load(path).form.ambiguity.samples, []
    for held in range(len(samples)):
        changes = {"ambiguity.samples": np.delete(samples, held, 0), "ambiguity.radius": 2}
        totals.append(dro_spec.simulate(dro_spec.solve(path, set=changes).policy, samples[held]).mean)
    assert dro_spec.tune(path, radii=[2]).rows[0].held_out == pytest.approx(np.mean(totals), rel=1e-4)


@pytest.mark.parametrize("name", ["each_ball", "path_budget"])
def test_the_report_shows_fans_and_the_worth_of_foresight(name, tmp_path):
    problem = dro_spec.load(FOLDER / f"{name}.toml")
    page = dro_spec.report(problem, dro_spec.solve(problem, gap=0.01))
    script = """return [all("#over-time svg text").map((own) => own.textContent),
        one("#foresight").textContent,
        one("#over-time svg").getBoundingClientRect().height, all("#losses .remark").length]"""
    texts, foresight, height, failed = browser.run(page, script, tmp_path)
    assert {"held[1]", "order[2]"} <= set(texts) and "would be worth" in foresight
    assert height > 300 and not failed


def test_foresight_is_never_silent():
    problem = dro_spec.load(path := CASES / "inventory.toml")
    result = dro_spec.solve(problem)
    for text in str(result), dro_spec.report(problem, result, time_limit=0).html:
        assert text.count("[periods]") == 1
    meant = dro_spec.solve(path, set={"periods": {"over": "weeks", "foresight": True}})
    assert "[periods]" not in str(meant) and meant.policy.problem_hash == result.policy.problem_hash


def test_no_example_has_silent_foresight():
    paths = list((Path(__file__).parents[2] / "instances").glob("*.toml"))
    assert paths
    for path in paths:
        assert not dro_spec.load(path).form.notes.foresight, path
