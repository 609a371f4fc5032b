"""Seeded problems with one decision and two uncertain values, and their optima without any of drospec's code.

The cost is a formula. The worst points are crossings of the lines at which anything bends, so the worst case
is a linear program over those, and the decision is found by a search in one dimension.
"""

from dataclasses import dataclass, field
from itertools import combinations, product

import numpy as np
from scipy.optimize import linprog, minimize, minimize_scalar

KINDS = ["robust", "mad", "moments", "wasserstein", "moved", "empirical", "worst_sample", "tv", "chi2", "kl"]
SUPPORTS = ["box", "row", "abs", "nested", "whole", "count", "mixed"]
TOP = 4
_FURTHEST = 40  # no best decision is larger


@dataclass
class Case:
    kind: str
    support: str
    risky: bool
    coefficients: str  # "certain", "price" or "anywhere"
    seed: int
    lines: list = field(default_factory=list)  # (a, b, c) for a u + b v = c

    def __post_init__(self):
        self.random = random = np.random.default_rng(self.seed)
        self.sign, self.unit = int(random.choice([1, -1])), float(random.choice([1, 1, 1e-3, 1e4]))
        self.integer, self.capped = random.random(2) < 0.3
        self.needs = random.uniform(-1, 2, (2, 2)).round(2)
        self.fines, self.rent = random.uniform(1, 4, 2).round(2), random.uniform(-1, 1, 2).round(2)
        self.tail, self.weight = random.choice([0.2, 0.5]), random.choice([0.4, 1]) * self.risky
        self.norm, self.radius = random.choice([1, np.inf]), round(random.uniform(0.2, 1.4), 2)
        if self.coefficients == "price":
            self.needs[:, 1], self.norm = 0, 1 if self.kind == "wasserstein" else np.inf
            self.lines += [(0, 1, 2.5)]
        self.lines += [(1, 0, 0), (1, 0, TOP), (0, 1, 0), (0, 1, TOP)]
        self.constraints, self.whole = self._support()
        drawn = random.uniform(0, TOP, (400, 2)).round(1)
        drawn[:, self.whole] = drawn[:, self.whole].round()
        self.samples, self.weights = drawn[self.holds(drawn)][:4], random.dirichlet(np.full(4, 3))
        self.mean = self.weights @ self.samples
        self.spread = self.weights @ np.abs(self.samples - self.mean) + 0.1

    def _support(self):
        self.lines += [(0, 1, k) for k in range(TOP) if self.support in ("whole", "count")]
        self.lines += [(1, 0, k) for k in range(TOP) if self.support in ("whole", "count", "mixed")]
        diamond = [(a, 2 * b, 3 + 2 * a + 4 * b) for a, b in product([1, -1], repeat=2)]
        text, self.excess, lines, whole = {
            "box": ("u <= 9", lambda u, v: u - 9, [], []),
            "row": ("u + 2 * v <= 9", lambda u, v: u + 2 * v - 9, [(1, 2, 9)], []),
            "abs": (
                "abs(u - 2) + 2 * abs(v - 2) <= 3",
                lambda u, v: abs(u - 2) + 2 * abs(v - 2) - 3,
                diamond,
                [],
            ),
            "nested": (
                "max(abs(u - v), 1) - min(1, 4 - u) <= 1",
                lambda u, v: np.maximum(abs(u - v), 1) - np.minimum(1, 4 - u) - 1,
                [(1, -1, 2), (1, -1, -2), (2, -1, 5), (0, 1, 5)],
                [],
            ),
            "whole": ("2 * u + 3 * v <= 12.5", lambda u, v: 2 * u + 3 * v - 12.5, [], [0, 1]),
            "count": (
                "abs(u - 2) + abs(v - 1) <= 2.5",
                lambda u, v: abs(u - 2) + abs(v - 1) - 2.5,
                [],
                [0, 1],
            ),
            "mixed": ("u + 2 * v <= 9.5", lambda u, v: u + 2 * v - 9.5, [(1, 2, 9.5)], [0]),
        }[self.support]
        self.lines += lines
        return {"shape": text}, whole

    def holds(self, points):
        whole = np.abs(points - points.round())[:, self.whole].sum(axis=1) < 1e-9
        return (
            whole
            & (self.excess(*points.T) <= 1e-9)
            & (np.abs(points - TOP / 2).max(axis=1) <= TOP / 2 + 1e-9)
        )

    def document(self):
        (first, second), factor = (f"{a} * u + {b} * v" for a, b in self.needs), self.sign * self.unit
        fine = "v * bought + 2.5 * short" if self.coefficients == "price" else f"{self.fines[0]} * short"
        made = (
            "(1 + u / 4) * short + (2 - v / 4) * bought"
            if self.coefficients == "anywhere"
            else "short + bought"
        )
        fine += f" + {self.fines[0]} * bought" * (self.coefficients != "price")
        rows = {"cover": f"x + {made} >= {first}"}
        if self.capped:
            rows["hard"] = "spare <= x - u + 1"
        rest = (
            f"{self.fines[1]} * max({second} - x * (1 - u / 8), 0) + {self.rent[0]} * u + {self.rent[1]} * "
            "v * x / 9"
        )
        kinds = ["integer" if place in self.whole else "continuous" for place in range(2)]
        return {
            "sense": "min" if self.sign > 0 else "max",
            "first_stage": {
                "objective": f"{factor} * (1.3 * x + 0.2 * abs(x - 1) + 5)",
                "variables": {"x": {"lower": 0, "type": "integer" if self.integer else "continuous"}},
            },
            "uncertainty": {
                "variables": {
                    name: {"lower": 0, "upper": TOP, "type": kind} for name, kind in zip("uv", kinds)
                },
                "constraints": self.constraints,
            },
            "second_stage": {
                "objective": f"{factor} * ({fine} + {rest})",
                "variables": {name: {"lower": 0} for name in ("short", "bought", "spare")},
                "constraints": rows,
            },
            "ambiguity": self._ambiguity(),
            "risk": {"tail": self.tail, "weight": self.weight},
        }

    def _ambiguity(self):
        data, (u, v) = {"samples": self.samples, "weights": self.weights}, self.mean
        ball = {"kind": "wasserstein", **data, "radius": self.radius, "norm": 1 if self.norm == 1 else "inf"}
        means = {"u": f"E(u) == {u}", "v": f"{v - 0.2} <= E(v) <= {v + 0.2}"}
        if self.seed % 2:
            means["far"] = f"E(abs(u - {u})) <= {self.spread[0]}"
        return {
            "robust": {"kind": "robust"},
            "mad": {"kind": "mad", "mean": self.mean, "deviation": self.spread},
            "moments": {"kind": "moments", "constraints": means},
            "wasserstein": ball,
            "moved": ball | {"order": "inf"},
            "empirical": {"kind": "empirical", **data},
            "worst_sample": {"kind": "worst_sample", "samples": self.samples},
        }.get(self.kind, {"kind": "divergence", **data, "divergence": self.kind, "radius": self.radius / 4})

    def reaction_cost(self, x, points):
        (u, v), (first, second) = points.T, self.needs @ points.T
        fine = {
            "certain": self.fines[0],
            "price": np.minimum(v, 2.5),
            "anywhere": self.fines[0] / np.maximum(1 + u / 4, 2 - v / 4),
        }[self.coefficients]
        rest = (
            self.fines[1] * np.maximum(second - x * (1 - u / 8), 0)
            + self.rent[0] * u
            + self.rent[1] * v * x / 9
        )
        return fine * np.maximum(first - x, 0) + rest

    def atoms(self):
        """Each a centre and a point."""
        if self.kind in KINDS[5:]:
            return np.arange(4), self.samples
        moving, owners, found = self.kind in ("wasserstein", "moved"), [], []
        for number, centre in enumerate(self.samples if moving else [self.mean]):
            normals = np.array([(1, 0), (0, 1), (1, 1), (1, -1)])
            lines = [
                (*own, own @ centre + shift) for own in normals for shift in (0, self.radius, -self.radius)
            ]
            pairs = np.array(list(combinations(self.lines + lines, 2)), float)
            pairs = pairs[np.abs(np.linalg.det(pairs[:, :, :2])) > 1e-9]
            points = np.unique(np.linalg.solve(pairs[:, :, :2], pairs[:, :, 2:])[:, :, 0].round(12), axis=0)
            near = np.linalg.norm(points - centre, self.norm, axis=1) <= self.radius + 1e-9
            found.append(points[self.holds(points) & (near | (self.kind != "moved"))])
            owners += [number] * len(found[-1])
        return np.array(owners), np.vstack(found)

    def _conditions(self, owners, points):
        """On the masses: rows and sides, first of equations and then of upper limits."""
        steps, of_sample = points - self.mean, np.equal.outer(range(4), owners) * 1.0
        equal, below = [(np.ones(len(points)), 1)], []
        if self.kind in ("wasserstein", "moved", "empirical"):
            equal = list(zip(of_sample, self.weights))
        if self.kind == "wasserstein":
            below = [(np.linalg.norm(points - self.samples[owners], self.norm, axis=1), self.radius)]
        if self.kind == "mad":
            equal, below = equal + [(own, 0) for own in steps.T], list(zip(np.abs(steps).T, self.spread))
        if self.kind == "moments":
            equal, below = [*equal, (steps[:, 0], 0)], [(steps[:, 1], 0.2), (-steps[:, 1], 0.2)]
            below += [(np.abs(steps[:, 0]), self.spread[0])] * (self.seed % 2)
        if self.kind == "tv":
            below = [
                (own, own @ self.weights + self.radius / 4)
                for own in np.array(list(product([0, 1], repeat=4)))
            ]
        return equal, below

    def worst(self, costs, owners, points):
        """Over the masses, and those of the tail."""
        count, (equal, below) = len(costs), self._conditions(owners, points)
        gains, zeros = np.append((1 - self.weight) * costs, self.weight * costs), np.zeros(count)
        A_eq = np.array([np.append(row, zeros) for row, _ in equal] + [np.append(zeros, zeros + 1)])
        A_ub = np.vstack(
            [
                *(np.append(row, zeros) for row, _ in below),
                np.hstack([-np.eye(count), self.tail * np.eye(count)]),
            ]
        )
        b_eq, b_ub = [side for _, side in equal] + [1], [side for _, side in below] + [0] * count
        if self.kind not in ("chi2", "kl"):
            return -linprog(-gains, A_ub, b_ub, A_eq, b_eq).fun

        def room(both):
            p, q = both[:count], self.weights
            return self.radius / 4 - ((p - q) ** 2 / q if self.kind == "chi2" else p * np.log(p / q)).sum()

        limits = [
            {"type": "eq", "fun": lambda both: A_eq @ both - b_eq, "jac": lambda _: A_eq},
            {"type": "ineq", "fun": lambda both: b_ub - A_ub @ both, "jac": lambda _: -A_ub},
            {"type": "ineq", "fun": room},
        ]
        bounds, start = [(1e-12, 1)] * 2 * count, np.tile(self.weights, 2)
        return -minimize(
            lambda both: (-gains @ both, -gains),
            start,
            jac=True,
            bounds=bounds,
            constraints=limits,
            tol=1e-11,
        ).fun

    def optimum(self):
        owners, points = self.atoms()
        least = max(points[:, 0].max() - 1, 0) if self.capped else 0

        def total(x):
            return 1.3 * x + 0.2 * abs(x - 1) + 5 + self.worst(self.reaction_cost(x, points), owners, points)

        if self.integer:
            return self.sign * self.unit * min(map(total, range(int(np.ceil(least - 1e-9)), _FURTHEST)))
        found = minimize_scalar(total, bounds=(least, _FURTHEST), options={"xatol": 1e-7})
        return self.sign * self.unit * min(found.fun, total(least))
