"""Seeded supply models with big Ms of 1e7 to 1e12, and up to 40 uncertain values on a box or a budget.

Up to three cities draw on sources behind gates. Each city's demand rises with surges of its own, so the worst
case takes the largest of them first, and the points that can be worst are few enough to list. The reference
is a linear program over those points for each choice of plants, in which a big M is only large enough.

    python -m tests.numerics.big_m --seeds 5000 --processes 2
"""

import argparse
import itertools
import sys
import warnings
from collections import Counter
from functools import partial

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

import dro_spec
from tests.numerics.workers import run_all

ENOUGH = 500.0  # no reaction needs more
# What opens a gate: an uncertain value `up` at 1, or `down` at 0, and a binary `built` at 1, or `shut` at 0.
GATES = {
    "{up}": lambda up, built: up,
    "(1 - {down})": lambda up, built: up,
    "{built}": lambda up, built: built,
    "(1 - {shut})": lambda up, built: built,
    "{built} * {up}": lambda up, built: up * built,
    "{built} * (1 - {down})": lambda up, built: up * built,
    "({built} + {up})": lambda up, built: up + built,
    "1": lambda up, built: 1,
}
EXTRAS = ("none", "steep penalty", "tiny term", "huge bound", "valve", "least run", "sized")


class Model:
    def __init__(self, seed, decades=(7, 13)):
        random = np.random.default_rng(seed)
        whole = random.random() < 0.5

        def number(low, high):
            return float(round(random.uniform(low, high), 0 if whole else 2))

        def huge():
            return 10.0 ** random.integers(*decades) * (1 if whole else float(random.integers(1, 4)))

        self.cities, self.links, self.plants = (int(own) for own in random.integers(1, 4, 3))
        count = int(random.integers(11, 41)) - self.links
        self.city_of, self.swings = (
            random.integers(self.cities, size=count),
            [number(1, 5) for _ in range(count)],
        )
        self.base = [number(5, 25) for _ in range(self.cities)]
        self.budget = None if random.random() < 0.4 else int(random.integers(1, 7))
        self.penalty = None if random.random() < 0.15 else number(15, 40)
        self.stock_cost, self.fixed = number(5, 14), [number(5, 150) for _ in range(self.plants)]
        # A link is written as up or as down, and a plant as built or as shut.
        self.down, self.shut = random.random(self.links) < 0.4, random.random(self.plants) < 0.3
        self.sources = []
        for _ in range(random.integers(2, 6)):
            link, plant = int(random.integers(self.links)), int(random.integers(self.plants))
            unfit = ["{up}" if self.down[link] else "{down}", "{built}" if self.shut[plant] else "{shut}"]
            gate = random.choice([own for own in GATES if not any(word in own for word in unfit)])
            served = [city for city in range(self.cities) if random.random() < 0.7] or [0]
            self.sources.append(
                {
                    "gate": str(gate),
                    "link": link,
                    "plant": plant,
                    "capacity": number(3, 30) * (random.random() < 0.7),
                    "M": huge(),
                    "costs": {city: number(1, 9) for city in served},
                }
            )
        self.extra, self.M, self.least = str(random.choice(EXTRAS)), huge(), number(1, 3)
        if self.extra == "steep penalty":
            self.penalty = float(np.clip(self.M, 1e6, 1e9))

    def _built(self, plant):
        return f"(1 - plant{plant})" if self.shut[plant] else f"plant{plant}"

    def document(self, big=None):
        """With `big`, that stands for every big M."""
        rows, costs, first_rows, M = {}, [], {}, big or self.M
        reactions = {}
        first = {f"plant{own}": {"type": "binary"} for own in range(self.plants)}
        first["stock"] = {"lower": 0, "upper": M if self.extra == "huge bound" else 20}
        spent = [f"{cost} * {self._built(own)}" for own, cost in enumerate(self.fixed)]
        supply = [[] for _ in range(self.cities)]
        supply[0].append("stock")
        for place, source in enumerate(self.sources):
            flows = [f"flow{place}_{city}" for city in source["costs"]]
            for flow, (city, cost) in zip(flows, source["costs"].items()):
                reactions[flow] = {"lower": 0} | ({"upper": M} if self.extra == "huge bound" else {})
                costs.append(f"{cost} * {flow}")
                supply[city].append(flow)
            link, plant = f"link{source['link']}", f"plant{source['plant']}"
            gate, total = (
                source["gate"].format(up=link, down=link, built=plant, shut=plant),
                " + ".join(flows),
            )
            if self.extra == "valve" and not place:
                reactions["valve"] = {"lower": 0}
                rows["valve_limit"], gate = f"valve <= {gate}", "valve"
            rows[f"gate{place}"] = f"{total} <= {source['capacity']} + {big or source['M']} * {gate}"
            if self.extra == "least run" and not place:
                reactions["idle"] = {"lower": 0}
                costs.append("3 * idle")
                rows["run"] = f"{total} + idle >= {10 * self.least} - {M} * (1 - {self._built(0)})"
        if self.extra == "sized":
            first["size"] = {"lower": 0}
            first_rows["sized"] = f"size <= {M} * {self._built(0)}"
            spent.append(f"{self.least} * size")
            supply[-1].append("size")
        for city in range(self.cities):
            if self.penalty:
                reactions[f"short{city}"] = {"lower": 0}
                costs.append(f"{self.penalty} * short{city}")
                supply[city].append(f"short{city}")
            demand = [f"{self.swings[own]} * surge{own}" for own in np.flatnonzero(self.city_of == city)]
            demand += [f"{1 / self.M} * surge0"] * (self.extra == "tiny term" and not big)
            rows[f"demand{city}"] = (
                f"{' + '.join(supply[city]) or '0 * stock'} >= {' + '.join([str(self.base[city]), *demand])}"
            )
        names = [f"surge{own}" for own in range(len(self.swings))] + [
            f"link{own}" for own in range(self.links)
        ]
        used = names[: -self.links] + [
            f"link{own}" if down else f"(1 - link{own})" for own, down in enumerate(self.down)
        ]
        return {
            "first_stage": {
                "objective": " + ".join([*spent, f"{self.stock_cost} * stock"]),
                "variables": first,
                "constraints": first_rows,
            },
            "uncertainty": {
                "variables": {name: {"lower": 0, "upper": 1} for name in names},
                "constraints": {"budget": f"{' + '.join(used)} <= {self.budget}"} if self.budget else {},
            },
            "second_stage": {"objective": " + ".join(costs), "variables": reactions, "constraints": rows},
            "ambiguity": {"kind": "robust"},
        }

    def _outcomes(self):
        """Which links are up, and each city's demand."""
        swings = [
            sorted(np.array(self.swings)[self.city_of == city], reverse=True) for city in range(self.cities)
        ]
        if self.budget is None:
            yield (0,) * self.links, [base + sum(own) for base, own in zip(self.base, swings)]
            return
        for up in itertools.product((0, 1), repeat=self.links):
            left = self.budget - up.count(0)
            for counts in itertools.product(range(left + 1), repeat=self.cities):
                if sum(counts) == left:
                    yield up, [base + sum(own[:count]) for base, own, count in zip(self.base, swings, counts)]

    def cost(self, built):
        """The least with these plants, by one linear program on all the outcomes."""
        stock, size, worst = range(3)
        bounds = [
            (0, None if self.extra == "huge bound" else 20),
            (0, ENOUGH * built[0] * (self.extra == "sized")),
            (0, None),
        ]
        entries, sides = [], []

        def variable():
            bounds.append((0, None))
            return len(bounds) - 1

        def at_most(terms, side):
            entries.extend((len(sides), column, value) for column, value in terms)
            sides.append(side)

        shortages = []
        for up, demands in self._outcomes():
            supply, paid = [[] for _ in demands], []
            supply[0].append(stock)
            supply[-1].append(size)
            for place, source in enumerate(self.sources):
                flows = [variable() for _ in source["costs"]]
                for flow, (city, cost) in zip(flows, source["costs"].items()):
                    supply[city].append(flow)
                    paid.append((flow, cost))
                opened = GATES[source["gate"]](up[source["link"]], built[source["plant"]])
                at_most([(flow, 1) for flow in flows], source["capacity"] + ENOUGH * opened)
                if self.extra == "least run" and not place and built[0]:
                    paid.append((idle := variable(), 3))
                    at_most([(own, -1) for own in (*flows, idle)], -10 * self.least)
            for own, demand in zip(supply, demands):
                if self.penalty:
                    own.append(short := variable())
                    paid.append((short, self.penalty))
                    shortages.append(short)
                at_most([(column, -1) for column in own], -demand)
            at_most([*paid, (worst, -1)], 0)
        rows, columns, values = zip(*entries)
        matrix = coo_array((values, (rows, columns)), (len(sides), len(bounds)))
        cost = np.pad([self.stock_cost, self.least, 1.0], (0, len(bounds) - 3))
        fixed = float(np.dot(self.fixed, built))
        if self.extra == "steep penalty":
            # HiGHS cannot weigh such a penalty against the other costs, so first forbid any shortage.
            none = [(0, 0) if place in set(shortages) else own for place, own in enumerate(bounds)]
            if (found := linprog(cost, matrix, sides, bounds=none)).status == 0:
                return fixed + found.fun
            matrix.data[matrix.data == self.penalty] = 1e5
            found = linprog(cost, matrix, sides, bounds=bounds)
            assert found.status == 0
            return fixed + self._with_steep_penalty(matrix, sides, bounds, cost, found.fun)
        found = linprog(cost, matrix, sides, bounds=bounds)
        assert found.status in (0, 2)
        return fixed + found.fun if found.status == 0 else np.inf

    def _with_steep_penalty(self, matrix, sides, bounds, cost, at_lower_penalty):
        """From 1e5 on the least cost is linear in the penalty, so two values give the rest."""
        matrix.data[matrix.data == 1e5] = 2e5
        found = linprog(cost, matrix, sides, bounds=bounds)
        assert found.status == 0
        return at_lower_penalty + (found.fun - at_lower_penalty) * (self.penalty / 1e5 - 1)

    def costs(self):
        return {built: self.cost(built) for built in itertools.product((0, 1), repeat=self.plants)}

    def built(self, decision):
        return tuple(int(decision[f"plant{own}"]) ^ int(shut) for own, shut in enumerate(self.shut))


