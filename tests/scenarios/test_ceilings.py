"""The quick bounds on the cost within a cell, against brute force."""

import numpy as np
import pytest

import dro_spec
from dro_spec.driver.scenario_run import worst_case_search
from dro_spec.methods.epg.scenarios.worst_case import Rigour
from dro_spec.methods.settings import Settings
from dro_spec.model.statement import state
from dro_spec.solvers import load_backend
from tests.reference import check_verified
from tests.scenarios.brute_force import Case
from tests.seeds import SEEDS, seeded

SHAPES = [("moved", "box"), ("moved", "row"), ("moved", "abs"), ("wasserstein", "mixed"), ("moved", "mixed")]


@pytest.fixture(autouse=True)
def every_cell_is_large(monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.search.LARGE_CELL", 1)


def drawn(seed):
    return Case(*SHAPES[seed % len(SHAPES)], seed % 3 == 0, "certain", seed)


@seeded(SEEDS // 3, least=0.5)
def test_no_quick_bound_is_below_the_exact_cost(seed):
    case, backend = drawn(seed), load_backend()
    statement = state(dro_spec.load(case.document()).form, backend)
    search = worst_case_search(statement, Settings(backend))
    decision = np.where(np.array(statement.form.first_stage.names) == "x", 4.0, 3.0)
    prices = case.unit * np.random.default_rng(seed).uniform(0, 3, len(search.problem.price_cost))
    slopes, rules, exact = (search.find(decision, prices, rigour) for rigour in search.rigours)
    assert search.rigours == [Rigour.SLOPES, Rigour.RULES, Rigour.EXACT] and exact.proven
    search = worst_case_search(statement, Settings(backend))
    truth = search.find(decision, prices, Rigour.EXACT).cost
    for found in (slopes, rules, exact):
        assert not found.proven or found.cost >= truth - 1e-6 * case.unit
    return slopes.proven and rules.proven


@seeded(SEEDS // 6, least=1)
def test_the_optimum_with_rules_first(seed):
    case, gap = drawn(seed), (1e-6, 0.05)[seed % 2]
    problem = dro_spec.load(case.document())
    result, optimum = dro_spec.solve(problem, gap=gap, max_pieces=0), case.optimum()
    slack = 3e-6 * abs(optimum)
    assert result.status == "optimal" and result.lower_bound - slack <= optimum <= result.upper_bound + slack
    check_verified(problem, result.policy)
    return True
