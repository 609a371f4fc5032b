"""Seeded programs in wild units, against HiGHS on the same programs in tame ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import milp

from dro_spec.arrays import Sparse
from dro_spec.core.deadline import Deadline
from dro_spec.core.tuning import kernels as tuning
from dro_spec.kernels.precise.integer import MixedSolver
from dro_spec.kernels.precise.linear import PreciseSolver, solve_in_fractions
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.solvers import Status, load_backend
from tests.seeds import seeded

BACKEND = load_backend()


def drawn(seed, count=5, width=6):
    random = np.random.default_rng(seed)
    matrix = random.integers(-4, 5, (count, width)) * (random.random((count, width)) < 0.6) + 0.0
    sides = random.integers(-6, 4, count) + 0.0
    return LinearProblem(
        random.integers(-2, 6, width) + 0.0,
        Sparse.from_dense(matrix),
        np.where(random.random(count) < 0.2, -np.inf, sides),
        sides + random.choice([0, 3, np.inf, np.inf, np.inf], count),
        random.choice([0, 0, 0, 1, -3, -np.inf], width),
        random.choice([1, 4, 9, np.inf], width),
    )


def by_highs(problem, flags=None):
    def run(cost):
        rows = problem.matrix.dense(), problem.row_lower, problem.row_upper
        bounds, options = (problem.lower, problem.upper), {"presolve": False, "mip_rel_gap": 0}
        return milp(cost, integrality=flags, bounds=bounds, constraints=rows, options=options)

    if run(0 * problem.cost).status == 2:
        return Status.INFEASIBLE, None
    found = run(problem.cost)
    return (Status.OPTIMAL, found.fun) if found.status == 0 else (Status.UNBOUNDED, None)


def in_wild_units(problem, seed, kept=False):
    """Powers of two keep the optimum exactly."""
    random, (count, width) = np.random.default_rng(seed), problem.matrix.shape
    rows, columns = 2.0 ** random.integers(-40, 40, count), 2.0 ** random.integers(-40, 40, width)
    columns = np.where(kept, 1.0, columns)
    limits = (
        problem.row_lower * rows,
        problem.row_upper * rows,
        problem.lower / columns,
        problem.upper / columns,
    )
    return LinearProblem(problem.cost * columns, problem.matrix.scaled(rows, columns), *limits)


@seeded(60, least=0.3)
def test_linear_programs(seed, monkeypatch):
    status, optimum = by_highs(drawn(seed))
    problem = in_wild_units(drawn(seed), seed)
    exact = solve_in_fractions(problem, Deadline())
    monkeypatch.setattr(tuning, "FRACTIONS_FIRST_ENTRIES", seed % 2 * 600)
    for proof in (exact, PreciseSolver(problem, BACKEND, Deadline()).solve(problem)):
        assert proof.status is status
        if status is Status.OPTIMAL:
            assert proof.values @ problem.cost == pytest.approx(optimum)
            assert problem.dual_bound(proof.multipliers)[0] == pytest.approx(optimum)
    return status is Status.OPTIMAL


@pytest.mark.parametrize("seed", range(30))
def test_refinement_alone_reaches_the_exact_optimum_of_a_program_that_no_scaling_tames(seed, monkeypatch):
    random, count = np.random.default_rng(seed), 12

    def wide(*shape):
        return 10 ** random.uniform(-5, 5, shape)

    matrix = np.hstack([wide(count, count) * (random.random((count, count)) < 0.3), np.eye(count)])
    zeros = np.zeros(2 * count)
    problem = LinearProblem(
        wide(2 * count), Sparse.from_dense(matrix), wide(count), np.full(count, np.inf), zeros, zeros + np.inf
    )
    monkeypatch.setattr(tuning, "FRACTIONS_FIRST_ENTRIES", 0)
    monkeypatch.setattr(tuning, "FRACTIONS_MOST_ENTRIES", 0)
    found = PreciseSolver(problem, BACKEND, Deadline()).solve(problem).values
    assert found @ problem.cost == pytest.approx(
        solve_in_fractions(problem, Deadline()).values @ problem.cost, rel=1e-8
    )


@pytest.mark.parametrize("conflict", np.geomspace(1e-13, 1e-9, 33))
def test_rows_that_conflict_by_next_to_nothing_get_an_optimum_or_a_ray(conflict):
    """Two stocks are what is left of 32 and of 48, and together they just exceed their room."""
    matrix, sides = Sparse.from_dense(np.array([[1.0, 0], [0, 1], [-1, -1]])), [1e-9 + conflict, 0, -1e-9]
    bounds, sizes = (np.zeros(2), np.full(2, np.inf)), np.array([32, 48, 1e-9])
    problem = LinearProblem.at_least(np.ones(2), matrix, np.array(sides), np.zeros(3, bool), *bounds, sizes)
    proof = PreciseSolver(problem, BACKEND, Deadline()).solve(problem)
    if proof.status is Status.OPTIMAL:
        assert not problem.broken_rows(proof.values).any()
        assert problem.dual_bound(proof.multipliers)[0] == pytest.approx(1e-9, abs=2 * conflict)
    else:
        assert problem.is_refuted_by(proof.multipliers)


@pytest.mark.parametrize("demand", [3.3e6, 3.3e8, 1.752e9, 3.38e9, 2.06e10])
@pytest.mark.parametrize("percent", [83, 95, 97, 100])
def test_a_large_integer_is_not_one_unit_short(demand, percent):
    matrix, flags = Sparse.from_dense(np.array([[1, -1], [0, percent / 100]])), np.array([True, False])
    bounds = np.zeros(2), np.full(2, np.inf)
    problem = LinearProblem.at_least(np.ones(2), matrix, np.array([0, demand]), np.zeros(2, bool), *bounds)
    found = MixedSolver(problem, flags, BACKEND, Deadline()).solve().solution
    assert (found.status, found.values[0]) == (Status.OPTIMAL, -(-100 * int(demand) // percent))


@seeded(60, least=0.3)
def test_integer_programs(seed, monkeypatch):
    flags, problem = np.arange(6) < 4, drawn(seed)
    problem = replace(
        problem,
        lower=np.where(flags, np.maximum(problem.lower, -5), problem.lower),
        upper=np.where(flags, np.minimum(problem.upper, 12), problem.upper),
    )
    status, optimum = by_highs(problem, flags)
    monkeypatch.setattr(tuning, "OWN_TREE_FIRST_NODES", 1 if seed % 2 else 150)
    found = MixedSolver(in_wild_units(problem, seed, flags), flags, BACKEND, Deadline()).solve().solution
    assert found.status is status
    if status is Status.OPTIMAL:
        assert (found.objective, found.bound) == pytest.approx((optimum, optimum), abs=1e-5)
    return status is Status.OPTIMAL


@pytest.mark.parametrize("big", [1e3, 1e9, 1e13])
@pytest.mark.parametrize("unit", [1, 1e8])
def test_lot_sizing_with_any_big_m_against_dynamic_programming(big, unit, capfd):
    periods, random = 24, np.random.default_rng(1)
    demand, setup = random.integers(5, 40, periods) * unit, random.integers(50, 150, periods) * unit
    least = [0.0]
    for end in range(1, periods + 1):
        runs = (
            least[start] + setup[start] + np.arange(end - start) @ demand[start:end] for start in range(end)
        )
        least.append(min(runs))
    same, none = np.eye(periods), np.zeros((periods, periods))
    matrix = np.block([[same, np.eye(periods, k=-1) - same, none], [-same, none, big * unit * same]])
    problem = LinearProblem.at_least(
        np.concatenate([np.zeros(periods), np.ones(periods), setup]),
        Sparse.from_dense(matrix),
        np.append(demand, np.zeros(periods)),
        np.arange(2 * periods) < periods,
        np.zeros(3 * periods),
        np.repeat([np.inf, np.inf, 1.0], periods),
    )
    flags = np.repeat([True, False, True], periods)
    found = MixedSolver(problem, flags, BACKEND, Deadline(), gap=1e-7 * least[-1]).solve().solution
    assert (found.status, found.objective) == (Status.OPTIMAL, pytest.approx(least[-1]))
    assert found.bound <= least[-1] * (1 + 1e-9)
    assert capfd.readouterr() == ("", "")
