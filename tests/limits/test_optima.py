"""Limits on the reaction, against recorded optima and one linear program on the grid of all vertices."""

import json

import numpy as np
import pytest

import dro_spec
from dro_spec.model import Risk
from tests.periods import family
from tests.periods.reference import Program, distributions, grid, tree_optimum
from tests.policy import runners
from tests.reference import CASES
from tests.seeds import SEEDS, seeded

pytestmark = pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning")
FOLDER = CASES / "limits"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def worst(form, points, amounts, risk):
    program = Program()
    return program.least(
        program.worst(list(map(program.variable, amounts)), *distributions(form, slice(None), points), risk)
    )


def points_of(form):
    """The grid, and other points of the support, since a policy need not be convex."""
    points, bounds = grid(form, slice(None)), form.support.variables
    inner = np.random.default_rng(0).uniform(bounds.lower, bounds.upper, (30, len(bounds)))
    return points if form.ambiguity.sample_only else np.vstack([points, inner])


@pytest.mark.parametrize("case", EXPECTED, ids=lambda case: case["file"])
def test_the_cases(case, tmp_path):
    problem = dro_spec.load(FOLDER / case["file"])
    result, form = dro_spec.solve(problem, policy=tmp_path / "policy.json"), problem.form
    assert result.status == "optimal" and result.objective == pytest.approx(case["objective"], rel=2e-6)
    assert dro_spec.verify(problem, tmp_path / "policy.json").passed
    out = result.policy.evaluate(points := points_of(form))
    short = out.decisions[:, -3:]
    limits = {"fill": (short.sum(axis=1), 2.04, None), "bad_days": (short.sum(axis=1), 5.1, Risk(0.25, 1))}
    limits |= {f"fill[{j + 1}]": (short[:, j], 0.03 * usual, None) for j, usual in enumerate([52, 23, 27])}
    assert result.limits
    for name, stated in result.limits.items():
        amounts, side, risk = limits[name]
        assert (
            stated["limit"] == pytest.approx(side)
            and worst(form, points, amounts, risk) <= stated["value"] + 1e-7 <= side + 2e-7
        )
    cost = worst(form, points, out.values, form.risk) + result.policy.first_stage_cost
    assert cost == pytest.approx(result.objective, rel=2e-6)
    assert result.worst_case.probabilities.sum() == pytest.approx(1)


@pytest.mark.parametrize("runner", runners.RUNNERS)
@pytest.mark.parametrize("name", ["empirical_each", "mad_each", "ball_each"])
def test_every_evaluator_agrees(name, runner, tmp_path):
    problem = dro_spec.load(FOLDER / f"{name}.toml")
    policy, random = dro_spec.solve(problem).policy, np.random.default_rng(0)
    points = np.vstack([points_of(problem.form)[:12], random.uniform(0.45, 1.55, (12, 3)) * [52, 23, 27]])
    runners.assert_agrees(runner(policy, points, tmp_path), policy, points)
    assert set(policy.evaluate(points).status) == {"ok", "outside"}


def drawn(seed, kind, samples=None):
    """A problem of the family with periods, without them, and with one to three limits."""
    document, random = family.drawn(seed, kind, each_period=False), np.random.default_rng([seed, 1])
    del document["periods"]
    rush = document["second_stage"]["variables"]["rush"]
    first, is_stock = rush["over"][0], rush["over"][0] == "items"
    # So that a limit binds, rushing is made the cheap way.
    document["second_stage"]["objective"] = (
        document["second_stage"]["objective"]
        .replace("11 * rush", "1.5 * rush")
        .replace("4 * rush", "0.2 * rush")
    )
    total, size = f"sum(rush[i, t] for i in {first} for t in weeks)", 10 if is_stock else 60
    limits = [
        f"E({total}) <= {size * random.uniform(0, 3):.2f}",
        f"CVaR({total}, {random.uniform(0.1, 0.8):.2f}) <= {size * random.uniform(1, 4):.2f}",
        f"E(rush[1, t]) <= {size * random.uniform(0, 1):.2f} + 0.2 * room for t in weeks",
        f"E(demand[1, 1] - rush[1, 1]) >= {random.uniform(0.3, 0.9):.2f} * E(demand[1, 1])",
        f"2 * E(max(rush[1, 2] - 5, 0) + abs(rush[1, 1] - rush[1, 2])) <= {size * random.uniform(1, 3):.2f}",
    ]
    chosen = random.choice(limits, random.integers(1, 4), replace=False).tolist()
    document["second_stage"]["constraints"] |= {f"limit_{number}": text for number, text in enumerate(chosen)}
    if "samples" in (ambiguity := document["ambiguity"]):
        usual = np.ravel(document["parameters"]["usual"]["values"])
        count = samples or len(ambiguity["samples"])
        ambiguity |= {
            "samples": usual * random.uniform(0.5, 1.6, (count, len(usual))),
            "weights": random.integers(1, 4, count),
        }
    return document


