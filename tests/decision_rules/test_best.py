import itertools

import numpy as np
import pytest

import dro_spec
from dro_spec.arrays import Sparse
from dro_spec.core.deadline import Deadline
from dro_spec.methods.baselines.full_vertex.extensive import build
from dro_spec.methods.baselines.full_vertex.scenarios import Scenarios
from dro_spec.methods.decision_rules.best import best_rule, fit_rule
from dro_spec.methods.decision_rules.features import evaluate, kinks, lifted_features, linear_features
from dro_spec.methods.settings import Settings
from dro_spec.readers.compiler.features import Affine, Maximum
from dro_spec.readers.generators import relief
from dro_spec.solvers import Status, load_backend
from tests.random_problems import draw
from tests.reduced import reduced_form
from tests.reference import load_case, solved, support_rows
from tests.seeds import seeded

SETTINGS = Settings(load_backend())


def meeting_points(form, planes):
    """Of the support's facets and the planes, each a row (constant, slopes)."""
    rows, sides = support_rows(form)
    planes, size = np.vstack([np.column_stack([-sides, rows]), *planes]), rows.shape[1]
    systems = planes[np.array(list(itertools.combinations(range(len(planes)), size)), dtype=int)]
    systems = systems[np.abs(np.linalg.det(systems[:, :, 1:])) > 1e-9]
    points = np.linalg.solve(systems[:, :, 1:], -systems[:, :, :1])[:, :, 0]
    return np.unique(points[(points @ rows.T <= sides + 1e-10).all(axis=1)].round(12), axis=0)


def rule_by_enumeration(form, features, planes):
    """The extensive form, with every copy of the recourse tied to one rule."""
    ambiguity, identity = form.ambiguity, np.eye(len(form.support.variables))
    sampled = ambiguity.kind in ("wasserstein", "empirical")
    centres, weights = (ambiguity.samples, ambiguity.weights) if sampled else (kinks(form)[None], np.ones(1))
    slopes = identity
    if ambiguity.norm == np.inf:
        pairs = itertools.combinations(identity * ambiguity.metric, 2)
        slopes = np.vstack([identity, *(one + sign * other for one, other in pairs for sign in (1, -1))])
    groups = [
        centre[None]
        if ambiguity.kind == "empirical"
        else meeting_points(form, [*planes, np.column_stack([-slopes @ centre, slopes])])
        for centre in centres
    ]
    points, owners = np.vstack(groups), np.repeat(np.arange(len(groups)), list(map(len, groups)))
    integer = form.integer.any()
    program = SETTINGS.backend.integer_program() if integer else SETTINGS.backend.linear_program()
    build(form, Scenarios(points, centres, weights, np.arange(len(points)), owners), program, integer)
    ties = Sparse.from_dense(np.kron(evaluate(features, points), np.eye(len(form.b))))
    free, copy = np.full(ties.shape[1], np.inf), np.arange(ties.shape[0])
    first = program.add_variables(-free, free, np.zeros(len(free)))
    columns = np.append(first + ties.columns, first - len(copy) + copy)
    values = np.append(ties.values, -np.ones(len(copy)))
    rows = Sparse.of((len(copy), first + len(free)), np.append(ties.rows, copy), columns, values)
    program.add_rows(rows, 0.0 * copy, 0.0 * copy)
    solution = program.solve()
    return None if solution.status is Status.INFEASIBLE else solution.objective + form.c0


@seeded(30, least=0.4)
def test_rules_are_the_best_of_their_kind_and_never_beat_the_optimum(seed):
    problem = draw(seed).problem()
    if (result := solved(problem, no_policy=True)) is None:
        return False
    optimum, compared = result.objective, 0
    reduced = reduced_form(problem)
    statement = reduced.statement
    form, optimum = reduced.form, (statement.sign * optimum - statement.constant) / reduced.units.cost
    size = len(form.support.variables)
    oblique = np.random.default_rng(seed).normal(size=1 + size) * np.append(0.3, np.ones(size))
    hinge = Maximum((Affine(oblique[0], oblique[1:]), Affine(0.0, np.zeros(size))))
    families = [
        (linear_features(size), []),
        (lifted_features(form), [np.column_stack([-kinks(form), np.eye(size)])]),
        ([*linear_features(size), hinge], [oblique]),
    ]
    for features, planes in families:
        fit = fit_rule(form, features, SETTINGS)
        found, best = fit.outcome and fit.outcome.upper_bound, rule_by_enumeration(form, features, planes)
        if found is not None:
            assert best is not None and found >= optimum - 2e-6 * (1 + abs(found))
        if form.ambiguity.norm == 2:  # its worst case need not lie at an enumerated point
            continue
        assert found is None or found >= best - 2e-6 * (1 + abs(found))
        if fit.exact:
            assert found == (None if best is None else pytest.approx(best, rel=1e-6, abs=1e-7))
            compared += found is not None
    return compared > 0


@pytest.mark.parametrize(
    ("name", "optimum", "published"),
    [("relief_medium", 321.9618891, 323.7044), ("relief_large", 475.4011156, 482.7837)],
)
def test_the_lifted_rule_is_no_worse_than_that_of_rsome(name, optimum, published):
    result = dro_spec.solve(load_case(name), method="lifted")
    assert (result.status, result.policy) == ("approximate", None)
    assert result.lower_bound - 1e-6 <= optimum <= result.objective <= published


@pytest.mark.parametrize(("norm", "dual_norm"), [(1, 4), (2, 5), ("inf", 7)])
def test_a_linear_cost_grows_by_the_radius_times_its_dual_norm(norm, dual_norm):
    problem = {
        "uncertainty": {"variables": {"a": {"lower": -9, "upper": 9}, "b": {"lower": -50, "upper": 70}}},
        "second_stage": {
            "objective": "y",
            "variables": {"y": {}},
            "constraints": {"c": "y >= 3 * a - 4 * b"},
        },
        "ambiguity": {"kind": "wasserstein", "norm": norm, "radius": 2, "samples": [[1, 0], [1, 1]]},
    }
    for method in ("affine", "lifted"):
        assert dro_spec.solve(problem, method=method).objective == pytest.approx(1 + 2 * dual_norm, rel=1e-6)


def test_independent_parts_keep_the_rule_small_and_tight():
    assert dro_spec.solve(load_case("many_items"), method="lifted").objective == pytest.approx(76230.34161)


def test_a_program_full_of_ties_does_not_stall_the_solver():
    result = dro_spec.solve(relief("small", seed=2), method="lifted", time_limit=30)
    assert result.status == "approximate"


def test_a_deadline():
    form = reduced_form(load_case("relief_small")).form
    late = Settings(SETTINGS.backend, Deadline(0))
    assert best_rule(form, late, "lifted").status == "limit"
