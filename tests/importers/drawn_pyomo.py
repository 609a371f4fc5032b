"""Seeded Pyomo models, with Pyomo's own optimum of their extensive form."""

from itertools import product
from tempfile import TemporaryDirectory

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo

from dro_spec import from_pyomo

NAMES = ["support", "max", "größe", "a b", "a.b", "1st", "e1", "for", "x-y", "it's", "inf"]
MEMBERS = [[2, 0, 1], ["north", "a b"], [("a", 1), ("b", 0)], ["x[1]", "é", "a,b"], [0.5, -1], [7]]
# Each allows zero, as Pyomo closes an open interval.
REAL = [pyo.Reals, pyo.NonNegativeReals, pyo.NonPositiveReals, pyo.UnitInterval, pyo.PositiveReals]
WHOLE = [pyo.Binary, pyo.Integers, pyo.NonNegativeIntegers, pyo.Boolean, pyo.NonPositiveIntegers]
# The values at the corners of each domain, within the bounds -1.5 and 2.5.
CORNERS = [
    (pyo.Any, [-1.5, 2.5]),
    (pyo.Reals, [-1.5, 2.5]),
    (pyo.NonNegativeReals, [0, 2.5]),
    (pyo.PercentFraction, [0, 1]),
    (pyo.Binary, [0, 1]),
    (pyo.Integers, [-1, 2]),
]
# By the words of the refusal.
FAULTS = {
    "a product of two variables": lambda x, p: pyo.Constraint(expr=x * x <= 1),
    "a product of two uncertain values": lambda x, p: pyo.Constraint(expr=p * p <= x),
    "holds sin": lambda x, p: pyo.Constraint(expr=pyo.sin(p) <= x),
    "is not convex": lambda x, p: pyo.Constraint(expr=abs(x) >= 1),
    "condition is not known": lambda x, p: pyo.Constraint(expr=pyo.Expr_if(p >= 1, x, 0) <= 1),
    "has the domain": lambda x, p: pyo.Var(domain=pyo.RangeSet(0, 6, 2)),
    "is a BooleanVar": lambda x, p: pyo.BooleanVar(),
}


def pick(random, choices):
    return choices[random.integers(len(choices))]


def number(random):
    return pick(random, [float, np.float64])(pick(random, [-2, -1.25, -0.5, 0.25, 1, 1.5, 3]))


def linear(random, block, leaves):
    """With no constant, so it is zero where they all are."""
    model, total = block.model(), 0

    def named(own):
        block.add_component(f"part{len(block.component_map())}", part := pyo.Expression(expr=own))
        return part

    for own in leaves:
        for _ in range(random.integers(3)):
            ways = [
                lambda own: -own,
                lambda own: own / model.two,
                lambda own: model.half * own,
                lambda own: own * (model.two - pyo.sqrt(model.two + 7)),
                lambda own: own ** (model.two - 1),
                lambda own: (own + 1) * model.two - 2,
                lambda own: pyo.Expr_if(model.two - 2, 5, own),
                lambda own: own * model.two**2 - own,
                lambda own: 2 * (part := named(own)) - part / 2,
            ]
            own = pick(random, ways)(own)
        total = total + number(random) * own
    return total


class Drawn:
    def __init__(self, seed):
        self.seed, random = seed, np.random.default_rng(seed)
        self.names = [str(own) for own in random.permutation(NAMES)[:4]]
        self.members = [pick(random, MEMBERS) for _ in range(3)]
        self.kind = pick(random, ["robust", "empirical", "worst_sample"])
        self.domain, corners = pick(random, CORNERS)
        self.points = np.array(list(product(corners, repeat=len(self.members[2]))))
        self.points = self.points if self.kind == "robust" else random.permutation(self.points)[:3]
        self.sign = pick(random, [1, -1])
        self.refusal = pick(random, list(FAULTS)) if random.random() < 0.1 else None

    def now(self):
        random, model = np.random.default_rng([self.seed, 1]), pyo.ConcreteModel()
        model.two, model.half = pyo.Param(initialize=2, mutable=True), pyo.Var(domain=pyo.Reals)
        model.half.fix(0.5)
        bounds = pick(random, [(-2.5, 3.5), (-model.two, 2 * model.two), (None, None), (-np.inf, 1.5)])
        model.add_component(self.names[0], x := pyo.Var(self.members[0], bounds=bounds))
        model.add_component(self.names[1], rows := pyo.ConstraintList())
        for own in x.values():
            own.domain = pick(random, REAL + WHOLE)
            rows.add((-4, own, 4))
        body = linear(random, model, x.values())
        rows.add(pick(random, [body <= 1, model.two >= body, body + 3 >= model.half, (None, body, 2)]))
        rows.add(body >= 99).deactivate()
        return model, list(x.values()), linear(random, model, x.values()) + 7

    def later(self, block, x, p, size):
        """`size` writes an absolute value."""
        random = np.random.default_rng([self.seed, 2])
        bounds = pick(random, [(-3, 3), (p[0] - 2.5, 4), (-2, p[-1] + 2), (None, None)])
        block.add_component(
            self.names[2], y := pyo.Var(self.members[1], bounds=bounds, domain=pick(random, REAL))
        )
        block.rows, block.short = pyo.ConstraintList(), pyo.Var([0, 1])
        for own in y.values():
            block.rows.add(pyo.inequality(-5, own, 5))
        for short in block.short.values():
            gap = linear(random, block, [*y.values(), *p, pick(random, x), pick(random, p) * pick(random, x)])
            block.rows.add(pick(random, [gap <= short, gap + short >= 1, gap == short, (-1, gap - short, 1)]))
        cost = linear(random, block, [*y.values(), p[0], p[-1] * x[0]])
        return cost + sum(3 * size(block, own) for own in block.short.values())

    def imported(self):
        model, x, cost = self.now()
        members, model.inner = self.members[2], pyo.Block(["a b"])
        p = pyo.Param(members, default=1, mutable=True, domain=self.domain)
        model.add_component(self.names[3], p)
        entries = [p[own] for own in members]
        cost += self.later(model.inner["a b"], x, entries, lambda _, own: abs(own))
        model.cost = pyo.Objective(expr=self.sign * cost, sense=self.sign)
        if self.refusal:
            model.fault = FAULTS[self.refusal](x[0], entries[0])
        return from_pyomo(
            model,
            first_stage=x,
            uncertain=[(p, dict.fromkeys(members, -1.5), pd.Series(dict.fromkeys(members[::-1], 2.5)))],
            support=[entries[0] <= 9],
            ambiguity={"kind": self.kind} | ({} if self.kind == "robust" else {"samples": self.points}),
        )

    def optimum(self):
        def size(block, own):
            above = block.sizes.add()
            block.rows.add(above >= own)
            block.rows.add(above >= -own)
            return above

        model, x, cost = self.now()
        model.outcome, model.worst, costs = pyo.Block(range(len(self.points))), pyo.Var(), []
        for block, point in zip(model.outcome.values(), self.points.tolist()):
            block.sizes = pyo.VarList()
            costs.append(self.later(block, x, point, size))
            block.rows.add(model.worst >= costs[-1])
        cost += sum(costs) / len(costs) if self.kind == "empirical" else model.worst
        model.cost = pyo.Objective(expr=self.sign * cost, sense=self.sign)
        return highs_optimum(model)


def highs_optimum(model):
    """Through the LP file that Pyomo writes."""
    with TemporaryDirectory() as folder:
        model.write(path := f"{folder}/model.lp")
        (highs := highspy.Highs()).silent()
        highs.readModel(path)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()
