"""A search by scenarios that lies is found out by `ScenarioChecks`."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dro_spec
from dro_spec.checker import CheckFailed, ScenarioChecks, judge
from dro_spec.checker.scenarios import ScenarioChecker
from dro_spec.core.deadline import Deadline
from dro_spec.driver.attempts import Options
from dro_spec.driver.solving import solve
from dro_spec.methods.settings import Settings
from dro_spec.model.statement import state
from dro_spec.solvers import load_backend
from tests.scenarios.brute_force import TOP, Case

SUPPORTS = {"worst_sample": "box", "kl": "box", "moved": "row", "wasserstein": "whole"}
each_kind = pytest.mark.parametrize("kind", SUPPORTS)


@cache
def honest(kind):
    backend = load_backend()
    statement = state(dro_spec.load(Case(kind, SUPPORTS[kind], False, "certain", 1).document()).form, backend)
    answer = solve(statement, Settings(backend), Options())
    return statement, answer.outcome, answer.certificate().choices


def judged(kind, forge=lambda cut: cut, **changes):
    """With these changes to the outcome, and with `forge` applied to every cut."""
    statement, outcome, proof = honest(kind)
    checker = ScenarioChecker(statement.form, load_backend(), Deadline())
    checks = ScenarioChecks(statement, checker, replace(proof, cuts=tuple(map(forge, proof.cuts))), False)
    return judge(checks, replace(outcome, **changes), 1e-6)


def moved_bounds(kind, share):
    cost = honest(kind)[1].upper_bound
    return dict.fromkeys(("lower_bound", "upper_bound"), cost + share * abs(cost))


@each_kind
def test_honest_claims_pass(kind):
    outcome = judged(kind)
    assert (outcome.status, outcome.upper_bound) == ("optimal", pytest.approx(honest(kind)[1].upper_bound))


@each_kind
@pytest.mark.parametrize("rechecked", [0, 2000])
def test_a_lower_cost_is_refused(kind, rechecked, monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.search.RECHECKED_POINTS", rechecked)
    with pytest.raises(
        CheckFailed, match=r"the gap cannot be closed|costs more than the decision is said to"
    ):
        judged(kind, **moved_bounds(kind, -1e-3))


@each_kind
def test_a_higher_bound_is_refused_or_put_back(kind):
    forged, truth = moved_bounds(kind, 1e-3), pytest.approx(honest(kind)[1].lower_bound, rel=2e-6)
    assert judged(kind, status="limit", **forged).lower_bound == truth
    if kind == "moved":  # its outcomes cannot be listed, so the checker cannot work out the cost
        with pytest.raises(CheckFailed, match="the gap cannot be closed"):
            judged(kind, **forged)
    else:
        outcome = judged(kind, **forged)
        assert (outcome.lower_bound, outcome.upper_bound) == (truth, truth)


@each_kind
def test_another_decision_does_not_inherit_the_bounds(kind):
    decision = honest(kind)[1].first_stage
    with pytest.raises(
        CheckFailed, match=r"the gap cannot be closed|costs more than the decision is said to"
    ):
        judged(kind, first_stage=decision + 3)


@each_kind
def test_a_cut_with_a_wrong_mass_is_refused(kind):
    with pytest.raises(CheckFailed, match="a mass that its sample cannot have"):
        judged(kind, lambda cut: replace(cut, masses=cut.masses + (1.0 if kind == "kl" else 0.01)))


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("worst_sample", "is no sample"),
        ("kl", "is too far from its sample"),
        ("moved", "is too far from its sample"),
        ("wasserstein", "is outside the support"),
    ],
)
def test_a_point_out_of_reach_is_refused(kind, words):
    """It lies within the bounds and rows of the support, but is no integer and far from some sample."""
    point, worst = np.array([TOP - 0.01, 0.01]), honest(kind)[1].worst_case
    with pytest.raises(CheckFailed, match=f"the point of a cut {words}"):
        judged(kind, lambda cut: replace(cut, points=0 * cut.points + point))
    with pytest.raises(CheckFailed, match=f"a point of the worst case {words}"):
        judged(kind, worst_case=replace(worst, points=0 * worst.points + point))


@pytest.mark.parametrize(
    ("kind", "words"), [("kl", "not in the ambiguity set"), ("moved", "changes the weights of the samples")]
)
def test_a_worst_case_with_wrong_masses_is_refused(kind, words):
    worst = honest(kind)[1].worst_case
    masses = np.eye(len(worst.sources.values))[worst.sources.values.argmin()]
    sources = replace(worst.sources, values=masses)
    chances = np.bincount(sources.columns, masses, len(worst.points))
    with pytest.raises(CheckFailed, match=words):
        judged(kind, worst_case=replace(worst, probabilities=chances, sources=sources))
    with pytest.raises(CheckFailed, match="do not add up to one"):
        judged(kind, worst_case=replace(worst, probabilities=1.01 * worst.probabilities))


@each_kind
def test_multipliers_that_are_not_dual_feasible_are_refused(kind):
    def tripled(cut):
        return replace(cut, multipliers=replace(cut.multipliers, values=3 * cut.multipliers.values))

    with pytest.raises(CheckFailed, match="not dual feasible"):
        judged(kind, tripled)
