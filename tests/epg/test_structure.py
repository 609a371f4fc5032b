"""Proofs from structure against brute force. Discovery is off, so that each oracle must find the worst
case."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import dro_spec
from benchmarks import families
from dro_spec.certificate import ProofMethod
from dro_spec.core.tuning import kernels as kernel_tuning
from dro_spec.model.budgets import Budgets
from dro_spec.model.items import Items
from dro_spec.model.network import network_signs
from dro_spec.model.parts import split_into_parts
from tests import seeds
from tests.reference import (
    brute_force,
    check_verified,
    check_worst_case,
    corners,
    decision_of,
    recourse_value,
)
from tests.seeds import seeded
from tests.structured_problems import flows, items, mixed, with_budgets, with_loose_rows

SEEDS = seeds.SEEDS // 6
KINDS = ("mad", "robust", "wasserstein")


@pytest.fixture
def unaided(monkeypatch):
    monkeypatch.setattr("dro_spec.methods.epg.vertices.variant.Variant.discover", lambda *_: None)
    monkeypatch.setattr("dro_spec.methods.epg.vertices.variant.Variant.lists_vertices", False)
    monkeypatch.setattr("dro_spec.methods.epg.vertices.separator.BOUNDS", [])
    monkeypatch.setattr("dro_spec.core.tuning.oracles.FEW_VERTICES", 0)
    return monkeypatch


def whole(problem):
    return split_into_parts(problem.form, separate=False)[0]


def agrees(problem, **options):
    """Returns the names of the proof's grounds, or None if the problem is rightly refused."""
    status, optimum = brute_force(problem.form)
    if status != "optimal":
        with pytest.raises(dro_spec.InfeasibleError if status == "infeasible" else dro_spec.UnboundedError):
            dro_spec.solve(problem, **options)
        return None
    result = dro_spec.solve(problem, max_pieces=0, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-6, abs=1e-7))
    check_worst_case(problem.form, result)
    check_verified(problem, result.policy)
    return {proof_method.name for proof_method in result.policy.certificate.cover.grounds}


@seeded(2 * SEEDS, least=0.5)
def test_a_network_on_a_box(seed, unaided):
    unaided.setattr(kernel_tuning, "JIT_LOAD_WORK", 1.0 * (seed % 2))
    return agrees(flows(seed, KINDS[seed % 3]).problem(), oracle="network")


@seeded(SEEDS, least=0.5)
def test_a_network_under_mad_has_a_known_worst_case(seed, unaided):
    grounds = agrees(flows(seed, "mad").problem())
    assert grounds in ({"coupling"}, None)
    return grounds


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_network_whose_support_has_rows(seed, unaided):
    unaided.setattr("dro_spec.core.tuning.oracles.SMALL_FACE_WORK", 0.0)
    drawn = flows(seed, KINDS[seed % 3], size=3)
    # Its bounds look beyond the rows, so every corner of the box needs a reaction.
    slack = np.eye(len(drawn.W))[:, None] * np.eye(1, 4)[..., None]
    slack = np.concatenate([slack, -slack], axis=2)
    drawn = replace(
        drawn,
        C=np.concatenate([drawn.C, slack], axis=2),
        b=np.hstack([drawn.b, np.outer(np.eye(1, 4), np.full(slack.shape[2], 20))]),
        second=np.hstack([drawn.second, np.repeat([[0], [np.inf]], slack.shape[2], axis=1)]),
    )
    assert agrees(with_loose_rows(drawn, seed).problem(), oracle="network") == {"network"}


@seeded(2 * SEEDS, least=0.05)
def test_what_passes_for_a_network_is_supermodular_and_a_near_miss_still_solves(seed, unaided):
    random, drawn = np.random.default_rng(seed), flows(seed, KINDS[seed % 3], size=3)
    assert network_signs(whole(drawn.problem())) is not None
    C, W, row = drawn.C.copy(), drawn.W.copy(), random.integers(len(drawn.W))
    if seed % 2:
        C[row, 0, 0] = -C[row, 0, 0] or 1.0
    else:
        W[row, 1] = -W[row, 1] or -np.sign(W[:, 1].sum())
    problem = replace(drawn, C=C, W=W).problem()
    signs, grounds = network_signs(whole(problem)), agrees(problem)
    if signs is None:
        assert grounds not in ({"network"}, {"coupling"})
        return False
    ends = np.where([signs > 0, signs < 0], *drawn.box)
    cost = {
        key: recourse_value(problem.form, np.full(2, 3.0), ends[key, range(3)])
        for key in product((0, 1), repeat=3)
    }
    cost = {key: np.inf if value is None else value for key, value in cost.items()}
    for first, second in product(cost, cost):
        low, high = tuple(map(min, first, second)), tuple(map(max, first, second))
        assert cost[low] + cost[high] >= cost[first] + cost[second] - 1e-7
    return grounds


