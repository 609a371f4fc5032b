"""What every backend must do. It runs against each one that is installed."""

import itertools
import math
import signal
import subprocess
import sys
import time
from importlib.metadata import entry_points

import numpy as np
import pytest
from scipy.optimize import linprog

from dro_spec.arrays import Sparse
from dro_spec.errors import DrospecError
from dro_spec.solvers import Status, load_backend

INF = math.inf


@pytest.fixture(params=[*sorted(entry_points(group="dro_spec.backends").names), "ortools-large"])
def backend(request, capfd, monkeypatch):
    if request.param == "ortools-large":
        for kind in ("LINEAR", "ONE_OFF", "INTEGER"):
            monkeypatch.setattr(f"dro_spec.core.tuning.kernels.HIGHS_{kind}_SIZE", 0)
    try:
        loaded = load_backend(request.param.removesuffix("-large"))
    except DrospecError as error:  # not installed, or not licensed
        pytest.skip(str(error))
    yield loaded
    assert capfd.readouterr().out == ""


@pytest.fixture(params=["linear_program", "integer_program"])
def program(backend, request):
    return getattr(backend, request.param)()


def array(*values):
    return np.array(values, dtype=float)


def add_rows(program, matrix, lower, upper):
    return program.add_rows(Sparse.from_dense(np.array(matrix, dtype=float)), array(*lower), array(*upper))


def draw_bounds(random, count):
    lower = random.integers(-4, 2, count).astype(float)
    upper = lower + random.integers(0, 8, count)
    return np.where(random.random(count) < 0.3, -INF, lower), np.where(random.random(count) < 0.4, INF, upper)


def reference(cost, matrix, row_bounds, bounds):
    sides = np.concatenate([-row_bounds[0], row_bounds[1]])
    rows = {"A_ub": np.vstack([-matrix, matrix])[sides < INF], "b_ub": sides[sides < INF]}
    if linprog(0 * cost, **rows, bounds=bounds.T).status == 2:
        return Status.INFEASIBLE, None
    answer = linprog(cost, **rows, bounds=bounds.T)
    return (Status.OPTIMAL, answer.fun) if answer.status == 0 else (Status.UNBOUNDED, None)


def dual_value(prices, bounds):
    priced = np.abs(prices) > 1e-9
    return prices[priced] @ np.where(prices > 0, *bounds)[priced]


def check_a_changing_program(backend, seed):
    random = np.random.default_rng(seed)
    program = backend.linear_program()
    cost, matrix, bounds, row_bounds = np.zeros(0), np.zeros((0, 0)), np.zeros((2, 0)), np.zeros((2, 0))
    seen = set()
    for step in range(10):
        changes = random.random(5) < (0.35 if step else 1)
        if changes[0]:
            new_bounds, new_cost = draw_bounds(random, 2), random.integers(-2, 4, 2).astype(float)
            assert program.add_variables(*new_bounds, new_cost) == len(cost)
            cost, bounds = np.r_[cost, new_cost], np.c_[bounds, np.array(new_bounds)]
            matrix = np.pad(matrix, ((0, 0), (0, 2)))
        if changes[1]:
            rows = random.integers(-2, 3, (2, len(cost))) * (random.random((2, len(cost))) < 0.7)
            new_bounds = draw_bounds(random, 2)
            assert add_rows(program, rows, *new_bounds) == len(matrix)
            matrix, row_bounds = np.vstack([matrix, rows]), np.c_[row_bounds, np.array(new_bounds)]
        some, rows = random.permutation(len(cost))[:2], random.permutation(len(matrix))[:2]
        if changes[2]:
            cost[some] = random.integers(-2, 4, 2)
            program.set_costs(some, cost[some])
        if changes[3]:
            bounds[:, some] = draw_bounds(random, 2)
            program.set_variable_bounds(some, *bounds[:, some])
        if changes[4]:
            row_bounds[:, rows] = draw_bounds(random, 2)
            program.set_row_bounds(rows, *row_bounds[:, rows])
        solution = program.solve()
        status, optimum = reference(cost, matrix, row_bounds, bounds)
        assert solution.status is status
        seen.add(status)
        if status is Status.OPTIMAL:
            for level, (lower, upper) in [(solution.values, bounds), (matrix @ solution.values, row_bounds)]:
                assert (lower - 1e-8 <= level).all() and (level <= upper + 1e-8).all()
            dual = dual_value(solution.duals, row_bounds) + dual_value(cost - solution.duals @ matrix, bounds)
            found = [solution.objective, solution.bound, cost @ solution.values, dual]
            assert found == pytest.approx([optimum] * 4, abs=1e-7)
    return seen


