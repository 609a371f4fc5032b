import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dro_spec import InfeasibleError, InputError, UnboundedError, load, solve, verify
from dro_spec.core.deadline import Deadline
from dro_spec.solvers import load_backend
from dro_spec.studies.evaluation import total_objectives
from dro_spec.studies.simulation import simulate
from tests.random_problems import draw
from tests.reference import CASES, brute_force
from tests.seeds import seeded
from tests.studies.stocking import costs, newsvendor

EMPIRICAL = {"ambiguity.kind": "empirical"}


@pytest.fixture(scope="module")
def policy():
    return solve(newsvendor([20, 30, 40])).policy


@pytest.mark.parametrize("name", ["relief_small", "relief_scaled", "farmer", "power_plants"])
def test_the_training_samples_of_an_empirical_problem_reproduce_its_objective(name):
    problem = load(CASES / f"{name}.toml", set=EMPIRICAL)
    result, data = solve(problem), problem.form.ambiguity
    outcome = simulate(result.policy, data.samples, weights=data.weights)
    assert outcome.mean == pytest.approx(result.objective, rel=1e-6)
    assert outcome.objective == result.objective and outcome.counts["ok"] == len(data.samples)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_statistics_equal_those_of_the_closed_form(sense):
    sign = 1 if sense == "min" else -1
    demand = np.random.default_rng(0).uniform(0, 100, 200)
    outcome = simulate(solve(newsvendor([20, 30, 40], sense=sense)).policy, demand, tail=0.1)
    totals = sign * costs(40, demand)
    assert outcome.totals == pytest.approx(totals)
    assert outcome.confidence_interval == pytest.approx(
        stats.t.interval(0.95, 199, totals.mean(), stats.sem(totals))
    )
    for share, value in outcome.quantiles.items():
        assert value == pytest.approx(np.sort(totals)[round(200 * share) - 1])
    assert outcome.cvar == pytest.approx(sign * np.sort(sign * totals)[-20:].mean())
    assert outcome.worst == pytest.approx(sign * costs(40, demand.max()))


def test_a_weight_counts_as_repeats(policy):
    weighted = simulate(policy, [10, 50, 90, 100], weights=[3, 2, 1, 0], tail=0.25)
    repeated = simulate(policy, [10, 10, 10, 50, 50, 90], tail=0.25)
    for figure in ("mean", "quantiles", "cvar", "worst"):
        assert getattr(weighted, figure) == pytest.approx(getattr(repeated, figure))
    assert weighted.cvar == pytest.approx((540 + 0.5 * 140) / 1.5)


def test_points_outside_are_counted_and_solved_for_with_the_problem(policy):
    alone = simulate(policy, [50, 150])
    assert (alone.mean, alone.counts["outside"], alone.confidence_interval) == (pytest.approx(140), 1, None)
    assert "only 1 of 2 points" in repr(alone) and "--problem" in str(alone)
    both = simulate(policy, [50, 150], problem=newsvendor([20, 30, 40]))
    assert both.totals == pytest.approx([140, 1140]) and both.counts["outside"] == 1
    assert json.dumps(simulate(policy, [150]).to_dict(), allow_nan=False).count("null") == 5


def test_points_without_a_recourse_are_shown():
    problem = newsvendor([20, 30, 40])
    problem["second_stage"]["variables"]["short"]["upper"] = 5
    outcome = simulate(solve(problem).policy, [42, 60, 200], problem=problem)
    assert outcome.status.tolist() == ["ok", "infeasible", "outside"]
    assert (outcome.to_dict()["no_recourse"], outcome.to_dict()["priced"]) == (2, 1)
    assert "fails at 2 points" in outcome._repr_html_()


def test_the_problem_makes_up_for_a_file_with_some_pieces_and_no_program():
    problem = load(CASES / "relief_small.toml")
    whole = simulate(solve(problem).policy, CASES / "relief_small.csv")
    part = simulate(
        replace(solve(problem, max_pieces=1).policy, program=None),
        CASES / "relief_small.csv",
        problem=problem,
    )
    assert part.counts["uncovered"] and part.totals == pytest.approx(whole.totals)