def test_one_entry_breaks_a_network_and_a_second_side_of_a_row_does_not():
    document = families.substitution(5, 0)
    rows = document["second_stage"]["constraints"]
    rows["at_most"] = rows["meet"].replace(">= demand[i]", "<= demand[i] + 1")
    assert network_signs(whole(dro_spec.load(document))) is not None
    rows["at_most"] = rows["meet"].replace(">= demand[i]", "<= 1.001 * demand[i] + 1")
    assert network_signs(whole(dro_spec.load(document))) is None
    assert network_signs(whole(dro_spec.load(families.assembly(8, 0)))) is None


@seeded(3 * SEEDS, least=0.5)
def test_the_listed_vertices_are_those_of_the_support(seed, monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.model.GRAY_CODE_BITS", 1 + seed % 4)
    problem = with_budgets(mixed(seed), seed).problem()
    budgets = Budgets.of(whole(problem).support)
    listed, expected = np.vstack(list(budgets.vertices(1 + seed % 7))), corners(problem.form)

    def as_set(points):
        return {tuple(point) for point in points.round(7) + 0.0}

    assert as_set(listed) == as_set(expected) and len(listed) == len(as_set(listed))
    if uniform := all(own.uniform for own in budgets.budgets):
        assert budgets.count == pytest.approx(len(listed))
    random = np.random.default_rng(seed)
    trends = (
        random.choice([-1.0, 0, 1, 1], 5) if seed % 2 else np.sign(budgets.steps) * random.choice([-1, 1])
    )
    kept = np.vstack(list(budgets.where_highest(trends).vertices(50)))
    slopes = np.where(trends == 0, random.normal(size=(40, 5)), trends * random.random((40, 5)))
    assert as_set(kept) <= as_set(expected)
    assert (kept @ slopes.T).max(axis=0) == pytest.approx((expected @ slopes.T).max(axis=0))
    return uniform


@seeded(2 * SEEDS, 396, least=0.5)
def test_budget_sets(seed, unaided):
    unaided.setattr(kernel_tuning, "JIT_LOAD_WORK", 1.0 * (seed % 4 < 2))
    unaided.setattr("dro_spec.methods.epg.oracles.rule_branching._RuleBounds.work", 0.0)
    problem = with_budgets(mixed(seed), seed).problem()
    oracles = ["budget", "milp", "branch"][: 2 + bool(seed % 5)]
    return None not in [agrees(problem, oracle=oracle) for oracle in oracles]


@seeded(2 * SEEDS, least=0.2)
def test_separate_items(seed, unaided):
    drawn = with_budgets(items(seed), seed, plain=True)
    problem = drawn.problem()
    recognised = all(Items.of(part) for part in split_into_parts(problem.form, True))
    grounds = agrees(problem, oracle="items" if recognised and seed % 2 else "auto")
    # One variable in two items' rows, or one odd weight, is a near miss.
    C, H = drawn.C.copy(), drawn.H.copy()
    if seed % 2:
        C[:, 0, 0] += 1
    elif len(H):
        H[0, np.flatnonzero(H[0])[0]] *= 1.001
    missed = replace(drawn, C=C, H=H).problem()
    assert Items.of(whole(missed)) is None
    agrees(missed)
    return grounds == {"items"}


@pytest.mark.parametrize(
    ("document", "name", "words"),
    [
        (families.appointments(40, 1), "coupling", "moving together"),
        (families.appointments(14, 1, samples=3), "network", "submodular"),
        (families.budget_items(30, 1), "items", "items that share nothing else"),
        (families.lotsizing(11, 1), "budget", "corner of the budget set"),
        (families.long_horizon(100, 1), "sweep", "every point where the worst case can lie"),
    ],
)
def test_auto_finds_the_structure_and_the_summary_says_so(document, name, words):
    result = dro_spec.solve(document, max_pieces=0)
    assert [proof_method.name for proof_method in result.policy.certificate.cover.grounds] == [name]
    assert words in " ".join(str(result).split()) and dro_spec.verify(document, result.policy).passed
    form = dro_spec.load(document).form
    costs = [recourse_value(form, decision_of(form, result), point) for point in result.worst_case.points]
    assert form.c @ decision_of(form, result) + result.worst_case.probabilities @ costs == pytest.approx(
        result.objective, rel=2e-6
    )


@pytest.mark.parametrize(("name", "trend"), [("network", 0), ("coupling", 0), ("items", 0), ("budget", -1)])
def test_a_structure_that_is_not_there_is_refused(name, trend):
    document = families.assembly(10, 1) | {"ambiguity": {"kind": "robust"}}
    policy = dro_spec.solve(document, max_pieces=0).policy
    cover = replace(
        policy.certificate.cover, grounds=(ProofMethod(name, "", np.arange(10), np.full(10, trend)),)
    )
    forged = replace(policy, certificate=replace(policy.certificate, cover=cover))
    (failed,) = (check for check in dro_spec.verify(document, forged).checks if not check.passed)
    assert "as the proof supposes" in failed.detail
