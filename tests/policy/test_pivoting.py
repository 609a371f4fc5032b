"""Policies that answer by pivoting: against a direct solve, and against the pieces that they stand in for."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import dro_spec
from benchmarks import families
from dro_spec.core.tuning import kernels as kernel_tuning
from dro_spec.policy.parts import Start
from dro_spec.policy.pivoting.kernel import choose_entering
from tests import seeds
from tests.policy import runners
from tests.random_problems import draw
from tests.reference import decision_of, load_case, probe_points, recourse_value, solved
from tests.seeds import seeded
from tests.structured_problems import flows

SEEDS = seeds.SEEDS // 2


def tied(seed):
    """Most costs are equal or zero, so that many reactions are optimal."""
    drawn = flows(seed, "mad") if seed % 2 else draw(seed)
    # Uncertain costs must stay in step with their columns, or there are no pieces.
    kept = seed % 4 == 0 or drawn.C[:, 1:].any()
    return (drawn if kept else replace(drawn, b=np.sign(drawn.b) * (np.abs(drawn.b) > 1))).problem()


def free_variables_overlap(form):
    free = np.isinf(form.second_stage.lower) & np.isinf(form.second_stage.upper)
    return free.any() and np.linalg.matrix_rank(form.C.dense()[:, free]) < free.sum()


@seeded(SEEDS, least=0.45)
def test_the_reaction_is_the_same_with_no_two_and_all_pieces(seed):
    problem = tied(seed)
    if (result := solved(problem)) is None:
        return False
    policies = [result.policy, *(dro_spec.solve(problem, max_pieces=most).policy for most in (2, 0))]
    points = probe_points(problem.form, policies[0], np.random.default_rng(seed), 15)
    whole, *others = (policy.evaluate(points) for policy in policies)
    assert policies[0].complete and policies[0].coverage == 1 and policies[2].coverage == 0
    for out in others:
        assert out.status.tolist() == whole.status.tolist()
        np.testing.assert_allclose(out.values, whole.values, atol=1e-6)
        if not (policies[0].transforms and free_variables_overlap(problem.form)):
            np.testing.assert_allclose(out.decisions, whole.decisions, atol=1e-6)
    assert dro_spec.verify(problem, policies[2]).passed
    return True


@seeded(SEEDS // 2, least=0.45)
def test_outside_the_support_it_gives_what_a_direct_solve_does(seed):
    problem = draw(seed).problem()
    if (result := solved(problem)) is None:
        return False
    policy, support = result.policy, result.policy.support
    points = np.random.default_rng(seed).uniform(
        support.lower - 3, support.upper + 3, (8, len(support.lower))
    )
    plain, out = policy.evaluate(points), policy.evaluate(points, outside="solve")
    assert out.status.tolist() == plain.status.tolist() and np.isnan(plain.values[plain.status != "ok"]).all()
    for point, value in zip(points, out.values):
        direct = recourse_value(problem.form, decision_of(problem.form, policy), point)
        assert value == pytest.approx(
            direct if direct is not None and np.isfinite(direct) else np.nan, abs=1e-7, nan_ok=True
        )
    return (out.status == "outside").any()


@pytest.fixture(scope="module")
def large():
    problem = dro_spec.load(families.location(30, 3, 1))
    policy = dro_spec.solve(problem, gap=0.2, max_pieces=0).policy
    points = np.random.default_rng(0).dirichlet(np.ones(30), 6) * 2
    return problem, policy, points


@pytest.mark.parametrize("runner", runners.RUNNERS)
def test_a_large_second_stage_in_every_evaluator(large, runner, tmp_path):
    problem, policy, points = large
    assert "ON_STACK 0" in policy.export("c") and not policy.complete
    direct = [recourse_value(problem.form, decision_of(problem.form, policy), point) for point in points]
    assert policy.evaluate(points).values == pytest.approx(direct, rel=1e-9)
    runners.assert_agrees(runner(policy, points, tmp_path), policy, points)


def test_compiled_code_threads_and_a_copy_agree(large, monkeypatch):
    _, policy, points = large
    wanted = replace(policy).evaluate(points).decisions
    monkeypatch.setattr(kernel_tuning, "JIT_LOAD_WORK", 0.0)
    shared = replace(policy)
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda point: shared.evaluate(point).decisions, np.tile(points, (5, 1))))
    np.testing.assert_allclose(found, np.tile(wanted, (5, 1)), atol=1e-7)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(shared)).evaluate(points).decisions, wanted, atol=1e-7
    )


def test_the_limit_on_pivots_has_a_status_of_its_own(large, tmp_path):
    _, policy, points = large
    cold = replace(policy, program=replace(policy.program, starts=()))
    answers = runners.in_c(cold, points[:1], tmp_path, ["-DPOLICY_MOST_PIVOTS=2"])
    assert [status for status, _, _ in answers] == ["unfinished"]


@pytest.mark.parametrize("seed", range(5))
def test_a_start_is_only_a_hint(seed):
    policy, random = (
        dro_spec.solve(load_case("grid_dispatch"), max_pieces=0).policy,
        np.random.default_rng(seed),
    )
    (height, width), points = policy.program.matrix.shape, policy.certificate.worst_points
    wrong = Start(
        random.permutation(width)[: 2 * seed], random.permutation(height)[: 2 * seed], policy.offset
    )
    misled = replace(policy, program=replace(policy.program, starts=(wrong,)))
    np.testing.assert_allclose(
        misled.evaluate(points).decisions, policy.evaluate(points).decisions, atol=1e-7
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda program: program["cost"].__setitem__(0, program["cost"][0] + 0.01),
        lambda program: program["upper"].__setitem__(1, 1e6),
        lambda program: program["sides"].__setitem__(0, [[0], [-1]]),
        lambda program: program["matrix"][2][1].__setitem__(0, 1.001),
        lambda program: program["unused"].append(0),
        lambda program: program["row_scale"].__setitem__(0, 1e-12),
    ],
)
def test_verify_refuses_another_program(change, tmp_path):
    problem, path = load_case("relief_small"), tmp_path / "policy.json"
    dro_spec.solve(problem, max_pieces=1, policy=path)
    document = json.loads(path.read_text())
    change(document["program"])
    path.write_text(json.dumps(document))
    assert [check.name for check in dro_spec.verify(problem, path).checks if not check.passed] == ["coverage"]


def test_the_ratio_test_never_loses_its_only_candidate():
    for cost, entry in 10 ** np.random.default_rng(0).uniform(-6, 12, (2000, 2)):
        work = SimpleNamespace(
            listed=[0],
            candidates=[0],
            movable=[1.0],
            tableau=[entry],
            reduced=[cost],
            noise=[0.0],
            tie_cost=[1.0],
        )
        assert choose_entering(work, 1, 1.0) == 0
