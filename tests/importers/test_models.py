"""One seeded model in TOML, Pyomo and CVXPY, and as the LP and MPS files of four writers."""

from io import StringIO

import cvxpy as cp
import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest

from dro_spec import InputError, from_cvxpy, from_pyomo, solve, verify
from dro_spec.readers.smps import convert_model

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")
PLANTS, TOWNS = range(2), range(3)


class Drawn:
    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.sign, self.integer = (1, -1)[seed % 2], seed % 3 == 0
        self.price, self.cost = random.uniform(1, 2, 2).round(2), random.uniform(0.1, 2, (2, 3)).round(2)
        self.samples = random.uniform(5, 30, (5, 3)).round(1)
        self.ambiguity = {"kind": "wasserstein", "samples": self.samples, "radius": 1.5}

    def document(self):
        costs = (
            "sum(cost[p, t] * ship[p, t] for p in plants for t in towns) + sum(7 * short[t] for t in towns)"
        )
        return {
            "sense": "min" if self.sign > 0 else "max",
            "sets": {"plants": [0, 1], "towns": [0, 1, 2]},
            "parameters": {
                "price": {"over": "plants", "values": self.price},
                "cost": {"over": ["plants", "towns"], "values": self.cost},
            },
            "first_stage": {
                "objective": f"{self.sign} * (11 + sum(price[p] * build[p] for p in plants))",
                "variables": {
                    "build": {
                        "over": "plants",
                        "lower": 0,
                        "upper": 40,
                        "type": "integer" if self.integer else "continuous",
                    }
                },
                "constraints": {"size": "10 <= build[0] + build[1] <= 47.5"},
            },
            "uncertainty": {
                "variables": {"demand": {"over": "towns", "lower": 0, "upper": 35}},
                "constraints": {"all": "sum(demand[t] for t in towns) <= 95"},
            },
            "second_stage": {
                "objective": f"{self.sign} * ({costs})",
                "variables": {
                    "ship": {"over": ["plants", "towns"], "lower": 0},
                    "short": {"over": "towns", "lower": -1},
                },
                "constraints": {
                    "supply": "sum(ship[p, t] for t in towns) <= build[p] for p in plants",
                    "need": "sum(ship[p, t] for p in plants) + short[t] >= demand[t] for t in towns",
                },
            },
            "ambiguity": self.ambiguity,
        }

    def pyomo(self):
        model = pyo.ConcreteModel()
        model.plants, model.towns = pyo.Set(initialize=PLANTS), pyo.Set(initialize=TOWNS)
        model.demand, model.fine = (
            pyo.Param(model.towns, default=9, mutable=True),
            pyo.Param(initialize=14, mutable=True),
        )
        model.build = pyo.Var(
            model.plants, bounds=(0, 40), domain=pyo.Integers if self.integer else pyo.Reals
        )
        model.short, model.half = pyo.Var(model.towns, bounds=(-1, None)), pyo.Var()
        model.half.fix(0.5)
        model.plant = pyo.Block(model.plants)
        for p, block in model.plant.items():
            block.ship = pyo.Var(model.towns, domain=pyo.NonNegativeReals)
            block.supply = pyo.Constraint(expr=pyo.quicksum(block.ship.values()) <= model.build[p])
            block.cost = pyo.Expression(
                expr=self.price[p] * model.build[p] + sum(self.cost[p, t] * block.ship[t] for t in TOWNS)
            )
        model.size = pyo.Constraint(expr=(10, model.build[0] + model.build[1], 47.5))
        model.need = pyo.Constraint(
            model.towns,
            rule=lambda own, t: sum(own.plant[p].ship[t] for p in PLANTS) + own.short[t] >= own.demand[t],
        )
        model.off = pyo.Constraint(expr=model.build[0] ** 2 <= 0)
        model.off.deactivate()
        total = (
            11
            + sum(own.cost for own in model.plant.values())
            + model.half * model.fine * sum(model.short.values())
        )
        model.total = pyo.Objective(expr=self.sign * total, sense=self.sign)
        return model

    def cvxpy(self):
        build = cp.Variable(2, name="build", bounds=[0, 40], integer=self.integer)
        ship, demand = cp.Variable((2, 3), name="ship", nonneg=True), cp.Parameter(3, name="demand")
        total = (
            11
            + self.price @ build
            + cp.sum(cp.multiply(self.cost, ship))
            + 7 * cp.sum(cp.maximum(demand - ship.T @ np.ones(2), -1))
        )
        rows = [cp.sum(build) >= 10, cp.sum(build) <= 47.5, cp.sum(ship, axis=1) <= build]
        program = cp.Problem(cp.Minimize(total) if self.sign > 0 else cp.Maximize(-total), rows)
        return from_cvxpy(
            program,
            first_stage=[build],
            uncertain=[(demand, 0, 35)],
            support=[cp.sum(demand) <= 95],
            ambiguity=self.ambiguity,
        )

    def by_pyomo(self, path):
        self.pyomo().write(str(path), io_options={"symbolic_solver_labels": True})

    def by_pulp(self, path):
        model = pulp.LpProblem("plan", self.sign)
        build = [
            pulp.LpVariable(f"build_{p}", 0, 40, "Integer" if self.integer else "Continuous") for p in PLANTS
        ]
        ship = np.array([[pulp.LpVariable(f"ship_{p}_{t}", 0) for t in TOWNS] for p in PLANTS])
        short, one = (
            [pulp.LpVariable(f"inflow_{t}", -1) for t in TOWNS],
            pulp.LpVariable("end", 1, 1),
        )  # PuLP writes no constant
        model += self.sign * (11 * one + self.price @ build + (self.cost * ship).sum() + 7 * sum(short))
        for row in (sum(build) >= 10, sum(build) <= 47.5, *(ship[p].sum() <= build[p] for p in PLANTS)):
            model += row
        for t in TOWNS:
            model += ship[:, t].sum() + short[t] >= 9, f"need_{t}"
        (model.writeLP if path.suffix == ".lp" else model.writeMPS)(str(path))

    def by_gurobi(self, path):
        model = pytest.importorskip("gurobipy").Model()
        build = model.addMVar(2, ub=40, vtype="I" if self.integer else "C", name="build")
        ship, short = model.addMVar((2, 3), name="ship"), model.addMVar(3, lb=-1, name="short")
        model.setObjective(
            self.sign * (11 + self.price @ build + (self.cost * ship).sum() + 7 * short.sum()), self.sign
        )
        model.addRange(sum(build.tolist()), 10, 47.5, "size")
        model.addConstr(ship.sum(axis=1) <= build)
        model.addConstr(ship.sum(axis=0) + short >= 9, name="need")
        model.write(str(path))

    def by_highs(self, path):
        self.by_pyomo(first := path.with_name("first.lp"))
        (highs := highspy.Highs()).silent()
        highs.readModel(str(first))
        highs.writeModel(str(path))


