"""Optima against published values, and against one linear program on the whole tree."""

import json

import numpy as np
import pytest

import dro_spec
from benchmarks.period_families import weekly_stock
from dro_spec.core.deadline import Deadline
from dro_spec.model.periods.approximation import Approximation
from dro_spec.model.periods.mean_states import add_mean_state_cuts
from dro_spec.model.periods.step_solver import StepSolver
from dro_spec.model.periods.timeline import Timeline
from dro_spec.model.statement import state
from dro_spec.solvers import load_backend
from tests.periods.family import EACH_PERIOD, ON_SAMPLES, drawn
from tests.periods.reference import grid, tree_optimum
from tests.reference import CASES
from tests.seeds import SEEDS, seeded

pytestmark = pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning")
EXPECTED = json.loads((CASES / "periods" / "expected.json").read_text())


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["file"])
def test_the_cases(case):
    path, gap = CASES / "periods" / case["file"], 0.01 if case["file"].startswith("path") else 1e-6
    result = dro_spec.solve(path, gap=gap)
    assert result.status == "optimal"
    assert result.lower_bound <= case["objective"] * (1 + 1e-8) <= result.objective * (1 + 2e-8)
    assert dro_spec.verify(path, result.policy).passed
    if "with_foresight" in case:
        foreseen = dro_spec.solve(path, set=["periods.foresight=true"], no_policy=True)
        assert foreseen.objective == pytest.approx(case["with_foresight"], rel=2e-6)


def solved(problem, optimum):
    """None if there is rightly no decision. Also gives what the policy costs on a path."""
    if np.isinf(optimum):
        with pytest.raises(dro_spec.InfeasibleError):
            dro_spec.solve(problem)
        return None, None
    result = dro_spec.solve(problem)
    assert result.status == "optimal"
    verification = dro_spec.verify(problem, result.policy)
    assert verification.passed, verification
    return result, lambda path: result.policy.evaluate(path).values + result.policy.first_stage_cost


def agrees(problem, paths):
    result, totals = solved(problem, optimum := tree_optimum(problem.form, paths))
    if result:
        close = pytest.approx(optimum, rel=2e-6, abs=1e-7 * abs(problem.form.c[0]))
        assert result.objective == close
        assert tree_optimum(problem.form, paths, totals) == close
    return result


