"""A drawn model in each library, which solves it and writes it.

`write` returns the names in the file, by those in the model, for the columns and for the rows.
"""

import random
from math import inf

import highspy
import pulp
import pyomo.environ as pyo
import pytest

from tests.smps.drawn import NAMES


def _same(model):
    return ({own.name: own.name for own in part} for part in (model.columns, model.rows))


class Gurobi:
    names = (
        *NAMES,
        "buy-local",
        "a-b",
        "day-1",
        "p+q",
        "p*q",
        "p^2",
        "x[1,-2]",
        "[k]",
        "k=1",
        "p\\q",
        "é",
        "-k",
        "s+",
        "s-",
    )
    kinds = "CCIBSN"

    def __init__(self, model):
        gurobipy = pytest.importorskip("gurobipy")
        self.model, self.own = model, gurobipy.Model()
        self.own.Params.OutputFlag, self.own.Params.MIPGap, self.own.Params.Threads = 0, 0, 1
        self.own.ModelSense, self.own.ObjCon = model.sign, model.constant
        x = {c.name: self.own.addVar(c.lower, c.upper, c.cost, c.kind, c.name) for c in model.columns}
        for place, row in enumerate(model.rows):
            total = gurobipy.LinExpr([(value, x[name]) for name, value in row.terms.items()])
            if -inf < row.lower < row.upper < inf:
                added = self.own.addRange(total, row.lower, row.upper, row.name)
            elif row.lower == -inf:
                added = self.own.addLConstr(total, "<", row.upper, row.name)
            else:
                added = self.own.addLConstr(total, ">" if row.upper == inf else "=", row.lower, row.name)
            added.Lazy = max(place % 7 - 3, 0)

    def optimum(self):
        self.own.optimize()
        assert self.own.Status == 2
        return self.own.ObjVal

    def write(self, path):
        self.own.write(str(path))
        return _same(self.model)


class Highs:
    names, kinds = NAMES, "CCIBSN"

    def __init__(self, model):
        self.model, self.own = model, highspy.Highs()
        self.own.silent()
        self.own.setOptionValue("mip_rel_gap", 0)
        self.own.setOptionValue("presolve", "off")
        for c in model.columns:
            kind = highspy.HighsVarType({"C": 0, "I": 1, "B": 1, "S": 2, "N": 3}[c.kind])
            self.own.addVariable(c.lower, c.upper, c.cost, kind, c.name)
        places = {c.name: place for place, c in enumerate(model.columns)}
        for place, row in enumerate(model.rows):
            columns = [places[name] for name in row.terms]
            self.own.addRow(row.lower, row.upper, len(columns), columns, list(row.terms.values()))
            self.own.passRowName(place, row.name)
        self.own.changeObjectiveOffset(model.constant)
        self.own.changeObjectiveSense(highspy.ObjSense(model.sign))

    def optimum(self):
        self.own.run()
        assert self.own.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return self.own.getObjectiveValue()

    def write(self, path):
        self.own.writeModel(str(path))
        return _same(self.model)


class Pulp:
    names, kinds = (*NAMES, "p*q", "p^2", "k=1", "k:m", "p\\q", "é"), "CCIB"

    def __init__(self, model):
        self.model, self.own = model, pulp.LpProblem("plan", model.sign)
        x = {
            c.name: pulp.LpVariable(
                c.name,
                *(None if abs(own) == inf else own for own in (c.lower, c.upper)),
                "Continuous" if c.kind == "C" else "Integer",
            )
            for c in model.columns
        }
        # PuLP writes no constant.
        one = pulp.LpVariable("one", 1, 1)
        self.own += pulp.lpSum(c.cost * x[c.name] for c in model.columns) + model.constant * one
        for place, row in enumerate(model.rows):
            total = pulp.lpSum(value * x[name] for name, value in row.terms.items())
            if row.lower == row.upper:
                self.own += total == row.lower, row.name
            elif row.lower > -inf:
                self.own += total >= row.lower, row.name
            if row.lower < row.upper < inf:
                self.own += total <= row.upper, row.name if row.lower == -inf else f"upper{place}"

    def optimum(self):
        assert self.own.solve(pulp.HiGHS(msg=False, gapRel=0, presolve="off")) == pulp.LpStatusOptimal
        return sum(value * (own.varValue or 0) for own, value in self.own.objective.items())

    def write(self, path):
        (self.own.writeLP if path.suffix == ".lp" else self.own.writeMPS)(str(path))
        return _same(self.model)


