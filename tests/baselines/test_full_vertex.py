import itertools

import numpy as np
import pytest

import dro_spec
from dro_spec.core.deadline import Deadline
from dro_spec.errors import InputError
from dro_spec.methods.baselines.full_vertex.extensive import solve_full_vertex
from dro_spec.methods.baselines.full_vertex.scenarios import enumerate_scenarios
from dro_spec.methods.settings import Settings
from dro_spec.solvers import load_backend
from tests.random_problems import draw
from tests.reduced import reduced_form
from tests.reference import brute_force, check_worst_case, corners, load_case, solved
from tests.seeds import seeded


def as_set(points):
    return {tuple(point) for point in np.round(points + 1e-9, 6) + 0.0}


def with_support(H, h, ambiguity):
    size = H.shape[1]
    H, h = np.vstack([H, np.eye(size), -np.eye(size)]), np.append(h, np.ones(2 * size))
    matrices = {"b": [1], "C": [[1]], "W": np.ones((1, size)), "w": [0], "H": H, "h": h}
    problem = dro_spec.load({"matrices": matrices, "ambiguity": ambiguity})
    return reduced_form(problem).form


@pytest.mark.parametrize("seed", range(12))
def test_vertices_of_degenerate_and_flat_cells(seed):
    random = np.random.default_rng(seed)
    H = random.integers(-1, 2, (5, 4))
    form = with_support(H, random.integers(0, 3, 5), {"kind": "mad", "mean": 0, "deviation": 0.1})
    found = enumerate_scenarios(form, 10**6, Deadline()).points
    assert as_set(found) == as_set(corners(form, form.ambiguity.mean))
    assert len(found) == len(as_set(found))


def test_supports_with_few_vertices_need_no_grid():
    signs = np.array(list(itertools.product([-1, 1], repeat=6)))
    diamond = with_support(signs, np.ones(64), {"kind": "robust"})
    assert len(enumerate_scenarios(diamond, 10**4, Deadline()).points) == 12
    simplex = with_support(np.ones((1, 40)), [-39], {"kind": "robust"})
    assert len(enumerate_scenarios(simplex, 10**4, Deadline()).points) == 41


@pytest.mark.parametrize(
    ("name", "ambiguity", "optimum"),
    [
        ("four_pieces", {}, 1.5),
        ("farmer", {}, 108390),
        ("location", {}, 33680),
        ("market_shares", {}, 3489.285714),
        ("market_shares", {"norm": "inf"}, 3208.116883),
        ("three_items", {"norm": "inf"}, -192.3991465),
        ("relief_small", {}, 253.9982018),
    ],
)
def test_known_optima(name, ambiguity, optimum):
    problem = load_case(name, **ambiguity)
    result = dro_spec.solve(problem, method="full-vertex", no_policy=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-8))
    check_worst_case(problem.form, result)


@seeded(40, least=0.4)
def test_random_problems_match_brute_force(seed):
    problem = draw(seed).problem()
    if problem.form.ambiguity.norm == 2:  # its worst case need not lie at a vertex
        return False
    if (result := solved(problem, method="full-vertex", no_policy=True)) is None:
        return False
    optimum = brute_force(problem.form)[1]
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-7, abs=1e-7))
    check_worst_case(problem.form, result)
    return True


def test_an_unscaled_form():
    outcome = solve_full_vertex(load_case("relief_small").form, Settings(load_backend()))
    assert outcome.upper_bound == pytest.approx(253.9982018)


@pytest.mark.parametrize(
    ("name", "words"),
    [("relief_box_20", "3,486,784,401 vertices"), ("relief_20", "about 4,"), ("three_items", "norm = 2")],
)
def test_refusals(name, words):
    with pytest.raises(InputError, match=words):
        dro_spec.solve(load_case(name), method="full-vertex")


def test_a_deadline_gives_no_bounds():
    outcome = solve_full_vertex(load_case("relief_large").form, Settings(load_backend(), Deadline(0.02)))
    assert (outcome.status, outcome.lower_bound, outcome.upper_bound) == ("limit", -np.inf, np.inf)
