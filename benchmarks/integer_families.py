"""Seeded draws of ordinary models with binary decisions. Each is a problem document."""

from __future__ import annotations

import numpy as np

from benchmarks.documents import Document, around, nonnegative, sampled
from dro_spec.readers.generators.parts import parameter


def _binary(**sets: str | list[str]) -> Document:
    return {name: {"over": over, "type": "binary"} for name, over in sets.items()}


def setups(items: int, seed: int, samples: int = 0) -> Document:
    """Capacitated lot-sizing over twelve weeks, with lost sales. Without samples the kind is `mad`."""
    random, cells, every = np.random.default_rng(seed), ["items", "weeks"], "for i in items for t in weeks"
    season = 1 + 0.25 * np.sin(np.arange(12) / 2 + random.uniform(0, 6, (items, 1)))
    mean = (random.uniform(10, 30, (items, 1)) * season).round(2)
    ambiguity = {"kind": "mad", "mean": "mean", "deviation": "0.15 * mean"}
    return {
        "sets": {"items": items, "weeks": 12},
        "parameters": {
            "mean": parameter(cells, mean, 2),
            "most": parameter(cells, 1.5 * np.cumsum(mean[:, ::-1], axis=1)[:, ::-1], 1),
            "fixed": parameter("items", random.uniform(35, 60, items), 1),
        },
        "first_stage": {
            "objective": f"sum(fixed[i] * setup[i, t] {every})",
            "variables": nonnegative(lot=cells) | _binary(setup=cells),
            "constraints": {
                "link": f"lot[i, t] <= most[i, t] * setup[i, t] {every}",
                "line": f"sum(lot[i, t] for i in items) <= {2.4 * mean.sum() / 12:.0f} for t in weeks",
            },
        },
        "uncertainty": {
            "variables": {"demand": {"over": cells, "lower": "0.4 * mean", "upper": "1.8 * mean"}}
        },
        "second_stage": {
            "objective": f"sum(0.4 * stock[i, t] + 12 * lost[i, t] {every})",
            "variables": nonnegative(stock=cells, lost=cells),
            "constraints": {
                "balance": "(stock[i, t - 1] if t > 1 else 0) + lot[i, t] + lost[i, t] - stock[i, t] "
                f"== demand[i, t] {every}"
            },
        },
        "ambiguity": sampled(around(random, mean, samples, 0.15, 0.4, 1.8)) if samples else ambiguity,
    }


def _plants(random: np.random.Generator, plants: int, towns: int, supply: str, demand: str) -> Document:
    """Plants are opened, and then ship to towns. Unmet demand has a penalty."""
    places, mean = random.uniform(0, 20, (plants + towns, 2)), random.uniform(20, 100, towns)
    distances = np.linalg.norm(places[:plants, None] - places[plants:], axis=2)
    return {
        "sets": {"plants": plants, "towns": towns},
        "parameters": {
            "haul": parameter(["plants", "towns"], distances, 2),
            "mean": parameter("towns", mean, 1),
            "fixed": parameter("plants", random.uniform(1500, 3000, plants), 0),
            "size": parameter("plants", random.uniform(2.5, 5, plants) * mean.sum() / plants, 0),
        },
        "first_stage": {
            "objective": "sum(fixed[i] * open[i] for i in plants)",
            "variables": _binary(open="plants"),
        },
        "second_stage": {
            "objective": "sum(haul[i, j] * ship[i, j] for i in plants for j in towns) "
            "+ sum(45 * unmet[j] for j in towns)",
            "variables": nonnegative(ship=["plants", "towns"], unmet="towns"),
            "constraints": {
                "supply": f"sum(ship[i, j] for j in towns) <= {supply} for i in plants",
                "cover": f"sum(ship[i, j] for i in plants) + unmet[j] >= {demand} for j in towns",
            },
        },
    }


def sites(plants: int, samples: int, seed: int) -> Document:
    """Capacitated facility location, from samples of demand."""
    random = np.random.default_rng(seed)
    document = _plants(random, plants, 2 * plants, "size[i] * open[i]", "demand[j]")
    mean = np.array(document["parameters"]["mean"]["values"])
    return document | {
        "uncertainty": {"variables": {"demand": {"over": "towns", "lower": 0, "upper": "2.5 * mean"}}},
        "ambiguity": sampled(around(random, mean, samples, 0.3, 0.2, 2.5)),
    }


