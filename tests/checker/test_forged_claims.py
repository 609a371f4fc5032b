"""A method that lies is found out: the user gets the right answer from another way, or an error."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dro_spec
from dro_spec.certificate import Evidence, LowerBoundProof
from dro_spec.checker import CheckFailed, VertexChecks, judge
from dro_spec.driver import assembly, vertex_run
from dro_spec.driver.attempts import Options, attempt
from dro_spec.driver.proving import Proofs
from dro_spec.driver.recovery import checked_problem
from dro_spec.methods.settings import Settings
from dro_spec.model import NoOptimum
from dro_spec.solvers import Status, load_backend
from tests.reduced import reduced_form
from tests.reference import CASES, check_policy, load_case

NAMES = ["relief_small", "market_shares", "grid_dispatch", "random_yield", "inventory", "farmer"]


@cache
def honest(name):
    reduced, settings = reduced_form(load_case(name)), Settings(load_backend())
    problem = checked_problem(reduced, settings)
    return problem, attempt(problem, reduced, settings, Options())


def judged(name, lower_proof=None, **changes):
    problem, found = honest(name)
    prover = Proofs(problem, found.reduced).after_search
    return judge(
        VertexChecks(problem, lower_proof or found.lower_proof, prover),
        replace(found.outcome, **changes),
        1e-6,
    )


def shifted(outcome, share):
    step = share * abs(outcome.upper_bound)
    return {"lower_bound": outcome.lower_bound + step, "upper_bound": outcome.upper_bound + step}


@pytest.mark.parametrize("name", NAMES)
def test_bounds_that_are_too_low_are_refused(name):
    with pytest.raises(CheckFailed, match=r"the gap cannot be closed|not the claimed"):
        judged(name, **shifted(judged(name), -1e-4))


@pytest.mark.parametrize("name", NAMES[:2])
def test_bounds_that_are_too_high_are_refused_where_the_cost_rests_on_a_search(name):
    with pytest.raises(CheckFailed, match="the gap cannot be closed"):
        judged(name, **shifted(judged(name), 1e-4))


@pytest.mark.parametrize("name", NAMES[2:])
def test_bounds_that_are_too_high_are_put_back_where_the_checker_works_out_the_cost(name):
    truth = judged(name)
    outcome = judged(name, **shifted(truth, 1e-4))
    assert outcome.upper_bound == pytest.approx(truth.upper_bound, rel=1e-9)
    assert outcome.lower_bound <= truth.upper_bound


@pytest.mark.parametrize("name", NAMES)
def test_an_open_gap_is_not_optimal(name):
    problem, found = honest(name)
    weak = [replace(item, vertices=0 * item.vertices) for item in found.lower_proof.evidence()]
    for evidence in (weak, [Evidence.empty(part.inputs, part.rows) for part in problem.parts], []):
        with pytest.raises(CheckFailed):
            judged(name, LowerBoundProof(lambda evidence=evidence: evidence))


@pytest.mark.parametrize("name", NAMES)
def test_another_decision_does_not_inherit_the_bounds(name):
    problem, found = honest(name)
    bounds, decision = problem.form.first_stage, found.outcome.first_stage
    with pytest.raises(CheckFailed):
        judged(name, first_stage=np.clip(np.round(decision / 2), bounds.lower, bounds.upper))
    with pytest.raises(CheckFailed, match="the decision breaks"):
        judged(name, first_stage=np.where(np.isfinite(bounds.lower), bounds.lower - 1, decision))


@pytest.mark.parametrize("name", NAMES)
def test_a_worst_case_outside_the_set(name):
    worst = honest(name)[1].outcome.worst_case
    for forged in (
        replace(worst, points=worst.points + 1e6),
        replace(worst, probabilities=1.01 * worst.probabilities),
        replace(worst, points=0 * worst.points + worst.points[0]),
    ):
        with pytest.raises(CheckFailed):
            judged(name, worst_case=forged)


@pytest.mark.parametrize("name", NAMES)
def test_a_stopped_run_loses_only_its_false_claim(name):
    truth = judged(name)
    outcome = judged(name, status="limit", lower_bound=truth.upper_bound + 1)
    assert outcome.lower_bound <= truth.upper_bound == outcome.upper_bound


@pytest.mark.parametrize("status", [Status.INFEASIBLE, Status.UNBOUNDED])
@pytest.mark.usefixtures("recovery")
def test_a_false_refusal_is_overruled(monkeypatch, status):
    calls = []

    def lying(problem, *rest):
        calls.append(problem)
        if len(calls) == 1:
            raise NoOptimum(status, [Evidence.empty(part.inputs, part.rows) for part in problem.parts])
        return attempt(problem, *rest)

    monkeypatch.setattr(vertex_run, "attempt", lying)
    assert dro_spec.solve(load_case("farmer")).objective == pytest.approx(108390)


@pytest.mark.usefixtures("recovery")
def test_a_false_piece_never_reaches_the_policy(monkeypatch):
    walked = assembly.Assembly._walked

    def lying(self, reduced):
        block, *others = walked(self, reduced)
        decision = block.pieces[0].decision
        piece = replace(block.pieces[0], decision=replace(decision, values=0.999 * decision.values))
        return replace(block, pieces=(piece, *block.pieces[1:])), *others

    monkeypatch.setattr(assembly.Assembly, "_walked", lying)
    problem = load_case("relief_small")
    policy = dro_spec.solve(problem).policy
    check_policy(problem.form, policy)
    assert dro_spec.verify(problem, policy).passed


@pytest.mark.usefixtures("recovery")
def test_the_last_resort_names_the_constraint_and_its_coefficients(monkeypatch):
    def lying(*arguments):
        found = attempt(*arguments)
        return replace(found, outcome=replace(found.outcome, first_stage=0 * found.outcome.first_stage))

    monkeypatch.setattr(vertex_run, "attempt", lying)
    monkeypatch.setattr(vertex_run.VertexRun, "_in_fractions", lambda *_: None)
    with pytest.raises(
        dro_spec.SolverError, match=r"In floor the coefficients range from 0.22 \(b\) to 10 \(a\)"
    ):
        dro_spec.solve(CASES / "numerics" / "small_floor.toml")


def test_an_optimum_of_zero_terminates():
    problem = load_case("newsvendor_matrices.json")
    constant = problem.form.c0 - dro_spec.solve(problem).objective
    result = dro_spec.solve(problem, set={"matrices.c0": constant})
    assert (result.status, result.objective, result.gap) == ("optimal", pytest.approx(0, abs=1e-9), 0)
