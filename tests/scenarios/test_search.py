"""Problems that are solved by scenarios, in the ways meant for large ones, when stopped, and when they
have no optimum."""

from functools import cache

import numpy as np
import pytest

import dro_spec
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped
from tests.reference import check_verified
from tests.scenarios.brute_force import Case
from tests.seeds import SEEDS, seeded

# The kind of ambiguity, the support and the coefficients. No reformulation makes these plain.
FAMILIES = {
    "worst sample": ("worst_sample", "row", "certain"),
    "total variation": ("tv", "box", "anywhere"),
    "chi-squared": ("chi2", "abs", "price"),
    "Kullback-Leibler": ("kl", "box", "certain"),
    "order inf": ("moved", "row", "certain"),
    "integer outcomes": ("wasserstein", "whole", "certain"),
    "some integer outcomes": ("moved", "mixed", "certain"),
    "uncertain coefficients": ("mad", "count", "anywhere"),
    "uncertain prices": ("wasserstein", "box", "price"),
}
each_family = pytest.mark.parametrize("family", FAMILIES)


def drawn(family, seed):
    kind, support, coefficients = FAMILIES[family]
    return Case(kind, support, seed % 2 == 1, coefficients, 10 * seed + list(FAMILIES).index(family))


@cache
def optimum_of(family, seed):
    return drawn(family, seed).optimum()


def check_bounds(result, optimum):
    margin = 3e-6 * abs(optimum)
    assert result.lower_bound is None or result.lower_bound <= optimum + margin
    assert result.upper_bound is None or result.upper_bound >= optimum - margin


@pytest.fixture
def large(slow, monkeypatch):
    """Also, few outcomes are tried at first, proofs seem cheap, and the checker does not repeat them."""
    for name, value in {"FEW_POINTS": 2, "CELL_WORK": 1e-6, "RECHECKED_POINTS": 0, "MOST_LEVELS": 2}.items():
        monkeypatch.setattr(f"dro_spec.core.tuning.search.{name}", value)


@pytest.mark.usefixtures("large")
@each_family
@seeded(SEEDS // 30, least=1)
def test_the_ways_for_large_problems_keep_the_optimum(family, seed):
    case = drawn(family, seed)
    problem, gap = dro_spec.load(case.document()), 0.02 if case.seed % 3 == 2 else 1e-6
    result = dro_spec.solve(problem, gap=gap, threads=1 + case.seed % 2)
    assert result.status == "optimal" and result.gap <= gap
    check_bounds(result, optimum_of(family, seed))
    check_verified(problem, result.policy)
    return result.policy.certificate.choices is not None


@pytest.mark.usefixtures("large")
@each_family
def test_bounds_hold_wherever_a_run_is_stopped(family, monkeypatch):
    seed, check = list(FAMILIES).index(family) % 2, Deadline.check
    problem, calls = dro_spec.load(drawn(family, seed).document()), 0

    def run(allowed, stop):
        def counted(self, work=0.0):
            nonlocal calls
            calls += 1
            if calls == allowed and stop is Stopped:
                self.renew(0.0)
            elif calls == allowed:
                raise stop
            check(self, work)

        nonlocal calls
        calls = 0
        with monkeypatch.context() as patch:
            patch.setattr(Deadline, "check", counted)
            return dro_spec.solve(problem, threads=1, max_pieces=0)

    assert run(None, None).status == "optimal"
    bounded = 0
    for number, allowed in enumerate(np.linspace(0.2, 0.8, SEEDS // 15) * calls):
        result = run(int(allowed) + 1, (Stopped, KeyboardInterrupt)[number % 2])
        check_bounds(result, optimum_of(family, seed))
        assert result.status == "limit" or result.gap <= 1e-6
        if result.policy:
            check_verified(problem, result.policy)
        bounded += result.status == "limit" and (result.lower_bound, result.upper_bound) != (None, None)
    assert bounded >= SEEDS // 60


@each_family
def test_an_infeasible_problem_is_refused_with_its_conflict(family):
    document = drawn(family, 0).document()
    document["first_stage"]["constraints"] = {"budget": "x <= 0.25"}
    document["second_stage"]["constraints"]["ceiling"] = "spare <= x - u"
    with pytest.raises(dro_spec.InfeasibleError, match=r"budget.*ceiling"):
        dro_spec.solve(document)


@each_family
@pytest.mark.parametrize("stage", ["first_stage", "second_stage"])
def test_an_unbounded_problem_is_refused_with_its_variable(family, stage):
    case = drawn(family, 1)
    document = case.document()
    document[stage]["variables"]["windfall"] = {"lower": 0}
    document[stage]["objective"] += f" - {case.sign * case.unit} * windfall"
    with pytest.raises(dro_spec.UnboundedError, match="windfall"):
        dro_spec.solve(document)