class Pyomo:
    names, kinds = (*NAMES, "buy-local", "New York", "p*q"), "CCIB"

    def __init__(self, model):
        self.own, self.x, self.rows = pyo.ConcreteModel(), {}, {}
        self.own.limits = pyo.Block()
        for c in model.columns:
            domain = {"C": pyo.Reals, "I": pyo.Integers, "B": pyo.Binary}[c.kind]
            self.x[c.name] = pyo.Var(domain=domain, bounds=(c.lower, c.upper))
            self.own.add_component(c.name, self.x[c.name])
        total = sum(c.cost * self.x[c.name] for c in model.columns) + model.constant
        self.own.total = pyo.Objective(expr=total, sense=model.sign)
        for row in model.rows:
            if any(row.terms.values()):
                total = sum(value * self.x[name] for name, value in row.terms.items()) + 3
                sides = (None if abs(own) == inf else own + 3 for own in (row.lower, row.upper))
                self.rows[row.name] = pyo.Constraint(expr=(next(sides), total, next(sides)))
                self.own.limits.add_component(row.name, self.rows[row.name])

    def optimum(self):
        solver = pyo.SolverFactory("appsi_highs")
        pyo.assert_optimal_termination(solver.solve(self.own, options={"mip_rel_gap": 0, "presolve": "off"}))
        return pyo.value(self.own.total)

    def write(self, path):
        _, key = self.own.write(str(path), io_options={"symbolic_solver_labels": True})
        symbols = self.own.solutions.symbol_map[key]
        written = symbols.byObject | {id(own): name for name, own in symbols.aliases.items()}
        return ({name: written[id(own)] for name, own in part.items()} for part in (self.x, self.rows))


class ByHand(Highs):
    """The liberties that no library takes in an LP file. HiGHS gives the optimum."""

    names = tuple(name for name in NAMES if not name[0].isdigit() and name.lower() not in ("inf", "infinity"))
    kinds = "CCIBS"

    def write(self, path):
        draw, model = random.Random(repr(self.model)), self.model
        gap, spelt = draw.choice(["", " "]), draw.choice([str.lower, str.upper, str.title])

        def total(terms, constant):
            # Without a blank, 2 e1 would be twenty.
            words = [(value, (" " if name[0] in "eE" else gap) + name) for name, value in terms.items()]
            words.insert(draw.randint(0, len(words)), (constant, ""))
            return gap.join(f"{'-' if value < 0 else '+'}{gap}{abs(value)}{name}" for value, name in words)

        lines = [spelt(draw.choice(["minimize", "min"] if model.sign > 0 else ["maximise", "max"]))]
        lines += [" " + total({c.name: c.cost for c in model.columns}, model.constant)]
        lines += [spelt(draw.choice(["subject to", "s.t.", "st"]))]
        for row in model.rows:
            # The reader must keep a constant apart from an uncertain right-hand side, so this one cancels.
            shift = 0 if row.samples else draw.choice([0, 4, -2.5])
            left, lower, upper = total(row.terms, shift), row.lower + shift, row.upper + shift
            if lower == upper:
                forms = [(left, "=", lower), (left, "=", f"{lower - 1} + 1")]
            elif upper == inf:
                forms = [
                    (left, ">=", lower),
                    (left, "=>", lower),
                    (lower, "<=", left),
                    (lower, "<", left, "<", inf),
                ]
            elif lower == -inf:
                forms = [
                    (left, "<=", upper),
                    (left, "=<", upper),
                    (upper, ">=", left),
                    (-inf, "<=", left, "<=", upper),
                ]
            else:
                forms = [(lower, "<=", left, "<=", upper), (upper, ">=", left, ">=", lower)]
            form = draw.choice(forms if row.terms else forms[:1])
            lines.append(f" {row.name}{gap}:{gap}" + gap.join(map(str, form)))
        bounds = [spelt("bounds")]
        for c in model.columns:
            forms = [f" {c.lower} <= {c.name} <= {c.upper}", f" {c.name}<={c.upper}\n {c.name} >= {c.lower}"]
            bounds.append(draw.choice(forms))
        sections = [bounds]
        for kind, header in (("I", "generals"), ("B", "bin"), ("S", "semi-continuous")):
            sections.append([spelt(header), *(f" {c.name}" for c in model.columns if c.kind == kind)])
        # An empty list is left out, because a column may be named like the header after it.
        lines += [line for own in draw.sample(sections, 4) if own[1:] for line in own]
        comments = ["", "", " \\ end", "\n\\* open", "\n\\* x >= 99 *\\", "\n"]
        path.write_text(
            "".join(f"{line}{draw.choice(comments)}\n" for line in [*lines, spelt("end")]), "utf-8"
        )
        return _same(model)
