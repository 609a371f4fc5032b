"""Seeded draws of ordinary models without integer decisions. Each is a problem document."""

from __future__ import annotations

import numpy as np

from benchmarks.documents import Document, around, nonnegative, sampled
from dro_spec.readers.generators.parts import parameter


def blending(crudes: int, products: int, seed: int) -> Document:
    """Crudes are contracted, and a dense table of yields turns them into products."""
    random = np.random.default_rng(seed)
    return {
        "sets": {"crudes": crudes, "products": products},
        "parameters": {
            "yields": parameter(["crudes", "products"], random.dirichlet(np.ones(products), crudes), 4),
            "mean": parameter("products", random.uniform(30, 90, products), 1),
            "cost": parameter("crudes", random.uniform(40, 50, crudes), 1),
            "price": parameter("products", random.uniform(70, 100, products), 1),
        },
        "first_stage": {
            "objective": "sum(cost[k] * contract[k] for k in crudes)",
            "variables": nonnegative(contract="crudes"),
        },
        "uncertainty": {
            "variables": {"demand": {"over": "products", "lower": "0.6 * mean", "upper": "1.5 * mean"}}
        },
        "second_stage": {
            "objective": "sum(5 * refine[k] + 1.3 * cost[k] * extra[k] for k in crudes) "
            "+ sum(price[j] * bought[j] for j in products)",
            "variables": nonnegative(refine="crudes", extra="crudes", bought="products"),
            "constraints": {
                "held": "refine[k] - extra[k] <= contract[k] for k in crudes",
                "cover": "bought[j] + sum(yields[k, j] * refine[k] for k in crudes) >= demand[j] "
                "for j in products",
            },
        },
        "ambiguity": {"kind": "mad", "mean": "mean", "deviation": "0.12 * mean"},
    }


def crashing(rows: int, columns: int, seed: int) -> Document:
    """Money shortens the activities of a project on a grid. After Chen, Sim and Sun."""
    random, grid = np.random.default_rng(seed), 1 + np.arange(rows * columns).reshape(rows, columns)
    arcs = np.vstack([np.column_stack([own[:-1].ravel(), own[1:].ravel()]) for own in (grid, grid.T)])
    return {
        "sets": {"events": grid.size, "arcs": arcs.tolist()},
        "parameters": {
            "usual": parameter("arcs", random.uniform(3, 9, len(arcs)), 2),
            "cost": parameter("arcs", random.uniform(0.5, 1.5, len(arcs)), 2),
        },
        "first_stage": {
            "variables": {"cut": {"over": "arcs", "lower": 0, "upper": 0.5}},
            "constraints": {"spend": f"sum(cost[a] * cut[a] for a in arcs) <= {len(arcs) / 8}"},
        },
        "uncertainty": {"variables": {"factor": {"over": "arcs", "lower": 0.6, "upper": 2}}},
        "second_stage": {
            "objective": f"time[{grid.size}]",
            "variables": nonnegative(time="events"),
            "constraints": {
                "order": "time[j] >= time[i] + usual[i, j] * factor[i, j] * (1 - cut[i, j]) "
                "for (i, j) in arcs"
            },
        },
        "ambiguity": {
            "kind": "mad",
            "mean": 1,
            "deviation": random.uniform(0.1, 0.25, len(arcs)).round(3).tolist(),
        },
    }


def shop(items: int, samples: int, seed: int) -> Document:
    """A newsvendor whose items share a purchasing budget."""
    random = np.random.default_rng(seed)
    mean, cost = random.uniform(20, 100, items).round(1), random.uniform(1, 4, items).round(2)
    return {
        "sets": {"items": items},
        "parameters": {
            "mean": parameter("items", mean, 1),
            "cost": parameter("items", cost, 2),
            "price": parameter("items", cost * random.uniform(1.8, 4, items), 2),
        },
        "first_stage": {
            "objective": "sum(cost[k] * stock[k] for k in items)",
            "variables": nonnegative(stock="items"),
            "constraints": {"spend": f"sum(cost[k] * stock[k] for k in items) <= {cost @ mean:.0f}"},
        },
        "uncertainty": {"variables": {"demand": {"over": "items", "lower": 0, "upper": "3 * mean"}}},
        "second_stage": {"objective": "sum(price[k] * max(demand[k] - stock[k], 0) for k in items)"},
        "ambiguity": sampled(around(random, mean, samples, 0.3, 0, 3), 20),
    }