def disruption(plants: int, seed: int) -> Document:
    """Reliable facility location. Two plants may fail, while demand rises in a fifth of the towns."""
    supply, demand = "size[i] * open[i] * (1 - fails[i])", "mean[j] * (1 + 0.4 * surge[j])"
    return _plants(np.random.default_rng(seed), plants, 2 * plants, supply, demand) | {
        "uncertainty": {
            "variables": _binary(fails="plants") | {"surge": {"over": "towns", "lower": 0, "upper": 1}},
            "constraints": {
                "failures": "sum(fails[i] for i in plants) <= 2",
                "surges": f"sum(surge[j] for j in towns) <= {2 * plants // 5}",
            },
        },
        "ambiguity": {"kind": "robust"},
    }


def surgery(cases: int, samples: int, seed: int) -> Document:
    """Operating rooms are opened and given cases, and overtime is paid. After Denton and others."""
    random = np.random.default_rng(seed)
    mean = random.uniform(50, 200, cases).round(1)
    return {
        "sets": {"cases": cases, "rooms": cases // 3},
        "parameters": {"mean": parameter("cases", mean, 1)},
        "first_stage": {
            "objective": "sum((900 + 15 * r) * open[r] for r in rooms)",
            "variables": _binary(open="rooms", assign=["cases", "rooms"]),
            "constraints": {
                "placed": "sum(assign[k, r] for r in rooms) == 1 for k in cases",
                "opened": "assign[k, r] <= open[r] for k in cases for r in rooms",
            },
        },
        "uncertainty": {
            "variables": {"length": {"over": "cases", "lower": "0.5 * mean", "upper": "2.2 * mean"}}
        },
        "second_stage": {
            "objective": "sum(6 * late[r] for r in rooms)",
            "variables": nonnegative(late="rooms"),
            "constraints": {
                "day": "sum(length[k] * assign[k, r] for k in cases) <= 480 * open[r] + late[r] "
                "for r in rooms"
            },
        },
        "ambiguity": sampled(around(random, mean, samples, 0.2, 0.5, 2.2), 30),
    }


def microgrid(samples: int, seed: int) -> Document:
    """Two slow units are committed a day ahead, beside wind and a battery."""
    random, day, cells = np.random.default_rng(seed), np.arange(24), ["units", "hours"]
    every = "for g in units for t in hours"
    errors = np.cumsum(random.normal(0, 3, (samples, 24)), axis=1)
    limits = {"peaker": 12, "into": 10, "out": 10, "level": 36}
    data = {"least": [14, 6], "most": [35, 20], "fuel": [38, 62], "idle": [250, 140], "ignition": [1500, 400]}
    return {
        "sets": {"units": 2, "hours": 24},
        "parameters": {name: {"over": "units", "values": values} for name, values in data.items()}
        | {"load": parameter("hours", 48 - 12 * np.cos((day - 3) * np.pi / 12) + random.normal(0, 1, 24), 1)},
        "first_stage": {
            "objective": f"sum(idle[g] * on[g, t] + ignition[g] * start[g, t] {every})",
            "variables": _binary(on=cells) | nonnegative(start=cells),
            "constraints": {
                "started": f"start[g, t] >= on[g, t] - (on[g, t - 1] if t > 1 else 0) {every}",
                "stays": f"sum(start[g, s] for s in hours if s <= t and s > t - 4) <= on[g, t] {every}",
            },
        },
        "uncertainty": {"variables": {"wind": {"over": "hours", "lower": 0, "upper": 36}}},
        "second_stage": {
            "objective": f"sum(fuel[g] * power[g, t] {every}) "
            "+ sum(150 * peaker[t] + 3 * out[t] + 3000 * shed[t] + 100 * spill[t] for t in hours)",
            "variables": nonnegative(power=cells, shed="hours", spill="hours", taken="hours")
            | {name: {"over": "hours", "lower": 0, "upper": limit} for name, limit in limits.items()},
            "constraints": {
                "output": f"least[g] * on[g, t] <= power[g, t] <= most[g] * on[g, t] {every}",
                "ramp": f"-14 <= power[g, t] - power[g, t - 1] <= 14 {every} if t > 1",
                "available": "taken[t] <= wind[t] for t in hours",
                "carry": "level[t] == level[t - 1 if t > 1 else 24] + 0.87 * into[t] - out[t] for t in hours",
                "balance": "sum(power[g, t] for g in units) + peaker[t] + taken[t] + out[t] + shed[t] "
                "== load[t] + into[t] + spill[t] for t in hours",
            },
        },
        "ambiguity": sampled((14 + 8 * np.cos(day / 4) + errors).clip(0, 36)),
    }


def expansion(buses: int, seed: int) -> Document:
    """Lines are added to a ring with chords, as output falls and load rises. After Ruiz and Conejo."""
    random = np.random.default_rng(seed)
    ring = np.column_stack([np.arange(buses), (np.arange(buses) + 1) % buses])
    chords = np.array([random.choice(buses, 2, replace=False) for _ in range(buses + buses // 4)])
    ends, old = np.vstack([ring, chords]) + 1, buses + buses // 2
    load, plants = (
        random.uniform(80, 300, buses),
        np.sort(random.choice(buses, buses * 2 // 5, replace=False)),
    )
    angle = "admittance[l] * (angle[tail[l]] - angle[head[l]])"
    return {
        "sets": {
            "buses": buses,
            "lines": len(ends),
            "new": list(range(old + 1, len(ends) + 1)),
            "plants": (plants + 1).tolist(),
        },
        "parameters": {
            "tail": {"over": "lines", "values": ends[:, 0].tolist()},
            "head": {"over": "lines", "values": ends[:, 1].tolist()},
            "admittance": parameter("lines", random.uniform(500, 2000, len(ends)), 0),
            "rating": parameter("lines", random.choice([150, 250, 350], len(ends)), 0),
            "price": parameter("new", random.uniform(800, 4500, len(ends) - old), 0),
            "size": parameter("plants", random.uniform(0.8, 2, len(plants)) * load.sum() / len(plants), 0),
            "fuel": parameter("plants", random.uniform(5, 50, len(plants)), 1),
            "load": parameter("buses", load, 0),
        },
        "first_stage": {
            "objective": "sum(price[l] * build[l] for l in new)",
            "variables": _binary(build="new"),
        },
        "uncertainty": {
            "variables": {
                name: {"over": over, "lower": 0, "upper": 1}
                for name, over in (("loss", "plants"), ("rise", "buses"))
            },
            "constraints": {
                "losses": "sum(loss[g] for g in plants) <= 3",
                "rises": f"sum(rise[n] for n in buses) <= {buses // 4}",
            },
        },
        "second_stage": {
            "objective": "sum(fuel[g] * power[g] for g in plants) + sum(500 * shed[n] for n in buses)",
            "variables": nonnegative(power="plants", shed="buses")
            | {
                "flow": {"over": "lines", "lower": "-rating", "upper": "rating"},
                "angle": {"over": "buses", "lower": -1, "upper": 1},
            },
            "constraints": {
                "output": "power[g] <= size[g] * (1 - 0.5 * loss[g]) for g in plants",
                "law": f"flow[l] == {angle} for l in lines if l <= {old}",
                "law_if_built": f"abs(flow[l] - {angle}) <= 2 * admittance[l] * (1 - build[l]) for l in new",
                "only_if_built": "abs(flow[l]) <= rating[l] * build[l] for l in new",
                "balance": "(power[n] if n in plants else 0) + sum(flow[l] for l in lines if head[l] == n) "
                "- sum(flow[l] for l in lines if tail[l] == n) + shed[n] == load[n] * (1 + 0.2 * rise[n]) "
                "for n in buses",
            },
        },
        "ambiguity": {"kind": "robust"},
    }


def network_design(nodes: int, goods: int, samples: int, seed: int) -> Document:
    """Fixed-charge multicommodity network design, after Crainic, Fu, Gendreau, Rei and Wallace."""
    random = np.random.default_rng(seed)
    places, mean = random.uniform(0, 10, (nodes, 2)), random.uniform(10, 40, goods).round(1)
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    near = {(node, int(other)) for node in range(nodes) for other in distances[node].argsort()[1:4]}
    arcs = np.array(sorted(near | {(head, tail) for tail, head in near}))
    trips, length = (
        np.array([random.choice(nodes, 2, replace=False) for _ in mean]) + 1,
        distances[tuple(arcs.T)],
    )
    return {
        "sets": {"nodes": nodes, "arcs": (arcs + 1).tolist(), "goods": goods},
        "parameters": {
            "length": parameter("arcs", length, 2),
            "fixed": parameter("arcs", 40 * length + random.uniform(20, 80, len(arcs)), 0),
            "mean": parameter("goods", mean, 1),
            "origin": {"over": "goods", "values": trips[:, 0].tolist()},
            "goal": {"over": "goods", "values": trips[:, 1].tolist()},
        },
        "first_stage": {
            "objective": "sum(fixed[a] * open[a] for a in arcs)",
            "variables": _binary(open="arcs"),
        },
        "uncertainty": {"variables": {"demand": {"over": "goods", "lower": 0, "upper": "2 * mean"}}},
        "second_stage": {
            "objective": "sum(length[i, j] * flow[i, j, k] for (i, j) in arcs for k in goods) "
            "+ sum(60 * hired[k] for k in goods)",
            "variables": nonnegative(flow=["arcs", "goods"], hired="goods"),
            "constraints": {
                "room": "sum(flow[i, j, k] for k in goods) <= 80 * open[i, j] for (i, j) in arcs",
                "balance": "sum(flow[i, j, k] for (i, j) in arcs if j == n) "
                "- sum(flow[i, j, k] for (i, j) in arcs if i == n) "
                ">= (demand[k] - hired[k] if n == goal[k] else 0) "
                "for n in nodes for k in goods if n != origin[k]",
            },
        },
        "ambiguity": sampled(around(random, mean, samples, 0.3, 0, 2)),
    }


def knapsack(items: int, samples: int, seed: int) -> Document:
    """Jobs of uncertain size may cause overtime. After Kleywegt, Shapiro and Homem-de-Mello."""
    random = np.random.default_rng(seed)
    mean = random.uniform(20, 30, items).round(1)
    return {
        "sense": "max",
        "sets": {"jobs": items},
        "parameters": {
            "mean": parameter("jobs", mean, 1),
            "reward": parameter("jobs", mean * random.uniform(1, 3, items), 1),
        },
        "first_stage": {
            "objective": "sum(reward[k] * accept[k] for k in jobs)",
            "variables": _binary(accept="jobs"),
        },
        "uncertainty": {"variables": {"size": {"over": "jobs", "lower": 0, "upper": "2.5 * mean"}}},
        "second_stage": {"objective": f"-5 * max(sum(size[k] * accept[k] for k in jobs) - {10 * items}, 0)"},
        "ambiguity": sampled(around(random, mean, samples, 0.35, 0, 2.5), 10),
    }


def flexibility(size: int, seed: int) -> Document:
    """Plants are equipped to make some of the products. After Jordan and Graves."""
    random, cells = np.random.default_rng(seed), ["plants", "products"]
    every = "for i in plants for j in products"
    return {
        "sense": "max",
        "sets": {"plants": size, "products": size},
        "parameters": {
            "mean": parameter("products", random.uniform(60, 140, size), 0),
            "margin": parameter("products", random.uniform(8, 12, size), 1),
            "tooling": parameter(cells, random.uniform(15, 60, (size, size)), 0),
        },
        "first_stage": {
            "objective": f"-sum(tooling[i, j] * link[i, j] {every})",
            "variables": _binary(link=cells),
        },
        "uncertainty": {"variables": {"demand": {"over": "products", "lower": 0, "upper": "2 * mean"}}},
        "second_stage": {
            "objective": f"sum(margin[j] * make[i, j] {every})",
            "variables": nonnegative(make=cells),
            "constraints": {
                "equipped": f"make[i, j] <= 100 * link[i, j] {every}",
                "capacity": "sum(make[i, j] for j in products) <= 100 for i in plants",
                "market": "sum(make[i, j] for i in plants) <= demand[j] for j in products",
            },
        },
        "ambiguity": {"kind": "mad", "mean": "mean", "deviation": "0.3 * mean"},
    }