@pytest.mark.parametrize(
    "name", ["random_yield", "two_thrusters", "market_shares", "grid_dispatch", "location", "three_items"]
)
def test_pricing_by_linear_programs_agrees_with_the_policy(name):
    problem = load(CASES / f"{name}.toml")
    result = solve(problem)
    corners = result.worst_case.points
    points = np.vstack([corners, np.random.default_rng(0).dirichlet(np.ones(len(corners)), 10) @ corners])
    decision = np.array(list(result.first_stage.values()))
    totals = total_objectives(problem.form, decision, points, load_backend(), Deadline())
    assert totals == pytest.approx(simulate(result.policy, points).totals, rel=1e-6)


@seeded(30, least=0.5)
def test_pricing_holds_in_any_units(seed):
    drawn, unit = draw(seed).rescaled(np.random.default_rng(seed))
    problem = drawn.problem()
    if (status := brute_force(draw(seed).problem().form)[0]) != "optimal":
        with pytest.raises(InfeasibleError if status == "infeasible" else UnboundedError):
            solve(problem)
        return False
    result = solve(problem)
    decision, points = np.array(list(result.first_stage.values())), result.worst_case.points
    totals = total_objectives(problem.form, decision, points, load_backend(), Deadline())
    assert totals == pytest.approx(simulate(result.policy, points).totals, rel=1e-6, abs=1e-6 * unit), seed
    return True


@pytest.mark.parametrize("outlier", [1e9, 1e12, 1e20])
@pytest.mark.parametrize(("most_short", "wanted"), [(1e30, [60, 240]), (5, [60, np.inf])])
def test_an_outlier_changes_the_price_of_no_other_point(outlier, most_short, wanted):
    problem = newsvendor([20, 30, 40])
    problem["second_stage"]["variables"]["short"]["upper"] = most_short
    points = np.array([[42], [60], [outlier]])
    totals = total_objectives(load(problem).form, np.array([40.0]), points, load_backend(), Deadline())
    assert totals[:2] == pytest.approx(wanted)


def test_pricing_forgives_rounding_and_no_more():
    problem = newsvendor([20, 30, 40], sense="max")
    problem["second_stage"]["variables"]["short"]["upper"] = 0
    problem["second_stage"]["constraints"]["some"] = "short <= demand"
    points = np.array([[40 + 1e-7], [-1e-17], [40.001]])
    totals = total_objectives(load(problem).form, np.array([40.0]), points, load_backend(), Deadline())
    assert totals == pytest.approx([-40, -40, -np.inf])


def test_a_data_frame_is_matched_by_name(policy):
    assert simulate(policy, pd.DataFrame({"day": [1, 2], "demand": [50, 10]})).totals == pytest.approx(
        [140, 40]
    )


@pytest.mark.parametrize(
    ("points", "options", "words"),
    [
        ([], {}, "no points"),
        ([1, np.nan], {}, "point 2 has demand = nan"),
        ([1, 2], {"weights": [1, -1]}, "weight -1"),
        ([1, 2], {"weights": [1]}, "one for each"),
        ([1, 2], {"weights": [0, 0]}, "every weight"),
        ([1, 2], {"tail": 0}, "tail"),
        ([1, 2], {"problem": newsvendor([20, 30, 40], penalty=11)}, "not computed for"),
    ],
)
def test_bad_input_is_refused(policy, points, options, words):
    with pytest.raises(InputError, match=words):
        simulate(policy, points, **options)


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_with_risk_the_same_mix_stands_beside_the_objective(sense, sign, tmp_path):
    """The totals are 30, 30, 30 and 150: their mean is 60, and their worst quarter 150."""
    demands = [20, 60, 10, 30]
    problem = newsvendor(demands, penalty=4, sense=sense) | {"risk": {"tail": 0.25, "weight": 0.4}}
    policy = solve(problem, fix={"stock": 30}, policy=tmp_path / "p.json").policy
    silent = replace(policy, certificate=replace(policy.certificate, risk=None))
    for outcome in (simulate(tmp_path / "p.json", demands), simulate(silent, demands, problem=problem)):
        mix = pytest.approx(sign * 96)
        assert (outcome.objective, outcome.mean) == (mix, pytest.approx(sign * 60))
        assert outcome.to_dict()["risk"] == {"tail": 0.25, "weight": 0.4, "objective": mix}
        assert f"On these points {sign * 96} the same mix" in " ".join(str(outcome).split())
    assert "worst-case mean" not in str(simulate(silent, demands))
    forged = replace(policy, certificate=replace(policy.certificate, risk=(0.5, 0.4)))
    assert verify(problem, silent).passed and not verify(problem, forged).passed
