"""Policies and studies on the curved and the unbounded sets."""

import json

import numpy as np
import pytest
from scipy.optimize import linprog

import dro_spec
from tests.cones.textbook import COVARIANCE, newsvendor, path, scarf
from tests.policy import runners
from tests.reference import CASES
from tests.reporting import browser


def reaction_cost(form, decision, point):
    sides = form.W @ point + form.w - form.B @ decision
    return linprog(form.b, -form.C.dense(), -sides).fun


@pytest.mark.parametrize("runner", runners.RUNNERS)
@pytest.mark.parametrize("name", ["covariance_anywhere", "mad_unbounded", "ellipsoid_cut"])
def test_every_evaluator_answers_at_every_point(name, runner, tmp_path):
    form, policy = dro_spec.load(path(name)).form, dro_spec.solve(path(name)).policy
    steps = np.random.default_rng(0).normal(size=(80, 3)) * np.repeat([3, 8, 100, 1e7], 20)[:, None]
    points = np.add([52, 23, 27], steps)
    out = policy.evaluate(points)
    runners.assert_agrees(runner(policy, points, tmp_path), policy, points)
    inside = (points >= form.support.variables.lower).all(axis=1)
    if name.startswith("ellipsoid"):
        inside &= (points <= form.support.variables.upper).all(axis=1)
        inside &= (form.support.ellipsoids.lengths(points) <= 1).all(axis=1)
        inside &= (points @ form.support.H.T <= form.support.h).all(axis=1)
    assert out.status.tolist() == np.where(inside, "ok", "outside").tolist() and inside.any()
    right = [reaction_cost(form, form.decision(policy.first_stage), point) for point in points[inside]]
    assert out.values[inside] == pytest.approx(right, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("name", "version"), [("variances_polytope", 1), ("scarf", 3), ("ellipsoid", 3)])
def test_a_file_keeps_the_lowest_version(name, version, tmp_path):
    dro_spec.solve(path(name), policy=tmp_path / "policy.json")
    assert json.loads((tmp_path / "policy.json").read_text())["version"] == version


def test_the_frozen_file_of_version_3():
    frozen = CASES.parent / "frozen"
    policy = dro_spec.load_policy(frozen / "cylinder-v3.policy.json")
    assert dro_spec.verify(frozen / "cylinder.toml", policy).passed
    out, order = (
        policy.evaluate([[0, 0, 1e6], [3, 4, 0], [3, 4.1, 0], [0, 0, -1]]),
        policy.first_stage["order"],
    )
    assert out.status.tolist() == ["ok", "ok", "outside", "outside"]
    assert out.values[:2] == pytest.approx([4 * (1e6 - order), 0])


def test_a_sweep_over_the_covariance_factor():
    document = newsvendor(COVARIANCE)
    rows = dro_spec.sweep(document, {"ambiguity.covariance_factor": [0, 1, 4]}).rows
    assert [row.result.objective for row in rows] == pytest.approx(
        [scarf(50, 40 * k) for k in (0, 1, 4)], rel=2e-6
    )


def test_tune_keeps_the_order():
    samples = np.random.default_rng(0).normal(20, 4, (6, 2))
    ball = {"kind": "wasserstein", "order": 2, "norm": 2, "radius": 1}
    tuned = dro_spec.tune(newsvendor(ball | {"samples": samples}), radii=[0, 1.5], folds=6)
    losses = []
    for held in range(6):
        order = dro_spec.solve(
            newsvendor(ball | {"radius": 1.5, "samples": np.delete(samples, held, 0)})
        ).first_stage["order"]
        losses.append(order + 4 * max(samples[held] @ [1, 2] - order, 0))
    assert tuned.rows[1].held_out == pytest.approx(np.mean(losses), rel=1e-3) and "order = 2" in str(tuned)


def test_simulate_prices_far_points():
    result = dro_spec.solve(path("scarf"))
    simulation, order = dro_spec.simulate(result.policy, [[40], [1e5]]), result.first_stage["order"]
    assert simulation.totals == pytest.approx([order, order + 4 * (1e5 - order)])


@pytest.mark.parametrize("name", ["covariance_ellipsoid", "ball_unbounded_risk", "scarf"])
def test_a_report_makes_every_comparison(name):
    page = dro_spec.report(dro_spec.load(path(name))).html
    assert "Planning for the mean" in page and "Not available" not in page
    assert ("only approached" in page) == name.startswith("ball")


def test_rules_are_compared_where_rows_alone_bound_the_support():
    rows = {"constraints": {"total": "sum(demand[p] for p in products) <= 9"}}
    document = newsvendor({"kind": "robust"}, {"lower": 0}, uncertainty=rows)
    assert "Best affine rule" in dro_spec.report(dro_spec.load(document)).html
    assert dro_spec.rules(document).to_dict()["rules"]


def test_the_panel_takes_a_value_beyond_its_slider(tmp_path):
    result = dro_spec.solve(problem := dro_spec.load(path("scarf")))
    script = """return [5000, -1].map((typed) => (set(one("#outcome [type=number]"), typed), state()));"""
    far, negative = browser.run(dro_spec.report(problem, result, time_limit=0), script, tmp_path)
    assert far["value"] == pytest.approx(4 * (5000 - result.first_stage["order"]))
    assert "from 0 to ∞" in negative["message"]