def agrees(document):
    problem = dro_spec.load(document)
    form, points = problem.form, grid(problem.form, slice(None))
    if np.isinf(optimum := tree_optimum(form, points)):
        with pytest.raises(dro_spec.InfeasibleError):
            dro_spec.solve(problem)
        return None
    result, close = dro_spec.solve(problem), pytest.approx(optimum, rel=3e-6, abs=1e-7 * abs(form.c[0]))
    assert result.status == "optimal" and result.objective == close
    verification = dro_spec.verify(problem, result.policy)
    assert verification.passed, verification
    assert (
        tree_optimum(
            form, points, lambda point: result.policy.evaluate(point).values + result.policy.first_stage_cost
        )
        == close
    )
    return result


@pytest.mark.parametrize("kind", family.EACH_PERIOD)
@seeded(SEEDS // 6, least=0.5)
def test_seeded_problems(seed, kind):
    return agrees(drawn(seed, kind))


@seeded(SEEDS // 4, least=0.3)
def test_prices_in_place_of_allowances(seed, monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.limits.PRICED_SAMPLES", 0)
    result = agrees(drawn(seed, "empirical", samples=12))
    return result and result.policy.certificate.limits.prices is not None


@pytest.mark.parametrize("divergence", ["chi2", "kl"])
def test_a_curved_divergence(divergence):
    cvxpy = pytest.importorskip("cvxpy")
    changes = {"ambiguity.divergence": divergence, "ambiguity.radius": 0.08}
    problem = dro_spec.load(FOLDER / "divergence_mean.toml", set=changes)
    form, samples, weights = problem.form, problem.form.ambiguity.samples, problem.form.ambiguity.weights
    x, y = cvxpy.Variable(2, nonneg=True), cvxpy.Variable((len(samples), len(form.b)))
    rows = [
        form.B.dense() @ x + form.C.dense() @ y[k] >= form.W @ point + form.w
        for k, point in enumerate(samples)
    ]
    rows += [y[:, :-1] >= 0, y[:, 6:9] <= np.tile(form.second_stage.upper[6:9], (len(samples), 1))]

    def worst_mean(amounts):
        level, price, above = cvxpy.Variable(), cvxpy.Variable(nonneg=True), cvxpy.Variable(len(samples))
        if divergence == "kl":
            rows.append(cvxpy.ExpCone(amounts - level, price * np.ones(len(samples)), above))
            return level + price * (0.08 - 1) + weights @ above
        rows.extend([above >= amounts - level + 2 * price, above >= 0])
        return (
            level
            + price * (0.08 - 1)
            + cvxpy.quad_over_lin(cvxpy.multiply(np.sqrt(weights), above), 4 * price)
        )

    cost, fill = form.c @ x + worst_mean(y @ form.b), worst_mean(y[:, -1]) <= 2.04
    result = dro_spec.solve(problem)
    assert result.status == "optimal" and result.limits["fill"]["value"] <= 2.04 + 1e-7
    assert result.objective == pytest.approx(
        cvxpy.Problem(cvxpy.Minimize(cost), [*rows, fill]).solve("CLARABEL"), rel=3e-6
    )
    assert dro_spec.verify(problem, result.policy).passed


def test_moments_agree_with_the_same_set_as_mad():
    ambiguity = {
        "kind": "moments",
        "constraints": {
            "mean": "E(demand[j]) == usual[j] for j in zones",
            "spread": "E(abs(demand[j] - usual[j])) <= 0.15 * usual[j] for j in zones",
        },
    }
    mad = {"kind": "mad", "mean": "usual", "deviation": "0.15 * usual"}
    problem, other = (
        dro_spec.load(FOLDER / "mad_each.toml", set={"ambiguity": own}) for own in (ambiguity, mad)
    )
    result = dro_spec.solve(problem)
    assert result.objective == pytest.approx(
        tree_optimum(other.form, grid(other.form, slice(None))), rel=2e-6
    )
    assert dro_spec.verify(problem, result.policy).passed


def test_outages_that_are_binary():
    document = {
        "first_stage": {"objective": "spare", "variables": {"spare": {"lower": 0}}},
        "uncertainty": {"variables": {"down": {"type": "binary"}}},
        "second_stage": {
            "variables": {"shed": {"lower": 0}},
            "constraints": {"cover": "spare + shed >= 50 * down", "reliable": "E(shed) <= 2"},
        },
        "ambiguity": {"kind": "mad", "mean": 0.1, "deviation": 0.18},
    }
    result = dro_spec.solve(document)
    assert (result.objective, result.marginal_values["reliable"]) == pytest.approx((30, -10))
    assert dro_spec.verify(document, result.policy).passed


@pytest.mark.parametrize(
    "name", ["empirical_mean", "divergence_mean", "mad_mean_risk", "ball_mean", "worst_sample_mean"]
)
def test_marginal_values_are_the_slopes_of_the_optimum(name):
    path, step = FOLDER / f"{name}.toml", 1e-3
    result = dro_spec.solve(path, gap=1e-9)
    changes = {"fill": {"second_stage.constraints.fill": f"E(sum(short[j] for j in zones)) <= {2.04 + step}"}}
    if radius := dro_spec.load(path).form.ambiguity.radius:
        changes["ambiguity.radius"] = {"ambiguity.radius": radius + step / 100}
    for key, change in changes.items():
        rise = dro_spec.solve(path, gap=1e-9, set=change).objective - result.objective
        assert result.marginal_values[key] == pytest.approx(
            rise / step * (1 if key == "fill" else 100), rel=2e-3
        )
