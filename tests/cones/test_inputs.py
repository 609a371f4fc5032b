"""The ways to give the curved sets, and the faults in them."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dro_spec
from dro_spec import InfeasibleError, InputError, solve
from tests.cones.textbook import newsvendor, scarf

ROWS = [[16, -3], [-3, 9]]
FRAME = pd.DataFrame([[9, -3], [-3, 16]], ["milk", "tea"], ["milk", "tea"])
FLAT = FRAME.rename(index="demand[{}]".format, columns="demand[{}]".format)
ROBUST = {"kind": "robust"}


def with_covariance(covariance, **sections):
    return newsvendor({"kind": "covariance", "mean": [30, 10], "covariance": covariance}, **sections)


def with_means(*limits, **demand):
    return newsvendor({"kind": "moments", "constraints": dict(zip(("one", "two", "three"), limits))}, demand)


def with_support(*rows):
    return newsvendor(ROBUST, uncertainty={"constraints": dict(zip(("one", "two"), rows))})


@pytest.mark.parametrize(
    "covariance",
    [
        ROWS,
        np.array(ROWS),
        FRAME,
        FLAT,
        FRAME.iloc[::-1],
        FRAME.reset_index(drop=True),
        FRAME.to_dict(),
        "table",
    ],
)
def test_a_covariance_is_matched_by_label(covariance):
    table = {"table": {"over": ["products", "products"], "values": ROWS}}
    document = with_covariance(covariance, **({"parameters": table} if isinstance(covariance, str) else {}))
    assert dro_spec.load(document).form.ambiguity.covariance.tolist() == ROWS


@pytest.mark.parametrize(
    "write",
    [
        lambda folder: FRAME.to_csv(folder / "c.csv"),
        lambda folder: FLAT.iloc[::-1].to_csv(folder / "c.csv", sep=";"),
        lambda folder: FRAME.to_csv(folder / "c.csv", index=False),
        lambda folder: FRAME.assign(name=FRAME.index).iloc[::-1].to_csv(folder / "c.csv", index=False),
        lambda folder: (folder / "c.csv").write_text("milk,tea,\n9,-3,\n-3,16,\n"),
        lambda folder: FRAME.to_excel(folder / "c.xlsx"),
    ],
)
def test_a_covariance_from_a_file(write, tmp_path):
    write(tmp_path)
    (file,) = tmp_path.iterdir()
    for written in (str(file), {"file": str(file)}):
        assert dro_spec.load(with_covariance(written)).form.ambiguity.covariance.tolist() == ROWS


def test_the_covariance_of_samples_divides_by_their_number():
    samples = np.random.default_rng(0).normal(20, 4, (7, 2))
    totals, result = samples @ [1, 2], solve(newsvendor({"kind": "covariance", "samples": samples}))
    assert result.objective == pytest.approx(scarf(totals.mean(), totals.var()), rel=2e-6)


@pytest.mark.parametrize(
    ("document", "words"),
    [
        (with_covariance([[16, -3], [3, 9]]), r"not symmetric.*demand\[tea\] with demand\[milk\]"),
        (with_covariance([[16, 13], [13, 9]]), "not positive semidefinite.*at most 12"),
        (with_covariance([[16, 0], [0, -1]]), r"demand\[milk\] the variance -1"),
        (with_covariance([[16, 0, 0], [0, 1, 0]]), "needs 2 of 2"),
        (with_covariance([[16, np.nan], [np.nan, 1]]), "covariance"),
        (with_covariance(FRAME.rename(columns={"tea": "tee"})), "tea"),
        (with_covariance(ROWS, demand={"upper": 20}), "no distribution on the support|mean"),
        (newsvendor({"kind": "covariance", "mean": 1}), "`mean` and `covariance`"),
        (with_means("E(demand['tea']) == 3", "E(demand['tea'] ** 2) <= 8"), "no distribution.*one.*two"),
        (with_means("E(demand['tea'] ** 2) >= 8"), "one.*(convex|above|at most)"),
        (with_means("E(demand['tea'] ** 2) == 8"), "one"),
        (with_means("E(demand['tea'] ** 2) <= 8"), r"infinite: demand\[milk\] can grow"),
        (newsvendor(ROBUST, {"lower": 0, "upper": [5, np.inf]}), r"infinite: demand\[milk\] can grow"),
        (with_support("demand['tea'] ** 2 + demand['milk'] ** 2 >= 1"), "one.*(convex|above)"),
        (with_support("demand['tea'] ** 2 - demand['milk'] ** 2 <= 1"), "one"),
        (with_support("demand['tea'] ** 2 + demand['milk'] ** 2 <= -1"), "empty|no point"),
        (
            with_support(
                "sum(demand[p] ** 2 for p in products) <= 2", "demand['tea'] + demand['milk'] >= 2.5"
            ),
            "empty",
        ),
        (newsvendor({"kind": "wasserstein", "order": 2, "radius": 1, "samples": [[1, 2]]}), "norm = 2"),
        (with_covariance(ROWS, demand={"type": "integer"}), "integer"),
    ],
)
@pytest.mark.parametrize("command", [solve, dro_spec.validate])
def test_a_fault_is_named(document, words, command):
    with pytest.raises(InputError, match=words):
        command(document)


def test_a_reaction_is_needed_however_far_out():
    second = {
        "objective": "y",
        "variables": {"y": {"upper": 9}},
        "constraints": {"cover": "order + y >= demand['tea']"},
    }
    with pytest.raises(InfeasibleError, match=r"(?s)cover.*demand\[tea\] can grow"):
        solve(with_covariance(ROWS, second_stage=second))


@pytest.mark.parametrize("options", [{"method": "affine"}, {"method": "full-vertex"}, {"oracle": "milp"}])
def test_another_method_is_refused(options):
    with pytest.raises(InputError, match=r"default method|walk"):
        solve(with_covariance(ROWS), **options)


@pytest.mark.parametrize(
    "ball",
    [
        lambda d: cp.norm(d - [30, 10]) <= 3,
        lambda d: cp.sum_squares(d - [30, 10]) <= 9,
        lambda d: cp.sum(cp.square(2 * d - [60, 20])) <= 36,
        lambda d: cp.quad_form(d - [30, 10], np.eye(2) / 9) <= 1,
        lambda d: cp.quad_form(d - [30, 10], np.linalg.inv(ROWS)) <= 45 / 40,
        lambda d: cp.quad_form(d - [30, 10], np.array([[1, 2], [2, 4]])) <= 45,
    ],
)
def test_an_ellipsoid_from_cvxpy(ball):
    demand, order = cp.Parameter(2, name="demand"), cp.Variable(name="order")
    model = cp.Problem(cp.Minimize(order + 4 * cp.pos(demand[0] + 2 * demand[1] - order)))
    problem = dro_spec.from_cvxpy(
        model, first_stage=[order], uncertain=[demand], support=[ball(demand)], ambiguity=ROBUST
    )
    assert solve(problem).objective == pytest.approx(50 + 3 * 5**0.5, rel=2e-6)


@pytest.mark.parametrize(
    ("support", "ambiguity", "right"),
    [
        (lambda a, b: [(a - 30) ** 2 + (b - 10) * (b - 10) <= 9], ROBUST, 50 + 3 * 5**0.5),
        (lambda a, b: [pyo.sqrt((a - 30) ** 2 + (b - 10) ** 2) <= 3], ROBUST, 50 + 3 * 5**0.5),
        (
            lambda a, b: [],
            {"kind": "covariance", "mean": {"tea": 30, "milk": 10}, "covariance": FRAME},
            scarf(50, 40),
        ),
    ],
)
def test_from_pyomo(support, ambiguity, right):
    model = pyo.ConcreteModel()
    model.demand = pyo.Param(["tea", "milk"], initialize=1, mutable=True)
    model.order, model.short = pyo.Var(), pyo.Var(bounds=(0, None))
    model.cost = pyo.Objective(expr=model.order + 4 * model.short)
    tea, milk = model.demand.values()
    model.cover = pyo.Constraint(expr=model.order + model.short >= tea + 2 * milk)
    keys = {"uncertain": [model.demand], "support": support(tea, milk), "ambiguity": ambiguity}
    problem = dro_spec.from_pyomo(model, first_stage=[model.order], **keys)
    assert solve(problem).objective == pytest.approx(right, rel=2e-6)