@pytest.mark.parametrize("kind", EACH_PERIOD)
@seeded(SEEDS // 4, 18, 55, least=0.6)
def test_each_period(seed, kind):
    return agrees(dro_spec.load(drawn(seed, kind)), None)


@pytest.mark.parametrize("kind", ON_SAMPLES)
@seeded(SEEDS // 4, least=0.6)
def test_a_scenario_tree(seed, kind):
    problem = dro_spec.load(drawn(seed, kind, each_period=False))
    return agrees(problem, problem.form.ambiguity.samples)


@pytest.mark.parametrize("kind", ["mad", "wasserstein", "robust"])
@seeded(SEEDS // 8, least=0.5)
def test_the_bounds_for_whole_paths(seed, kind):
    """No tree costs more than the guarantee, and that of the certificate's paths proves the lower bound."""
    document = drawn(seed, kind, each_period=False)
    if kind == "robust":
        document["uncertainty"]["constraints"] = {
            "budget": "sum(abs(demand[i, t] / usual[i, t] - 1) for i in items for t in weeks) <= 0.8"
        }
    problem = dro_spec.load(document)
    form, paths = problem.form, grid(problem.form, slice(None))
    try:
        result = dro_spec.solve(problem, gap=0.01)
    except dro_spec.InfeasibleError:
        assert kind == "robust" or np.isinf(tree_optimum(form, paths))
        return False
    policy, slack = result.policy, 1e-6 * (abs(result.objective) + abs(form.c[0]))
    assert dro_spec.verify(problem, policy).passed
    if tree := policy.certificate.periods.tree:
        paths = np.vstack([paths, tree.paths])
    out = policy.evaluate(paths)
    assert set(out.status) <= {"ok", "outside"}
    paths = paths[out.status == "ok"]
    cost = tree_optimum(form, paths, lambda path: policy.evaluate(path).values + policy.first_stage_cost)
    assert form.sign * (cost - result.objective) <= slack
    other = result.lower_bound if form.sign > 0 else result.upper_bound
    assert form.sign * (other - tree_optimum(form, paths)) <= slack
    return result.status == "optimal"


def test_a_large_state_is_bounded_by_a_rule_and_by_its_mean(monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.periods.RULES_AFTER", 0.1)
    document = weekly_stock(items=5, weeks=8, samples=6, seed=0)
    result = dro_spec.solve(document, gap=0.03)
    assert result.status == "optimal" and "mean states" in {each.oracle for each in result.rounds}
    assert dro_spec.verify(document, result.policy).passed


@pytest.mark.parametrize("kind", EACH_PERIOD)
@seeded(SEEDS // 8, least=0.5)
def test_the_mean_state_bounds_from_below(seed, kind):
    problem, backend = dro_spec.load(drawn(seed, kind)), load_backend()
    if np.isinf(optimum := problem.form.sign * tree_optimum(problem.form)):
        return False
    statement = state(problem.form, backend)
    approximation = Approximation(Timeline.of(statement), StepSolver(backend, Deadline(), None, 1))
    add_mean_state_cuts(approximation)
    bound = approximation.lower().cost + statement.constant
    assert bound <= optimum + 1e-7 * abs(optimum)
    return bound > -np.inf


def test_a_quick_rule_does_not_wait_for_dynamic_programming():
    result = dro_spec.solve(weekly_stock(items=2, weeks=30, samples=10, seed=29), gap=0.02, no_policy=True)
    assert result.status == "optimal" and "rule" in {each.oracle for each in result.rounds[:4]}


def test_the_check_accepts_a_state_that_misses_a_row_by_as_little_as_the_search_allows():
    document = weekly_stock(items=1, weeks=3, samples=0, seed=0) | {"ambiguity": {"kind": "robust"}}
    backend = load_backend()
    timeline = Timeline.of(state(dro_spec.load(document).form, backend))
    last = Approximation(timeline, StepSolver(backend, Deadline(), None, 1)).parts[0][-1]
    # There is no room, and more is on its way than the least demand takes.
    states = np.array([[1, 0, -last.outcomes.points.min() * (1 + excess)] for excess in (1e-10, 1e-7)])
    (found,) = last.examine(states, lower=False, thorough=True)
    assert [point is not None for point in last.values(found)] == [True, False]


def test_passes_go_on_while_the_mean_state_hides_their_progress():
    result = dro_spec.solve(weekly_stock(items=2, weeks=12, samples=0, seed=0), gap=0.025, no_policy=True)
    assert result.status == "optimal"


def test_numerical_trouble_in_a_pass_keeps_the_proven_bounds(monkeypatch):
    def fail(_):
        raise dro_spec.SolverError("trouble")

    document = weekly_stock(items=1, weeks=3, samples=0, seed=0)
    optimum = dro_spec.solve(document, gap=0.01)
    monkeypatch.setattr("dro_spec.methods.periods.dynamic.DynamicProgramming.round", fail)
    result = dro_spec.solve(document, gap=0.01)
    assert result.lower_bound <= optimum.upper_bound and optimum.lower_bound <= result.upper_bound < np.inf
    assert dro_spec.verify(document, result.policy).passed


def test_a_long_horizon_keeps_its_digits():
    result = dro_spec.solve(weekly_stock(items=2, weeks=60, samples=3, seed=0, shared_room=False), gap=0.05)
    out = result.policy.evaluate(path := result.policy.support.upper)
    order, rush, held = out.decisions.reshape(3, 2, 60)
    np.testing.assert_allclose(np.cumsum(order + rush - path.reshape(2, 60), axis=1), held, atol=1e-6)
