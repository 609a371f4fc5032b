"""Seeded supply models with big Ms, and their reactions by the simplex method in fractions."""

from dataclasses import dataclass

import numpy as np

from dro_spec.core.deadline import Deadline
from dro_spec.kernels.precise.rational import RationalProgram, exactly

GATES = (
    "link", "fail", "opened", "series", "parallel", "difference", "forced", "capacity", "bound", "switch",
    "relay",
)  # fmt: skip


def model(seed, big):
    """Plants supply cities through gates. Without a shortage at a penalty, some points have no reaction."""
    random = np.random.default_rng(seed)
    cities, plants, scarce = random.integers(1, 4), random.integers(1, 3), seed % 5 == 4
    surges = [f"surge{k}" for k in range(random.choice([0, 1, 2, 4, 12, 8]))]
    variables, rows, costs, links = {}, [], [], {}

    def number(low, high):
        return round(float(random.uniform(low, high)), 2 * (seed % 2))

    def link(working=1):
        links[name := f"link{len(links)}"] = working
        return name

    def variable(name, cost, **bounds):
        variables[name] = {"lower": 0, **bounds}
        costs.append(f"{cost!r} * {name}")

    def limit(gate, y, c):
        return {
            "link": lambda: f"{y} <= {c} + {big} * {link()}",
            "fail": lambda: f"{y} <= {c} + {big} * (1 - {link(0)})",
            "opened": lambda: f"{y} <= {big} * open * {link()}",
            "parallel": lambda: f"{y} <= {c} + {big} * ({link()} + {link()})",
            "difference": lambda: f"{y} <= {c} + {big} * (1 + {link()} - {link(0)})",
            "forced": lambda: f"{y} >= {number(1, 5)} - {big} * (1 - {link(0)})",
            "capacity": lambda: f"{y} <= {big}",
        }[gate]()

    penalty = big if seed % 3 == 0 else 40.0
    for city in range(cities):
        for plant in range(plants):
            y, c = f"ship{plant}{city}", number(1, 15) * (random.random() < 0.7)
            gate = random.choice(GATES)
            variable(y, number(1, 9), **({"upper": big} if gate == "bound" else {}))
            if gate in ("switch", "relay"):
                variable(z := f"use{plant}{city}", number(1, 9), upper=1)
                rows += [f"{y} <= {big} * {z}"] + ([f"{z} <= {link()}"] if gate == "relay" else [])
            elif gate == "series":
                rows += [f"{y} <= {c} + {big} * {link()}", f"{y} <= {number(1, 15)} + {big} * {link()}"]
            elif gate != "bound":
                rows.append(limit(gate, y, c))
        variable(f"short{city}", penalty, **({"upper": number(3, 12)} if scarce else {}))
        demand = [f"{number(1, 5)} * {name}" for name in surges if random.random() < 0.6]
        supply = [f"ship{plant}{city}" for plant in range(plants)] + [f"short{city}"]
        rows.append(f"{' + '.join(supply)} >= {' + '.join([str(number(4, 20)), *demand])}")
    for plant in range(plants):
        if random.random() < 0.5:
            rows.append(f"{' + '.join(f'ship{plant}{city}' for city in range(cities))} <= {number(20, 70)}")
    values = dict.fromkeys(surges, 0) | links or {"idle": 0}
    return {
        "first_stage": {"variables": {"open": {"lower": 1, "upper": 1}}, "objective": "3 * open"},
        "uncertainty": {"variables": {name: {"lower": 0, "upper": 1} for name in values}},
        "second_stage": {
            "variables": variables,
            "objective": " + ".join(costs),
            "constraints": {f"row{k}": row for k, row in enumerate(rows)},
        },
        "ambiguity": {"kind": "empirical", "samples": [list(values.values())]}
        if seed % 4 or scarce
        else {"kind": "robust"},
    }


def points_of(names, big, seed, count):
    """Corners, links at their ends, any points, points in thin regions, and points just beyond the box."""
    random, links = np.random.default_rng(seed), np.array([name.startswith("link") for name in names])
    shape = (count, len(names))
    ends, anywhere = (random.random((5, *shape)) < 0.5) * 1.0, random.random((3, *shape))
    thin = np.abs(ends[2] - random.choice([0, 1e-11, 0.5 / big, 3 / big, 20 / big], shape))
    beyond = ends[3] + (2 * ends[3] - 1) * random.choice([0, 1e-12, 9e-8], shape)
    return np.vstack(
        [
            ends[0],
            np.where(links, ends[1], anywhere[0]),
            anywhere[1],
            np.where(links, thin, anywhere[2]),
            beyond,
        ]
    )


@dataclass
class Judge:
    """It reads the compiled problem, and nothing of the policy's."""

    form: object
    decision: np.ndarray

    def __post_init__(self):
        form, bounds = self.form, self.form.second_stage
        self.matrix, self.cost = form.C.dense(), form.b
        self.slopes = form.W.dense()
        np.subtract.at(
            self.slopes,
            (form.B_xi.rows, form.B_xi.uncertain),
            form.B_xi.values * self.decision[form.B_xi.columns],
        )
        self.constants = form.w - form.B @ self.decision
        self.program = RationalProgram(
            exactly(form.b),
            exactly(self.matrix),
            form.second_rows.equality,
            bounds.lower,
            bounds.upper,
            Deadline(),
        )

    def at(self, point):
        """A function that says what is wrong with an answer at the point, once that is moved onto the box."""
        point, bounds = np.clip(point, 0, 1), self.form.second_stage
        exact = exactly(self.constants) + exactly(self.slopes) @ exactly(point)
        sides = exact.astype(float)
        # Only huge terms that cancel get their rounding.
        rounding = 4e-16 * (np.abs(self.constants) + np.abs(self.slopes) @ point - np.abs(sides))
        best, loose = (self._best(exact + exactly(sign * (rounding + 1e-6))) for sign in (0, -1))
        tight = self._best(exact + exactly(rounding)) if rounding.max() > 1e-9 else best

        def fault(status, value, reaction):
            if status != "ok":
                return None if status == "infeasible" and tight is None else f"{status}, not {best}"
            if loose is None:
                return "ok, where no reaction exists"
            reaction = np.append(reaction, bounds.lower[len(reaction) :])  # the hidden variables are fixed
            miss = sides - self.matrix @ reaction - rounding - 1e-15 * np.abs(self.matrix) @ np.abs(reaction)
            beyond = np.maximum(bounds.lower - reaction, reaction - bounds.upper) * np.abs(self.matrix).max(
                axis=0
            )
            if max(miss.max(), beyond.max()) > 1e-6:
                return f"a row is off by {miss.max()}, and a bound by {beyond.max()}"
            if abs(value - self.cost @ reaction) > 1e-6 + 1e-9 * abs(value) + 1e-13 * self.cost.max():
                return f"the value is {value}, and the reaction costs {self.cost @ reaction}"
            if best is None or tight is None:
                return None
            # A penalty must not hide the other costs.
            for cost in self.cost, np.where(self.cost < 1e5, self.cost, 0):
                doubt = 1e-5 + cost.max() * (1e-11 + 10 * rounding.max())
                if abs(cost @ (reaction - best)) > doubt + 1e-9 * cost @ np.abs(best):
                    return f"the reaction is {reaction}, not {best}"
            return None

        return fault

    def _best(self, sides):
        return self.program.solution(sides).astype(float) if self.program.optimise(sides) is None else None