@pytest.mark.parametrize("seed", range(6))
def test_pyomo_and_cvxpy_give_the_optimum_of_toml(seed, tmp_path):
    drawn = Drawn(seed)
    model, wanted = drawn.pyomo(), solve(drawn.document())
    support = [sum(model.demand[t] for t in TOWNS) <= 95]
    model.pprint(before := StringIO())
    converted = from_pyomo(
        model,
        first_stage=[model.build],
        uncertain=[(model.demand, 0, 35)],
        support=support,
        ambiguity=drawn.ambiguity,
    )
    model.pprint(after := StringIO())
    assert before.getvalue() == after.getvalue() and "plant[1].ship[2]" in converted.form.second_stage.names
    for problem in (converted, drawn.cvxpy()):
        problem.save(tmp_path / "saved.toml")
        result = solve(problem)
        assert result.objective == pytest.approx(wanted.objective) and list(result.first_stage) == [
            "build[0]",
            "build[1]",
        ]
        assert verify(tmp_path / "saved.toml", result.policy).passed
        assert sum(result.marginal_values.values()) == pytest.approx(
            sum(wanted.marginal_values.values()), abs=1e-6
        )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("writer", ["pyomo", "pulp", "gurobi", "highs"])
def test_files_give_the_optimum_of_toml(writer, ending, seed, tmp_path):
    drawn, path = Drawn(seed), tmp_path / f"model.{ending}"
    getattr(drawn, f"by_{writer}")(path)
    header = {"pulp": "need_{}", "gurobi": "need[{}]"}.get(writer, "c_l_need({})_")
    np.savetxt(
        tmp_path / "demand.csv",
        drawn.samples,
        delimiter=",",
        header=",".join(map(header.format, TOWNS)),
        comments="",
    )
    document = convert_model(
        path, ["build*"], ["need[*]" if writer == "gurobi" else "*need*"], tmp_path / "demand.csv"
    )
    wanted = solve(
        drawn.document() | {"ambiguity": {"kind": "empirical", "samples": drawn.samples}}, no_policy=True
    )
    assert solve(document, no_policy=True).objective == pytest.approx(wanted.objective)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (
            lambda model: pyo.Constraint(expr=model.build[0] * model.short[0] <= 1),
            "extra holds a product of two variables",
        ),
        (lambda model: pyo.Constraint(expr=pyo.exp(model.demand[0]) <= model.short[0]), "extra holds exp"),
        (lambda model: pyo.Constraint(expr=abs(model.short[0]) >= 1), "extra is not convex"),
        (lambda model: pyo.SOSConstraint(var=model.short, sos=1), "extra is a SOSConstraint"),
        (lambda model: pyo.Var(domain=pyo.Binary), "extra is an integer"),
        (lambda model: pyo.Objective(expr=0), "one active objective"),
    ],
)
def test_pyomo_refusals(build, words):
    model = Drawn(1).pyomo()
    model.extra = build(model)
    with pytest.raises(InputError, match=words):
        from_pyomo(
            model, first_stage=[model.build], uncertain=[(model.demand, 0, 35)], ambiguity={"kind": "robust"}
        )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("min\n x + [ y ^ 2 ] / 2\nst\n need: x >= 1\nend", "line 2: quadratic"),
        ("min\n x\nst\n need: b = 1 -> x >= 1\nend", "line 4: indicator"),
        ("min\n x\nst\n need: x + y >= 1\nSOS\n s: S1 :: x:1 y:2\nend", "section SOS"),
        ("min\n x\nst\n need: x + y >= 1\n", "cut short"),
        ("min\n x\nst\n need: x + y >= 1\ngenerals\n y\nend", "'y' would be.*--first-stage"),
        ("min\n x\nst\n want: x + y >= 1\nend", "no row .* matches 'need'"),
    ],
)
def test_refusals_of_a_file(text, words, tmp_path):
    (tmp_path / "model.lp").write_text(text)
    with pytest.raises(InputError, match=words):
        convert_model(tmp_path / "model.lp", ["x"], ["need"])
