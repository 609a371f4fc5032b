"""Seeded draws of the field's standard problems whose numbers are made up. Each is a problem document."""

from __future__ import annotations

import numpy as np

from benchmarks.documents import Document, nonnegative, sampled
from dro_spec.readers.generators.parts import parameter


def _shares(over: str, budget: float, *names: str) -> Document:
    return {
        "variables": {name: {"over": over, "lower": 0, "upper": 1} for name in names},
        "constraints": {
            "budget": f"sum({' + '.join(f'{name}[k]' for name in names)} for k in {over}) <= {budget}"
        },
    }


def lotsizing(size: int, seed: int, samples: int = 0) -> Document:
    """After Bertsimas and de Ruiter. With samples, arcs have capacities and stock can be ordered late."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 10, (size, 2))
    arcs = [[start + 1, end + 1] for start in range(size) for end in range(size) if start != end]
    inflow = "stock[i] + sum(move[j, i] - move[i, j] for j in stores if j != i)"
    document = {
        "sets": {"stores": size, "arcs": arcs},
        "parameters": {
            "length": parameter(["stores", "stores"], np.linalg.norm(places[:, None] - places, axis=2), 4)
        },
        "first_stage": {
            "objective": f"sum({1 if samples else 20} * stock[i] for i in stores)",
            "variables": {"stock": {"over": "stores", "lower": 0, "upper": 20}},
        },
        "uncertainty": {"variables": {"demand": {"over": "stores", "lower": 0, "upper": 20}}},
        "second_stage": {
            "objective": "sum(length[i, j] * move[i, j] for (i, j) in arcs)",
            "variables": nonnegative(move="arcs"),
            "constraints": {"meet": f"{inflow}{' + late[i]' * bool(samples)} >= demand[i] for i in stores"},
        },
        "ambiguity": {"kind": "robust"},
    }
    if not samples:
        document["uncertainty"]["constraints"] = {
            "budget": f"sum(demand[i] for i in stores) <= {20 * size**0.5:.6f}"
        }
        return document
    second = document["second_stage"]
    second["objective"] += " + sum(5 * late[i] for i in stores)"
    second["variables"] |= nonnegative(late="stores")
    second["variables"]["move"]["upper"] = (
        (20 / (size - 1) / random.uniform(0.005, 1, len(arcs))).round(3).tolist()
    )
    return document | {"ambiguity": sampled(random.uniform(0, 20, (samples, size)), size / 4)}


def location(size: int, budget: int, seed: int) -> Document:
    """After Zeng and Zhao. The sites must together be able to meet the largest total demand."""
    random = np.random.default_rng(seed)
    base = random.integers(10, 501, size)
    rise, room = (base * random.uniform(0.1, 0.5, size)).round(1), random.integers(200, 701, size)
    most = round(base.sum() + np.sort(rise)[::-1][:budget].sum(), 1)
    return {
        "sets": {"sites": size, "towns": size},
        "parameters": {
            "base": parameter("towns", base, 0),
            "rise": parameter("towns", rise, 1),
            "room": parameter("sites", room * max(1, 1.2 * most / room.sum()), 0),
            "fixed": parameter("sites", random.integers(100, 1001, size), 0),
            "unit": parameter("sites", random.integers(10, 101, size), 0),
            "haul": parameter(["sites", "towns"], random.integers(1, 1001, (size, size)), 0),
        },
        "first_stage": {
            "objective": "sum(fixed[i] * open[i] + unit[i] * built[i] for i in sites)",
            "variables": {"open": {"over": "sites", "type": "binary"}, **nonnegative(built="sites")},
            "constraints": {
                "link": "built[i] <= room[i] * open[i] for i in sites",
                "enough": f"sum(built[i] for i in sites) >= {most}",
            },
        },
        "uncertainty": _shares("towns", budget, "surge"),
        "second_stage": {
            "objective": "sum(haul[i, j] * ship[i, j] for i in sites for j in towns)",
            "variables": nonnegative(ship=["sites", "towns"]),
            "constraints": {
                "supply": "sum(ship[i, j] for j in towns) <= built[i] for i in sites",
                "cover": "sum(ship[i, j] for i in sites) >= base[j] + rise[j] * surge[j] for j in towns",
            },
        },
        "ambiguity": {"kind": "robust"},
    }


def _shop(random: np.random.Generator, products: int, stocks: int, per_product: int) -> Document:
    """Stocks are bought within a budget, before the demands for products are known."""
    mean, cost = random.uniform(20, 60, products).round(1), random.uniform(0.8, 1.2, stocks)
    return {
        "sets": {"products": products, "stocks": stocks},
        "parameters": {
            "mean": parameter("products", mean, 1),
            "price": parameter("products", np.sort(random.uniform(2, 5, products))[::-1], 3),
            "cost": parameter("stocks", cost, 3),
        },
        "first_stage": {
            "objective": "sum(cost[k] * stock[k] for k in stocks)",
            "variables": nonnegative(stock="stocks"),
            "constraints": {
                "spend": f"sum(cost[k] * stock[k] for k in stocks) <= {1.05 * per_product * mean.sum():.1f}"
            },
        },
        "uncertainty": {"variables": {"demand": {"over": "products", "lower": 0, "upper": "2 * mean"}}},
        "ambiguity": {"kind": "mad", "mean": "mean", "deviation": "0.3 * mean"},
    }


def assembly(size: int, seed: int) -> Document:
    """Each product takes three of half as many components, so this is no network."""
    random = np.random.default_rng(seed)
    document = _shop(random, size, size // 2, 3)
    document["sets"]["uses"] = [
        [int(part) + 1, product + 1]
        for product in range(size)
        for part in random.choice(size // 2, 3, replace=False)
    ]
    document["second_stage"] = {
        "objective": "sum(3 * price[i] * short[i] for i in products)",
        "variables": nonnegative(short="products", make="products"),
        "constraints": {
            "parts": "sum(make[i] for i in products if (k, i) in uses) <= stock[k] for k in stocks",
            "meet": "make[i] + short[i] >= demand[i] for i in products",
        },
    }
    return document


def substitution(size: int, seed: int, samples: int = 0) -> Document:
    """A stock also serves the next two products, at a cost."""
    random = np.random.default_rng(seed)
    document = _shop(random, size, size, 1)
    pairs = np.array(
        [[stock, product] for stock in range(size) for product in range(stock, min(stock + 3, size))]
    )
    document["sets"]["serves"] = (pairs + 1).tolist()
    document["parameters"]["swap"] = parameter(
        "serves", (pairs[:, 1] - pairs[:, 0]) * random.uniform(0.2, 0.5, len(pairs)), 3
    )
    document["second_stage"] = {
        "objective": "sum(price[i] * short[i] for i in products) "
        "+ sum(swap[k, i] * give[k, i] for (k, i) in serves)",
        "variables": nonnegative(short="products", give="serves"),
        "constraints": {
            "held": "sum(give[k, i] for i in products if (k, i) in serves) <= stock[k] for k in stocks",
            "meet": "sum(give[k, i] for k in stocks if (k, i) in serves) + short[i] >= demand[i] "
            "for i in products",
        },
    }
    if samples:
        mean = np.array(document["parameters"]["mean"]["values"])
        document["ambiguity"] = sampled(
            mean * np.clip(random.normal(1, 0.3, (samples, size)), 0.01, 1.99), size
        )
    return document


def budget_items(size: int, seed: int) -> Document:
    """A newsvendor whose demands share a budget on their rises and falls."""
    return _shop(np.random.default_rng(seed), size, size, 1) | {
        "uncertainty": _shares("products", size // 5, "up", "down"),
        "second_stage": {
            "objective": "sum(price[i] * short[i] + 0.5 * left[i] for i in products)",
            "variables": nonnegative(short="products", left="products"),
            "constraints": {
                "balance": "stock[i] + short[i] - left[i] == mean[i] * (1 + 0.6 * (up[i] - down[i])) "
                "for i in products"
            },
        },
        "ambiguity": {"kind": "robust"},
    }


def appointments(size: int, seed: int, samples: int = 0) -> Document:
    """Slots for visits of uncertain length, with a cost for waiting and twice that for overtime."""
    random = np.random.default_rng(seed)
    mean, spread = random.uniform(30, 60, size).round(2), random.uniform(1, 10, size).round(2)
    ambiguity = {"kind": "mad", "mean": mean.tolist(), "deviation": (0.8 * spread).tolist()}
    if samples:
        ambiguity = sampled(
            mean + spread * np.clip(random.normal(size=(samples, size)), -2.99, 2.99), 0.1 * spread.sum()
        )
    ends = {"lower": (mean - 3 * spread).tolist(), "upper": (mean + 3 * spread).tolist()}
    return {
        "sets": {"visits": size, "starts": size + 1},
        "first_stage": {
            "variables": nonnegative(slot="visits"),
            "constraints": {
                "day": f"sum(slot[i] for i in visits) <= {mean.sum() + np.linalg.norm(spread) / 2:.2f}"
            },
        },
        "uncertainty": {"variables": {"length": {"over": "visits", **ends}}},
        "second_stage": {
            "objective": f"sum(wait[i] for i in visits) + 2 * wait[{size + 1}]",
            "variables": nonnegative(wait="starts"),
            "constraints": {"queue": "wait[i + 1] >= wait[i] + length[i] - slot[i] for i in visits"},
        },
        "ambiguity": ambiguity,
    }


def nurses(seed: int, samples: int) -> Document:
    """Whole shifts for six wards and a week; then overtime, a shared pool and an agency."""
    random, cells = np.random.default_rng(seed), ["wards", "days"]
    usual, wage = random.uniform(6, 16, 6), random.uniform(250, 320, 6)
    most = np.repeat(np.ceil(1.6 * usual + 2), 7)
    needs = np.minimum(
        random.normal(np.repeat(usual, 7), np.repeat(usual**0.5 / 1.5, 7), (samples, 42)).round().clip(0),
        most,
    )
    every = "for w in wards for d in days"
    return {
        "sets": {"wards": 6, "days": 7},
        "parameters": {
            "wage": parameter("wards", wage, 0),
            "fee": parameter("wards", wage * random.uniform(2.2, 2.6, 6), 0),
        },
        "first_stage": {
            "objective": f"sum(wage[w] * roster[w, d] {every})",
            "variables": {"roster": {"over": cells, "lower": 3, "type": "integer"}},
            "constraints": {"staff": f"sum(roster[w, d] {every}) <= {round(6.6 * usual.sum())}"},
        },
        "uncertainty": {
            "variables": {"need": {"over": cells, "lower": 0, "upper": most.reshape(6, 7).tolist()}}
        },
        "second_stage": {
            "objective": f"sum(1.5 * wage[w] * overtime[w, d] + fee[w] * agency[w, d] {every})",
            "variables": nonnegative(overtime=cells, agency=cells, pool=cells),
            "constraints": {
                "shared": "sum(pool[w, d] for w in wards) <= 3 for d in days",
                "cover": f"roster[w, d] + overtime[w, d] + agency[w, d] + pool[w, d] >= need[w, d] {every}",
                "daily": f"overtime[w, d] <= 0.2 * roster[w, d] {every}",
                "weekly": "sum(overtime[w, d] for d in days) <= 6 for w in wards",
            },
        },
        "ambiguity": sampled(needs, 5),
    }


def _storage(hours: int, power: float, capacity: float, cyclic: bool) -> tuple[Document, Document]:
    """The variables and rows of a battery that loses a tenth of what goes in."""
    limits = {"into": power, "out": power, "level": capacity}
    return {name: {"over": "hours", "lower": 0, "upper": limit} for name, limit in limits.items()}, {
        "first": f"level[1] == {f'level[{hours}] + ' * cyclic}0.9 * into[1] - out[1]",
        "carry": "level[t] == level[t - 1] + 0.9 * into[t] - out[t] for t in hours if t > 1",
    }


def battery(size: int, seed: int) -> Document:
    """A microgrid buys ahead, and the sun may dip in half of the hours."""
    random, day = np.random.default_rng(seed), 2 * np.pi * np.arange(size) / 24
    variables, rows = _storage(size, 10, 30, cyclic=True)
    balance = "ahead[t] + gas[t] + out[t] - into[t] - spill[t] + sun[t] * (1 - 0.4 * dip[t]) == load[t]"
    return {
        "sets": {"hours": size},
        "parameters": {
            "load": parameter("hours", 60 - 24 * np.cos(day - 0.5) + random.normal(0, 1.5, size), 1),
            "sun": parameter("hours", 20 + 15 * np.maximum(-np.cos(day), 0) + random.normal(0, 0.6, size), 1),
        },
        "first_stage": {
            "objective": "sum(2 * ahead[t] for t in hours)",
            "variables": {"ahead": {"over": "hours", "lower": 0, "upper": 45}},
        },
        "uncertainty": _shares("hours", size // 2, "dip"),
        "second_stage": {
            "objective": "sum(5 * gas[t] + 0.1 * out[t] for t in hours)",
            "variables": variables | nonnegative(gas="hours", spill="hours"),
            "constraints": {"balance": f"{balance} for t in hours", **rows},
        },
        "ambiguity": {"kind": "robust"},
    }


def wind_bids(seed: int, samples: int) -> Document:
    """A wind farm with a battery bids for each hour of a day, before wind and prices are known."""
    random, day = np.random.default_rng(seed), 2 * np.pi * np.arange(24) / 24
    wind = (random.normal(18, 5, (samples, 1)) + random.normal(0, 4, (samples, 24))).clip(0, 40)
    prices = (65 - 20 * np.cos(day) + random.normal(0, 12, (samples, 24))).clip(-20, 180)
    variables, rows = _storage(24, 10, 40, cyclic=False)
    return {
        "sense": "max",
        "sets": {"hours": 24},
        "first_stage": {"variables": {"bid": {"over": "hours", "lower": 0, "upper": 50}}},
        "uncertainty": {
            "variables": {
                "wind": {"over": "hours", "lower": 0, "upper": 40},
                "price": {"over": "hours", "lower": -20, "upper": 180},
            }
        },
        "second_stage": {
            "objective": "sum(price[t] * bid[t] - 150 * short[t] + 10 * spare[t] for t in hours)",
            "variables": variables | nonnegative(short="hours", spare="hours"),
            "constraints": {
                "balance": "wind[t] + out[t] - into[t] + short[t] - spare[t] == bid[t] for t in hours",
                **rows,
            },
        },
        "ambiguity": sampled(np.hstack([wind, prices]), 10),
    }


def long_horizon(size: int, seed: int) -> Document:
    """A battery is sized for many hours of a load whose scale is the one uncertain value."""
    random, day = np.random.default_rng(seed), 2 * np.pi * np.arange(size) / 24
    return {
        "sets": {"hours": size},
        "parameters": {"load": parameter("hours", 9 + 5 * np.sin(day) + random.normal(0, 1, size), 3)},
        "first_stage": {"objective": f"{size / 50} * capacity", "variables": {"capacity": {"lower": 0}}},
        "uncertainty": {"variables": {"scale": {"lower": 0.9, "upper": 1.2}}},
        "second_stage": {
            "objective": "sum(buy[t] for t in hours)",
            "variables": nonnegative(level="hours", buy="hours"),
            "constraints": {
                "full": "level[t] <= capacity for t in hours",
                "first": "level[1] <= buy[1] + 10 - scale * load[1]",
                "carry": "level[t] <= level[t - 1] + buy[t] + 10 - scale * load[t] for t in hours if t > 1",
            },
        },
        "ambiguity": {"kind": "robust"},
    }


def budget_abs(size: int, seed: int) -> Document:
    """`budget_items`, typed with `abs`."""
    document = budget_items(size, seed)
    rows = document["second_stage"]["constraints"]
    rows["balance"] = rows["balance"].replace("(up[i] - down[i])", "error[i]")
    budget = {"budget": f"sum(abs(error[i]) for i in products) <= {size // 5}"}
    errors = {"error": {"over": "products", "lower": -1, "upper": 1}}
    return document | {"uncertainty": {"variables": errors, "constraints": budget}}


def outages(size: int, seed: int) -> Document:
    """Lines from plants to towns, any two of which may fail."""
    random, plants, towns = np.random.default_rng(seed), size // 10, size // 4
    lines = [
        [town + 1, int(own) + 1] for town in range(towns) for own in random.choice(plants, 4, replace=False)
    ]
    return {
        "sets": {"plants": plants, "towns": towns, "lines": lines},
        "parameters": {
            "load": {"over": "towns", "values": random.uniform(20, 80, towns).round(1).tolist()},
            "loss": {"over": "lines", "values": random.uniform(0.1, 1, len(lines)).round(2).tolist()},
        },
        "first_stage": {
            "objective": "sum(2 * power[p] for p in plants)",
            "variables": nonnegative(power="plants"),
        },
        "uncertainty": {
            "variables": {"down": {"over": "lines", "type": "binary"}},
            "constraints": {"at_once": "sum(down[line] for line in lines) <= 2"},
        },
        "second_stage": {
            "objective": "sum(loss[line] * flow[line] for line in lines) "
            "+ sum(20 * unserved[t] for t in towns)",
            "variables": nonnegative(flow="lines", unserved="towns"),
            "constraints": {
                "rating": "flow[t, p] <= 0.45 * load[t] * (1 - down[t, p]) for (t, p) in lines",
                "supply": "sum(flow[t, p] for t in towns if (t, p) in lines) <= power[p] for p in plants",
                "serve": "sum(flow[t, p] for p in plants if (t, p) in lines) + unserved[t] >= load[t] "
                "for t in towns",
            },
        },
        "ambiguity": {"kind": "robust"},
    }
