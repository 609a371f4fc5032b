"""Runs that stop early, or have a budget of pieces, must still tell the truth."""

import numpy as np
import pytest

import dro_spec
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped
from tests.reference import decision_of, load_case, recourse_value

OPTIMA = {"relief_medium": 321.9618891, "location": 33680, "market_shares": 3489.285714}


@pytest.mark.parametrize("name", OPTIMA)
@pytest.mark.parametrize("stop", [Stopped, KeyboardInterrupt])
def test_bounds_hold_wherever_a_run_is_stopped(name, stop, monkeypatch):
    problem, optimum, check = load_case(name), OPTIMA[name], Deadline.check
    statuses = set()
    for allowed in np.unique(np.geomspace(1, 600, 16).astype(int)):
        calls = iter(range(allowed))

        with monkeypatch.context() as patch:

            def counted(self, work=0.0, calls=calls, patch=patch):
                if next(calls, None) is None:
                    if stop is Stopped:
                        patch.setattr(Deadline, "remaining", 0.0)
                    raise stop
                check(self, work)

            patch.setattr(Deadline, "check", counted)
            result = dro_spec.solve(problem)
        statuses.add(result.status)
        assert result.lower_bound is None or result.lower_bound <= optimum * (1 + 1e-8)
        assert result.upper_bound is None or result.upper_bound >= optimum * (1 - 1e-8)
        assert result.status == "limit" or result.gap <= 1e-6
        assert result.policy is None or dro_spec.verify(problem, result.policy).passed
    assert statuses == {"limit", "optimal"}


def test_no_time_at_all():
    result = dro_spec.solve(load_case("relief_small"), time_limit=0)
    assert (result.status, result.objective, result.lower_bound, result.policy) == ("limit", None, None, None)


def test_a_rule_bounds_a_proof_that_is_cut_short():
    def stop_when_bounded(state):
        if state.upper_bound < 1.04 * state.lower_bound:
            raise KeyboardInterrupt

    problem = load_case("relief_20")
    result = dro_spec.solve(problem, gap=0.001, progress=stop_when_bounded)
    assert result.status == "limit" and 0 < result.gap < 0.04
    assert result.lower_bound <= 1059.886215 <= result.objective
    assert not result.policy.complete


@pytest.mark.parametrize("budget", [0, 1, 5, 30, 68])
def test_a_budget_gives_right_decisions_or_none(budget):
    problem = load_case("relief_daskin")
    form, policy = problem.form, dro_spec.solve(problem, max_pieces=budget).policy
    assert (policy.pieces, policy.complete) == (budget, False)
    assert dro_spec.verify(problem, policy).passed
    points = np.random.default_rng(budget).uniform(policy.support.lower, policy.support.upper, (40, 6))
    evaluated = policy.evaluate(points)
    assert set(evaluated.status) <= {"ok", "uncovered", "outside"}
    for point, value in zip(points[evaluated.status == "ok"], evaluated.values[evaluated.status == "ok"]):
        assert value == pytest.approx(recourse_value(form, decision_of(form, policy), point))


def test_samples_and_worst_case_come_first():
    problem = load_case("relief_12")
    result = dro_spec.solve(problem, max_pieces=60)
    carried = np.vstack([problem.form.ambiguity.samples, result.worst_case.points])
    assert not result.policy.complete and set(result.policy.evaluate(carried).status) == {"ok"}


def test_a_budget_that_just_suffices_is_complete():
    problem = load_case("relief_daskin")
    pieces = dro_spec.solve(problem).policy.pieces
    assert dro_spec.solve(problem, max_pieces=pieces).policy.complete
    assert not dro_spec.solve(problem, max_pieces=pieces - 1).policy.complete


def test_every_block_gets_a_piece_before_any_gets_two():
    policy = dro_spec.solve(load_case("many_items"), max_pieces=100).policy
    assert {len(block.pieces) for block in policy.blocks} == {1}