def test_warm_solves_of_a_changing_program_match_fresh_ones(backend):
    seen = set().union(*(check_a_changing_program(backend, seed) for seed in range(15)))
    assert seen == {Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED}


def test_empty_programs_and_empty_rows(program):
    solution = program.solve()
    assert (solution.status, solution.objective, solution.values.size) == (Status.OPTIMAL, 0, 0)
    program.add_variables(array(), array(), array())
    program.add_rows(Sparse.of((1, 0)), array(-1), array(1))
    assert program.solve().status is Status.OPTIMAL
    program.set_row_bounds(np.array([0]), array(0.5), array(1))
    assert program.solve().status is Status.INFEASIBLE
    program.add_variables(array(2), array(3), array(1))
    assert program.solve().status is Status.INFEASIBLE
    program.set_row_bounds(np.array([0]), array(-INF), array(INF))
    assert program.solve().objective == 2


def test_crossed_bounds_are_infeasible_unless_by_rounding(program):
    program.add_variables(array(0.1 + 0.2), array(0.3), array(1))
    assert program.solve().objective == pytest.approx(0.3)
    add_rows(program, [[1]], [1], [0])
    assert program.solve().status is Status.INFEASIBLE


@pytest.mark.parametrize("integer", [False, True])
def test_a_ray_does_not_make_an_infeasible_program_unbounded(backend, integer):
    program = backend.integer_program() if integer else backend.linear_program()
    flags = np.full(3, True) if integer else None
    program.add_variables(array(0, 0, 0), array(INF, INF, INF), array(-1, 0, 0), flags)
    add_rows(program, [[0, 1, -1], [0, -1, 1]], [1, 1], [INF, INF])
    assert program.solve().status is Status.INFEASIBLE
    program.set_row_bounds(np.array([1]), array(-1), array(INF))
    assert program.solve().status is Status.UNBOUNDED
    program.set_variable_bounds(np.array([0]), array(0), array(7))
    assert program.solve().objective == -7


def test_a_small_violation_is_infeasible(program):
    program.add_variables(array(0, 0), array(1, 1), array(1, 1))
    add_rows(program, [[1, 1], [1, -1]], [2 + 2e-7, -1], [INF, 1])
    assert program.solve().status is Status.INFEASIBLE


def test_mixed_units(backend):
    program = backend.linear_program()
    program.add_variables(array(0, 0), array(INF, INF), array(1e-4, 3e3))
    add_rows(program, [[1, 1e7], [1e-7, 0]], [3e7, -INF], [INF, 1])
    solution = program.solve()
    assert solution.values == pytest.approx([1e7, 2])
    assert solution.duals == pytest.approx([3e-4, -2e3])


def test_integer_optima_match_enumeration(backend):
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    for seed in range(4):
        random = np.random.default_rng(seed)
        weights = random.integers(5, 30, (2, 12))
        # The best choices differ by less than the solvers' default relative gap.
        cost = -(1000 * weights.sum(axis=0) + random.random(12))
        program = backend.integer_program()
        program.add_variables(np.zeros(12), np.ones(12), cost, np.full(12, True))
        add_rows(program, weights, [-INF, -INF], [100, 100])
        best = (choices[(choices @ weights.T <= 100).all(axis=1)] @ cost).min()
        solution = program.solve()
        assert solution.status is Status.OPTIMAL
        assert [solution.objective, solution.bound] == pytest.approx([best, best], abs=1e-5)
        loose = program.solve(gap=5000)
        assert loose.status is Status.OPTIMAL
        assert loose.objective - 5000 - 1e-6 <= loose.bound <= best + 1e-6


