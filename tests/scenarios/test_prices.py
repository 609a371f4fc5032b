"""Uncertain prices and coefficients on variables with bounds of any sign, with and without [risk]."""

import numpy as np
import pytest
from scipy.optimize import linprog

import dro_spec
from tests.seeds import SEEDS

INF = np.inf
BOUNDS = [(0, INF), (-2, 3), (-2, INF), (1, 4), (-4, -1), (-3, 0), (-INF, 2), (2, 2), (-INF, INF)]
FINE, WIDTH = 30, 3


def test_a_price_on_a_variable_that_may_be_negative():
    problem = {
        "first_stage": {"objective": "3 * reserve", "variables": {"reserve": {"lower": 0}}},
        "uncertainty": {
            "variables": {"spot": {"lower": 1, "upper": 9}, "demand": {"lower": 0, "upper": 100}}
        },
        "second_stage": {
            "objective": "spot * bought + spot * traded",
            "variables": {"bought": {"lower": 0}, "traded": {"lower": -20, "upper": 30}},
            "constraints": {"cover": "reserve + bought >= demand"},
        },
        "ambiguity": {"kind": "empirical", "samples": [[2, 40], [6, 50]]},
        "risk": {"tail": 0.5, "weight": 0.5},
    }
    result = dro_spec.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(75))
    assert dro_spec.verify(problem, result.policy).passed


class Case:
    """A variable's cost and its coefficients in two rows are each a number times 1, p or 5 − p. Fines make
    every point feasible, and rows hold a variable where it has no bound."""

    def __init__(self, seed):
        random = np.random.default_rng(seed)
        self.bounds = [BOUNDS[own] for own in random.integers(len(BOUNDS), size=WIDTH)]
        self.numbers = random.integers(-2, 4, (3, WIDTH)) * (random.random((3, WIDTH)) < [[1], [0.6], [0.3]])
        shared = random.integers(3, size=WIDTH)
        self.factors = np.where(random.random((3, WIDTH)) < [[1], [0.7], [0.7]], shared, 0)
        self.samples = np.column_stack([random.uniform(1, 4, 3), random.uniform(0, 9, 3)]).round(1)
        self.tail, self.weight = random.choice([0.3, 0.5]), random.choice([0, 0.5, 1])
        self.sign, self.kind = int(random.choice([1, -1])), random.choice(["empirical", "worst_sample"])

    def document(self):
        cost, first, second = (
            " + ".join(f"{numbers[k]} * {('1', 'p', '(5 - p)')[factors[k]]} * y{k}" for k in range(WIDTH))
            for numbers, factors in zip(self.numbers, self.factors)
        )
        rows = {"cover": f"x + {first} + short >= d", "cap": f"{second} - over <= 2 + x"}
        variables = {"short": {"lower": 0}, "over": {"lower": 0}}
        for k, (low, high) in enumerate(self.bounds):
            variables[f"y{k}"] = {
                key: own for key, own in (("lower", low), ("upper", high)) if abs(own) < INF
            }
            rows |= {f"low{k}": f"y{k} >= -6"} if low == -INF else {}
            rows |= {f"high{k}": f"y{k} <= 5 + x"} if high == INF else {}
        return {
            "sense": "min" if self.sign > 0 else "max",
            "first_stage": {
                "objective": f"{4 * self.sign} * x",
                "variables": {"x": {"lower": 0, "upper": 9}},
            },
            "uncertainty": {"variables": {"p": {"lower": 1, "upper": 4}, "d": {"lower": 0, "upper": 9}}},
            "second_stage": {
                "objective": f"{self.sign} * ({cost} + {FINE} * (short + over))",
                "variables": variables,
                "constraints": rows,
            },
            "ambiguity": {"kind": str(self.kind), "samples": self.samples},
            "risk": {"tail": self.tail, "weight": self.weight},
        }

    def optimum(self):
        """By the extensive form, over x, the threshold, and each sample's y, short, over and excess."""
        tail, weight = (1 / 3, 1) if self.kind == "worst_sample" else (self.tail, self.weight)
        unit, step = np.eye(2 + 3 * (WIDTH + 3)), WIDTH + 3
        x, threshold = unit[:2]
        total, rows, bounds = 4 * x + weight * threshold, [], [(0, 9), (-INF, INF)]
        for number, (p, d) in enumerate(self.samples):
            *y, short, over, excess = unit[2 + number * step :][:step]
            cost, first, second = self.numbers * np.array([1, p, 5 - p])[self.factors] @ y
            cost = cost + FINE * (short + over)
            total = total + ((1 - weight) * cost + weight / tail * excess) / 3
            rows += [(-x - first - short, -d), (second - over - x, 2), (cost - threshold - excess, 0)]
            rows += [(own - x, 5) for own, (_, high) in zip(y, self.bounds) if high == INF]
            bounds += [(max(low, -6), high) for low, high in self.bounds] + [(0, INF)] * 3
        return self.sign * linprog(total, *map(np.array, zip(*rows)), bounds=bounds).fun


def test_samples_against_the_extensive_form():
    """Any product can be solved at samples, so no refusal is expected."""
    seen = set()
    for seed in range(SEEDS // 2):
        case = Case(seed)
        problem = dro_spec.load(case.document())
        result = dro_spec.solve(problem)
        assert (result.status, result.objective) == ("optimal", pytest.approx(case.optimum(), 1e-5, 1e-7)), (
            seed
        )
        assert dro_spec.verify(problem, result.policy).passed, seed
        seen.add((bool(case.weight), bool(result.policy.transforms)))
    # With and without risk, with and without a change of variables that the policy shows.
    assert len(seen) == 4