def portfolio(assets: int, samples: int, seed: int) -> Document:
    """The mean and CVaR of a loss, after Mohajerin Esfahani and Kuhn."""
    random, rank = np.random.default_rng(seed), np.arange(1, assets + 1) * 10 / assets
    returns = random.normal(0, 0.02, (samples, 1)) + random.normal(
        0.03 * rank, 0.025 * rank, (samples, assets)
    )
    return {
        "sets": {"assets": assets},
        "first_stage": {
            "variables": nonnegative(share="assets"),
            "constraints": {"invested": "sum(share[k] for k in assets) == 1"},
        },
        "uncertainty": {"variables": {"gain": {"over": "assets", "lower": -1, "upper": 2}}},
        "second_stage": {"objective": "-sum(gain[k] * share[k] for k in assets)"},
        "ambiguity": sampled(returns.clip(-0.99, 1.99), 0.01),
        "risk": {"tail": 0.2, "weight": 0.9},
    }


def production(products: int, weeks: int, seed: int, samples: int = 0) -> Document:
    """Hours of three machines are booked, and products then share them. Without samples the kind is `mad`."""
    random, cells = np.random.default_rng(seed), ["products", "weeks"]
    season = 1 + 0.3 * np.sin(np.arange(weeks) / 2 + random.uniform(0, 6, (products, 1)))
    mean, every = (
        (random.uniform(20, 70, (products, 1)) * season).round(1),
        "for k in products for t in weeks",
    )
    ambiguity = {"kind": "mad", "mean": "mean", "deviation": "0.15 * mean"}
    return {
        "sets": {"products": products, "weeks": weeks, "machines": 3},
        "parameters": {
            "mean": parameter(cells, mean, 1),
            "takes": parameter(
                ["products", "machines"], random.uniform(-0.4, 1.5, (products, 3)).clip(0.05), 2
            ),
            "price": parameter("products", random.uniform(15, 40, products), 1),
        },
        "first_stage": {
            "objective": "sum((2 + 0.4 * m) * hours[m, t] for m in machines for t in weeks)",
            "variables": nonnegative(hours=["machines", "weeks"]),
        },
        "uncertainty": {
            "variables": {"demand": {"over": cells, "lower": "0.4 * mean", "upper": "1.7 * mean"}}
        },
        "second_stage": {
            "objective": f"sum(0.6 * stock[k, t] + price[k] * lost[k, t] {every})",
            "variables": nonnegative(make=cells, stock=cells, lost=cells),
            "constraints": {
                "booked": "sum(takes[k, m] * make[k, t] for k in products) <= hours[m, t] "
                "for m in machines for t in weeks",
                "balance": "(stock[k, t - 1] if t > 1 else 0) + make[k, t] + lost[k, t] - stock[k, t] "
                f"== demand[k, t] {every}",
            },
        },
        "ambiguity": sampled(around(random, mean, samples, 0.15, 0.4, 1.7), 50) if samples else ambiguity,
    }


def campus(samples: int, seed: int) -> Document:
    """A site with a battery buys power a day ahead, and pays for its peak of late purchases."""
    random, day = np.random.default_rng(seed), np.cos((np.arange(24) - 3) * np.pi / 12)
    limits = {"into": 15, "out": 15, "level": 60}
    return {
        "sets": {"hours": 24},
        "parameters": {"price": parameter("hours", 40 - 24 * day + random.normal(0, 2, 24), 1)},
        "first_stage": {
            "objective": "sum(price[t] * ahead[t] for t in hours)",
            "variables": nonnegative(ahead="hours"),
        },
        "uncertainty": {"variables": {"load": {"over": "hours", "lower": 10, "upper": 115}}},
        "second_stage": {
            "objective": "sum(price[t] * (2.2 * late[t] - 0.4 * sold[t]) for t in hours) "
            "+ 150 * max(late[t] for t in hours)",
            "variables": nonnegative(late="hours", sold="hours")
            | {name: {"over": "hours", "lower": 0, "upper": limit} for name, limit in limits.items()},
            "constraints": {
                "balance": "ahead[t] + late[t] + out[t] == load[t] + sold[t] + into[t] for t in hours",
                "carry": "level[t] == level[t - 1 if t > 1 else 24] + 0.85 * into[t] - out[t] for t in hours",
            },
        },
        "ambiguity": sampled((around(random, 60 - 20 * day, samples, 0.1, 0.3, 1.4)), 12),
    }