def solved(document, verify=False, **options):
    """The result, or the word for its lack."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dro_spec.ModelWarning)
        try:
            result = dro_spec.solve(document, no_policy=not verify, time_limit=60, **options)
        except dro_spec.InfeasibleError:
            return "infeasible"
        except dro_spec.SolverError as error:
            return f"unsolved: {error}"
        if result.status != "optimal":
            return "unsolved: limit"
        if verify and not (verdict := dro_spec.verify(document, result.policy)).passed:
            return f"unverified: {[(own.name, own.detail) for own in verdict.checks if not own.passed]}"
        return result


def compared(result, optimum):
    if result == "infeasible":
        return "right" if optimum == np.inf else f"false: infeasible, not {optimum}"
    if isinstance(result, str):
        return result
    right = abs(result.objective - optimum) <= 3e-6 * abs(result.objective)
    return "right" if right else f"false: {result.objective}, not {optimum}"


def verdict(seed, decades=(7, 13), **options):
    """It starts with "right", "unsolved", "unverified" or "false"."""
    model = Model(seed, decades)
    result, costs = solved(model.document(), **options), model.costs()
    found = compared(result, min(costs.values()))
    if found == "right" and not isinstance(result, str):
        return compared(result, costs[model.built(result.first_stage)])
    return found


KINDS = ("mad", "wasserstein", "risk", "weights", "binary", "empirical", "worst_sample", "divergence", "inf")


def varied(model, kind, random, big=None):
    """The model under other ambiguity, or on another support."""
    document, count = model.document(big), len(model.swings)
    support = document["uncertainty"]
    share = min(0.5, (model.budget or count) / (count + model.links))
    used = np.column_stack([random.uniform(0, share, (5, count)), random.random((5, model.links)) < share])
    used = used[used.sum(axis=1) <= (model.budget or np.inf)]
    samples = np.abs(
        np.append(np.zeros(count), ~model.down) - np.vstack([used, np.zeros(count + model.links)])
    ).round(2)
    samples = samples.tolist()
    mean = np.abs(np.append(np.zeros(count), ~model.down) - share * 0.9).round(3).tolist()
    if kind == "weights":
        terms = [f"{random.uniform(0.5, 2):.2f} * surge{own}" for own in range(count)]
        terms += [f"link{own}" if down else f"(1 - link{own})" for own, down in enumerate(model.down)]
        support["constraints"] = {"budget": f"{' + '.join(terms)} <= {random.uniform(1, 4):.2f}"}
    elif kind == "binary":
        support["variables"] |= {f"link{own}": {"type": "binary"} for own in range(model.links)}
    elif kind in ("mad", "risk"):
        document["ambiguity"] = {"kind": "mad", "mean": mean, "deviation": share / 2}
        document |= {"risk": {"tail": 0.2, "weight": 0.5}} if kind == "risk" else {}
    else:
        keys = {
            "wasserstein": {"radius": 0.5},
            "inf": {"kind": "wasserstein", "radius": 0.1, "order": "inf", "norm": "inf"},
            "divergence": {"divergence": "tv", "radius": 0.2},
        }
        document["ambiguity"] = {"kind": kind, "samples": samples} | keys.get(kind, {})
    return document


def verdict_beside_twin(seed, kind, **options):
    """Against the same model with Ms that are large enough, and yet ordinary."""
    model = Model(seed)
    model.penalty = min(model.penalty, 40.0) if model.penalty else None
    twin = solved(varied(model, kind, np.random.default_rng(seed), 100 * ENOUGH))
    if isinstance(twin, str) and twin != "infeasible":
        return f"no reference: {twin}"
    result = solved(varied(model, kind, np.random.default_rng(seed)), **options)
    return compared(result, np.inf if isinstance(twin, str) else twin.objective)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--verify", action="store_true", help="build each policy, and ask `verify`")
    options, counts = parser.parse_args(), Counter()
    tasks = [(seed,) for seed in range(options.first, options.first + options.seeds)]
    for (seed,), found in run_all(partial(verdict, verify=options.verify), tasks, options.processes, 300):
        counts[str(found).partition(":")[0]] += 1
        if found != "right":
            print(seed, found, flush=True)
    print(dict(counts))
    return int(bool(set(counts) - {"right", "unsolved"}))


if __name__ == "__main__":
    sys.exit(main())
