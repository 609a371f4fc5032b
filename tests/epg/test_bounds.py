"""The bounds that need no oracle, and the devices of a slow master, against brute force on seeded
problems."""

import math
import threading
from dataclasses import replace

import numpy as np
import pytest

import dro_spec
from benchmarks import families
from dro_spec.checker import CheckFailed
from dro_spec.checker.rules import cost_of_rules
from dro_spec.core.deadline import Deadline
from dro_spec.driver.recovery import checked_problem
from dro_spec.driver.translation import Translation
from dro_spec.methods.epg.bounds import SampleRules, SharedRule, Slopes
from dro_spec.methods.epg.bounds.interface import Bound, SearchState
from dro_spec.methods.epg.decomposition import decompose
from dro_spec.methods.settings import Settings
from dro_spec.model import Outcome
from dro_spec.solvers import load_backend
from tests import seeds
from tests.random_problems import dense, draw, network
from tests.reduced import reduced_form
from tests.reference import brute_force, check_verified, check_worst_case, load_case, sign_of
from tests.seeds import seeded

SEEDS = seeds.SEEDS // 2
SETTINGS = Settings(load_backend())
KINDS = (("mad", None), ("robust", None), ("wasserstein", 1), ("wasserstein", np.inf))


def checked_offers(problem, kind):
    """Every step's decision and cost, in the user's units, once the checker has confirmed them."""
    decision = np.array(list(dro_spec.solve(problem, no_policy=True).first_stage.values()))
    reduced = reduced_form(problem)
    split, checker = decompose(reduced.form, SETTINGS.backend, 64), checked_problem(reduced, SETTINGS)
    prices = np.where(np.isinf(split.dual.price_lower), 0.0, 1.0)
    search_state = SearchState(decision / reduced.units.first_stage, prices, True, 0.0, split.dual.centres)
    bound = kind(split, [], SETTINGS)
    for _ in range(6):
        if not bound.applies() or np.isinf(bound.expected_work(search_state)):
            return
        if offer := bound.find(search_state, Deadline()):
            claim = Outcome(
                "limit", upper_bound=offer.upper, first_stage=offer.first_stage, upper_proof=offer.upper_proof
            )
            claim = Translation(reduced, split.dual, checker.dual).outcome(claim)
            cost = cost_of_rules(checker, claim.first_stage, claim.upper_proof)
            assert cost.value == pytest.approx(claim.upper_bound, rel=1e-7, abs=1e-7)
            yield claim.first_stage, checker.statement.shown(cost.value), (checker, claim)


@pytest.mark.parametrize(
    ("kind", "kinds"), [(SharedRule, KINDS), (SampleRules, KINDS[2:]), (Slopes, KINDS[2:])]
)
def test_no_decision_costs_more_than_its_bound(kind, kinds):
    offers = exact = 0
    for seed in range(SEEDS):
        problem = draw(seed, kinds[seed % len(kinds)]).problem()
        if brute_force(problem.form)[0] != "optimal":
            continue
        for decision, cost, _ in checked_offers(problem, kind):
            status, truth = brute_force(problem.form.with_decision(decision))
            assert status == "optimal" and sign_of(problem.form) * (cost - truth) >= -1e-6, seed
            assert (decision == decision.round())[problem.form.integer].all(), seed
            offers, exact = offers + 1, exact + (abs(cost - truth) < 1e-6)
    assert offers > SEEDS / 8 and exact > SEEDS / 20


def equations(sign):
    """Two demands share one route, and each has a dear way of its own. The balance may be written either way
    round."""
    return {
        "uncertainty": {"variables": {name: {"lower": 0, "upper": 4} for name in "ab"}},
        "second_stage": {
            "objective": "2 * both + 5 * first + 7 * second",
            "variables": {name: {"lower": 0} for name in ("both", "first", "second")},
            "constraints": {"one": f"{sign} * (both + first) == {sign} * a", "two": "both + second == b"},
        },
        "ambiguity": {"kind": "wasserstein", "radius": 0.5, "samples": [[1, 1], [3, 2]]},
    }


@pytest.mark.parametrize("sign", [1, -2])
def test_slopes_hold_where_a_falling_demand_must_use_something_up(sign):
    ((_, cost, _),) = checked_offers(dro_spec.load(equations(sign)), Slopes)
    assert cost == pytest.approx((2 + 9) / 2 + 0.5 * 7)


def test_directions_that_leave_a_variable_out_are_refused():
    ((decision, _, (checker, claim)),) = checked_offers(dro_spec.load(equations(1)), Slopes)
    own = claim.upper_proof.directions
    for left_out in range(len(own.values)):
        kept = np.delete(np.arange(len(own.values)), left_out)
        fewer = replace(
            own, steps=own.steps.take(columns=kept), values=own.values[kept], downward=own.downward[kept]
        )
        with pytest.raises(CheckFailed, match="directions"):
            cost_of_rules(checker, decision, replace(claim.upper_proof, directions=fewer))


