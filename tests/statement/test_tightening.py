"""The box around a support, and solves with thousands of uncertain values."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import linprog

import dro_spec
from dro_spec.arrays import Sparse
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped
from dro_spec.model import Rows, Support, Variables
from dro_spec.model.statement import state, tightening
from dro_spec.solvers import load_backend
from tests.seeds import SEEDS

MANY = 3000
TOTAL = "sum(surge[i] for i in items)"
UNIT, POSITIVE = {"lower": 0, "upper": 1}, {"lower": 0}
SIZES = "sum(abs(surge[i]) for i in items) <= 10"
# The declared bounds, the rows, and the box of the last value. The total is at most 10 in each.
SUPPORTS = {
    "budget": (UNIT, [f"{TOTAL} <= 10"], (0, 1)),
    "two-sided": (UNIT, [f"5 <= {TOTAL} <= 10"], (0, 1)),
    "equation": (UNIT, [f"{TOTAL} == 10"], (0, 1)),
    "hidden equation": (UNIT, [f"{TOTAL} <= 10", f"{TOTAL} >= 10"], (0, 1)),
    "weights": (POSITIVE, ["sum(i * surge[i] for i in items) <= 10"], (0, 10 / MANY)),
    "simplex": (POSITIVE, [f"{TOTAL} == 10"], (0, 10)),
    "overlap": (POSITIVE, [f"{TOTAL} == 10", "sum(surge[i] for i in items if i > 99) <= 4"], (0, 4)),
    "chain": (UNIT, [f"{TOTAL} <= 10", "surge[i] - surge[i - 1] <= 0.5 for i in items if i > 1"], (0, 1)),
    "abs": ({"lower": -1, "upper": 1}, [SIZES], (-1, 1)),
    "abs alone": ({}, [SIZES], (-10, 10)),
}


def surges(name, count=MANY):
    bounds, rows, _ = SUPPORTS[name]
    return {
        "sets": {"items": count},
        "first_stage": {"objective": "2 * reserve", "variables": {"reserve": POSITIVE}},
        "uncertainty": {
            "variables": {"surge": {"over": "items", **bounds}},
            "constraints": {f"row{number}": row for number, row in enumerate(rows)},
        },
        "second_stage": {
            "objective": "5 * bought",
            "variables": {"bought": POSITIVE},
            "constraints": {"cover": f"reserve + bought >= {TOTAL}"},
        },
        "ambiguity": {"kind": "robust"},
    }


@pytest.mark.parametrize("name", SUPPORTS)
def test_many_values_take_few_programs(name, monkeypatch):
    solves, solve = [], tightening.solve_in_time
    monkeypatch.setattr(tightening, "solve_in_time", lambda *given: solves.append(1) or solve(*given))
    box = state(dro_spec.load(surges(name)).form, load_backend()).support.variables
    assert (box.lower[-1], box.upper[-1]) == pytest.approx(SUPPORTS[name][2], rel=1e-12)
    assert len(solves) < 40


@pytest.mark.parametrize("name", ["budget", "hidden equation"])
def test_many_values_are_solved_without_a_square_array(name):
    problem = dro_spec.load(surges(name, count := 5000))
    tracemalloc.start()
    try:
        result = dro_spec.solve(problem, no_policy=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (result.status, result.objective) == ("optimal", pytest.approx(20))
    assert peak < 4 * count**2


def test_the_policy_of_many_values_is_verified():
    problem = dro_spec.load(surges("budget", 1200))
    policy = dro_spec.solve(problem).policy
    assert policy.complete and dro_spec.verify(problem, policy).passed


@pytest.mark.parametrize("stop", [Stopped, KeyboardInterrupt])
def test_a_stop_before_the_problem_is_stated_gives_no_bounds(stop, monkeypatch):
    def stopped(*_):
        raise stop

    monkeypatch.setattr(tightening, "solve_in_time", stopped)
    result = dro_spec.solve(surges("budget", 20))
    assert (result.status, result.lower_bound, result.upper_bound) == ("limit", None, None)


def test_tightening_heeds_the_deadline():
    with pytest.raises(Stopped):
        state(dro_spec.load(surges("budget", 20)).form, load_backend(), Deadline(0))


@pytest.mark.parametrize("seed", range(SEEDS // 2))
def test_the_box_is_that_of_one_program_for_each_bound(seed):
    random = np.random.default_rng(seed)
    size, count = int(random.integers(18, 26)), int(random.choice([1, 2, 4, 20]))
    H = random.integers(1, 5, (count, size)) * (random.random((count, size)) < (0.9 if count < 5 else 0.15))
    H = H * random.choice([1.0, -1.0], H.shape, p=[[1, 0], [0.5, 0.5]][seed % 2])
    point = random.uniform(-3, 3, size).round(1)
    lower = point - random.choice([0, 0.1, 1, np.inf], size, p=[0.5, 0.3, 0.18, 0.02])
    upper = point + random.choice([0, 1, 50, np.inf], size)
    equality = random.random(count) < 0.3
    h = H @ point + random.choice([0, 0.5, 3], count) * ~equality
    variables = Variables(tuple(map(str, range(size))), lower, upper)
    support = Support(variables, Rows(("row",) * count, equality), Sparse.from_dense(H), h)
    box = tightening.tightest_box(support, size, load_backend(), Deadline())
    program = H[~equality], h[~equality], H[equality], h[equality], np.column_stack([lower, upper])
    for sign, found in ((1, box.lower), (-1, box.upper)):
        answers = [linprog(sign * cost, *program, options={"presolve": False}) for cost in np.eye(size)]
        assert {own.status for own in answers} <= {0, 3}
        assert sign * found == pytest.approx(
            [-np.inf if own.status else own.fun for own in answers], abs=1e-8
        )