def vehicles(stations: int, seed: int, samples: int = 0, factors: int = 0) -> Document:
    """Vehicles are placed, and then moved to near stations. Demand is sampled, or driven by a few factors."""
    random = np.random.default_rng(seed)
    places, mean = random.uniform(0, 10, (stations, 2)), random.uniform(10, 40, stations).round(1)
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    arcs = np.array([(node, other) for node in range(stations) for other in distances[node].argsort()[1:5]])
    demand = "mean[n] * (1 + sum(loading[n, f] * factor[f] for f in factors))" if factors else "demand[n]"
    document = {
        "sets": {"stations": stations, "arcs": (arcs + 1).tolist()},
        "parameters": {
            "mean": parameter("stations", mean, 1),
            "trip": parameter("arcs", 0.5 + distances[tuple(arcs.T)], 2),
        },
        "first_stage": {
            "objective": "sum(4 * fleet[n] for n in stations)",
            "variables": nonnegative(fleet="stations"),
        },
        "second_stage": {
            "objective": "sum(trip[a] * move[a] for a in arcs) + sum(18 * refused[n] for n in stations)",
            "variables": nonnegative(move="arcs", refused="stations"),
            "constraints": {
                "cover": "fleet[n] + refused[n] + sum(move[i, j] for (i, j) in arcs if j == n) "
                f">= {demand} + sum(move[i, j] for (i, j) in arcs if i == n) for n in stations"
            },
        },
    }
    if not factors:
        return document | {
            "uncertainty": {"variables": {"demand": {"over": "stations", "lower": 0, "upper": "2.2 * mean"}}},
            "ambiguity": sampled(around(random, mean, samples, 0.3, 0, 2.2), 15),
        }
    document["sets"]["factors"] = factors
    loading = random.normal(0, 0.15, (stations, factors))
    document["parameters"]["loading"] = parameter(["stations", "factors"], loading, 3)
    return document | {
        "uncertainty": {"variables": {"factor": {"over": "factors", "lower": -1, "upper": 1}}},
        "ambiguity": {"kind": "mad", "mean": 0, "deviation": 0.4},
    }


def call_centre(skills: int, samples: int, seed: int) -> Document:
    """Pools of agents, each with up to three skills, are staffed for a day. After Harrison and Zeevi."""
    random, pools = np.random.default_rng(seed), 2 * skills
    links = [
        [pool + 1, int(own) + 1]
        for pool in range(pools)
        for own in random.choice(skills, 1 + pool % 3, False)
    ]
    mean = random.uniform(40, 160, (skills, 1)) * (
        1 + 0.4 * np.sin(np.arange(4) + random.uniform(0, 6, (skills, 1)))
    )
    cells = ["skills", "shifts"]
    return {
        "sets": {"skills": skills, "pools": pools, "shifts": 4, "links": links},
        "parameters": {
            "mean": parameter(cells, mean, 1),
            "wage": parameter("pools", 100 + 12 * (np.arange(pools) % 3) + random.uniform(0, 10, pools), 0),
            "rate": parameter("links", random.uniform(6, 12, len(links)), 1),
            "worth": parameter("skills", random.uniform(6, 15, skills), 1),
        },
        "first_stage": {
            "objective": "sum(wage[p] * agents[p] for p in pools)",
            "variables": nonnegative(agents="pools"),
        },
        "uncertainty": {"variables": {"calls": {"over": cells, "lower": 0, "upper": "2.5 * mean"}}},
        "second_stage": {
            "objective": "sum(worth[k] * dropped[k, t] for k in skills for t in shifts)",
            "variables": nonnegative(busy=["links", "shifts"], dropped=cells),
            "constraints": {
                "staffed": "sum(busy[p, k, t] for k in skills if (p, k) in links) <= agents[p] "
                "for p in pools for t in shifts",
                "answered": "sum(rate[p, k] * busy[p, k, t] for p in pools if (p, k) in links) "
                "+ dropped[k, t] >= calls[k, t] for k in skills for t in shifts",
            },
        },
        "ambiguity": sampled(around(random, mean, samples, 0.25, 0, 2.5), 20) | {"order": "inf"},
    }


def base_stock(weeks: int, seed: int) -> Document:
    """Orders are fixed ahead, with a budget on the errors up to each week. After Bertsimas and Thiele."""
    random = np.random.default_rng(seed)
    mean = 100 + 30 * np.sin(np.arange(weeks) / 2) + random.normal(0, 8, weeks)
    return {
        "sets": {"weeks": weeks},
        "parameters": {
            "mean": parameter("weeks", mean, 1),
            "swing": parameter("weeks", mean * random.uniform(0.2, 0.5, weeks), 1),
            "budget": parameter("weeks", 1.2 * np.sqrt(np.arange(1, weeks + 1)), 2),
        },
        "first_stage": {"objective": "sum(order[t] for t in weeks)", "variables": nonnegative(order="weeks")},
        "uncertainty": {
            "variables": {"error": {"over": "weeks", "lower": -1, "upper": 1}},
            "constraints": {
                "so_far": "sum(abs(error[s]) for s in weeks if s <= t) <= budget[t] for t in weeks"
            },
        },
        "second_stage": {
            "objective": "sum(0.2 * max(stock[t], 0) + 1.5 * max(-stock[t], 0) + 2.5 * rush[t] "
            "for t in weeks)",
            "variables": {"stock": {"over": "weeks"}, "rush": {"over": "weeks", "lower": 0, "upper": 20}},
            "constraints": {
                "balance": "stock[t] == (stock[t - 1] if t > 1 else 0) + order[t] + rush[t] "
                "- mean[t] - swing[t] * error[t] for t in weeks"
            },
        },
        "ambiguity": {"kind": "robust"},
    }