def test_a_forged_rule_or_price_is_refused():
    *_, (decision, _, (checker, claim)) = checked_offers(dro_spec.load(equations(1)), SharedRule)
    cover, (rule,) = claim.upper_proof, claim.upper_proof.rules
    flat = {name: getattr(rule, name).scaled(np.zeros(3)) for name in ("up", "down")}
    for forged in (
        replace(cover, rules=(replace(rule, base=rule.base - 1e-5),)),
        replace(cover, rules=(replace(rule, **flat),)),
        replace(cover, prices=-1 - cover.prices),
        replace(cover, rule_of_sample=cover.rule_of_sample[:1]),
    ):
        with pytest.raises(CheckFailed):
            cost_of_rules(checker, decision, forged)


@pytest.mark.usefixtures("slow")
@seeded(SEEDS, least=0.5)
def test_regions_copies_rounding_and_bounds_together_keep_the_optimum(seed, tmp_path):
    name, norm = (*KINDS[:3], ("empirical", None))[seed // 3 % 4]
    problem = draw(seed, (name, norm)).problem()
    if seed % 3:
        document = (network, dense)[seed % 2](seed, {"kind": name, **({"radius": 1} if norm else {})})
        form = dro_spec.load(document).form
        if len(form.support.variables) < 5:
            problem = dro_spec.Problem(replace(form, integer=np.full(len(form.c), seed % 3 == 2)))
    (status, optimum), gap = brute_force(problem.form), (1e-6, 0.02)[seed % 5 == 0]
    if status != "optimal":
        with pytest.raises(dro_spec.InfeasibleError if status == "infeasible" else dro_spec.UnboundedError):
            dro_spec.solve(problem)
        return False
    result = dro_spec.solve(problem, gap=gap, threads=1 + seed % 2, policy=tmp_path / "policy.json")
    assert result.status == "optimal" and result.lower_bound - 1e-6 <= optimum <= result.upper_bound + 1e-6
    check_worst_case(problem.form, result, tolerance=2 * gap)
    check_verified(problem, tmp_path / "policy.json")
    return True


@pytest.mark.parametrize(
    "document", [families.location(9, 4, 1), families.nurses(1, 2), families.assembly(16, 1)]
)
def test_results_repeat_on_any_number_of_threads(document, tmp_path):
    path = tmp_path / "policy.json"
    one, two = (
        dro_spec.solve(document, gap=0.02, threads=threads, max_pieces=0, policy=path) for threads in (1, 2)
    )
    assert one.status == "optimal" and dro_spec.verify(document, path).passed
    assert one.first_stage == two.first_stage
    assert (one.lower_bound, one.upper_bound) == (two.lower_bound, two.upper_bound)


@pytest.mark.parametrize("phase", ["fitting a decision rule", "proving it"])
def test_ctrl_c_in_a_phase_leaves_a_checked_guarantee(phase):
    seen = []

    def press(state):
        if not seen and phase in state.doing and np.isfinite(state.upper_bound):
            seen.append(state)
            raise KeyboardInterrupt

    document = families.lotsizing(24, 1)
    result = dro_spec.solve(document, threads=1, progress=press)
    assert (
        seen
        and result.status == "limit"
        and result.lower_bound < result.objective <= seen[0].upper_bound * (1 + 1e-9)
    )
    assert dro_spec.verify(document, result.policy).passed


def test_a_bound_that_overruns_lets_another_try(monkeypatch):
    tried, stuck = threading.Event(), []

    class Quick(Bound):
        def applies(self):
            return True

        def expected_work(self, search_state):
            return math.inf if tried.is_set() else 1e-5

        def find(self, search_state, deadline):
            tried.set()

    class Endless(Quick):
        def expected_work(self, search_state):
            return math.inf if stuck else 1e-6

        def find(self, search_state, deadline):
            stuck.append(self)
            while not tried.wait(0.001):
                deadline.check()

    monkeypatch.setattr("dro_spec.methods.epg.vertices.separator.BOUNDS", [Quick, Endless])
    monkeypatch.setattr("dro_spec.core.tuning.search.QUICK_RUN", 0.0)
    monkeypatch.setattr("dro_spec.core.tuning.search.OVERRUN", 1e-3)
    result = dro_spec.solve(load_case("relief_large"), time_limit=600, threads=2, no_policy=True)
    assert result.status == "optimal" and stuck and tried.is_set()