def test_presolve_does_not_hide_a_ray(backend):
    """Along the ray, the second variable grows by one and the sixth falls by two."""
    program = backend.integer_program()
    lower, upper = array(-4, -INF, -9, -1, -2, -INF, -1, 1), array(9, INF, 6, 9, 9, 2, 9, 5)
    program.add_variables(lower, upper, array(0, -1, 1, 3, -1, 3, 0, 3), np.isfinite(lower))
    rows = [
        [-3, 0, 0, 0, 0, 0, 3, 0],
        [0, -3, 0, 0, 2, -2, -1, 0],
        [-1, 2, 0, 0, 2, 1, 0, -3],
        [2, 0, 1, -2, 2, 0, 0, -1],
        [3, 0, 0, 1, 0, -3, 3, -2],
    ]
    add_rows(program, rows, [-INF, -8, -10, 1, 10], [-3, INF, -4, 6, INF])
    assert program.solve().status is Status.UNBOUNDED


def test_no_integer_between_the_bounds(backend):
    program = backend.integer_program()
    program.add_variables(array(0.2), array(0.8), array(1), np.array([True]))
    assert program.solve().status is Status.INFEASIBLE


def market_split(backend):
    """Far too hard to finish, though a planted choice shows that the optimum is zero."""
    random = np.random.default_rng(0)
    weights = random.integers(0, 100, (7, 60))
    targets = weights @ random.integers(0, 2, 60)
    program = backend.integer_program()
    program.add_variables(np.zeros(60), np.ones(60), np.zeros(60), np.full(60, True))
    program.add_variables(np.zeros(14), np.full(14, INF), np.ones(14))
    add_rows(program, np.c_[weights, np.eye(7), -np.eye(7)], targets, targets)
    return program


def dense_program(backend):
    random = np.random.default_rng(0)
    program = backend.linear_program()
    program.add_variables(np.zeros(1900), np.full(1900, INF), 1 + random.random(1900))
    matrix = random.normal(size=(1500, 1900)) * (random.random((1500, 1900)) < 0.02)
    sides = matrix @ random.random(1900)
    program.add_rows(Sparse.from_dense(matrix), sides, sides)
    return program


def test_a_time_limit_keeps_the_incumbent_and_a_true_bound(backend):
    solution = market_split(backend).solve(time_limit=0.4)
    assert solution.status is Status.LIMIT
    assert solution.bound <= 1e-9 < solution.objective
    assert solution.values[60:].sum() == pytest.approx(solution.objective)


@pytest.mark.parametrize("seconds", [0.0, 0.05])
def test_a_time_limit_stops_a_linear_program(backend, seconds):
    solution = dense_program(backend).solve(time_limit=seconds)
    assert (solution.status, solution.bound) == (Status.LIMIT, -INF)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("build", ["market_split", "dense_program"])
def test_ctrl_c_stops_a_long_solve_silently(backend, build):
    script = f"""
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
suite = runpy.run_path({__file__!r})
program = suite[{build!r}](suite["load_backend"]({backend.name!r}))
try:
    print("solving", file=sys.stderr, flush=True)
    program.solve()
except KeyboardInterrupt:
    sys.exit(4)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as child:
        try:
            assert child.stderr.readline() == "solving\n"
            time.sleep(0.4)
            child.send_signal(signal.SIGINT)
            assert (child.communicate(timeout=10)[0], child.returncode) == ("", 4)
        finally:
            child.kill()


def test_bilinear_programs_are_minimised_globally(backend):
    if not backend.solves_bilinear:
        with pytest.raises(NotImplementedError):
            backend.bilinear_program()
        return
    random = np.random.default_rng(0)
    corners = np.array(list(itertools.product([-1.0, 1.0], repeat=8)))
    products = random.normal(size=(4, 4))
    program = backend.bilinear_program()
    program.add_variables(-np.ones(8), np.ones(8), np.ones(8))
    first, second = np.nonzero(products)
    program.add_products(first, 4 + second, products[first, second])
    for _ in range(2):
        cost = random.normal(size=8)
        program.set_costs(np.arange(8), cost)
        best = (corners @ cost + ((corners[:, :4] @ products) * corners[:, 4:]).sum(axis=1)).min()
        solution = program.solve()
        assert [solution.objective, solution.bound] == pytest.approx([best, best], abs=1e-6)
