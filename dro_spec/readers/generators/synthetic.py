"""Two families that stress size: many dual vertices, and many independent items."""

from typing import Any

from dro_spec.readers.generators.parts import check_sizes, lines, parameter, seeded


def simplices(
    *, groups: int = 5, options: int = 4, factors: int = 12, levers: int = 3, seed: int = 0
) -> dict[str, Any]:
    """Each group loses the worst of its options, so the dual has options ** groups vertices."""
    check_sizes(groups=groups, options=options, factors=factors)
    check_sizes(groups=groups, options=options, levers=levers)
    random = seeded(seed)
    return {
        "version": 1,
        "description": f"A product of {groups} simplices with {options} corners each, seed {seed}.",
        "sets": {"groups": groups, "options": options, "factors": factors, "linking": levers},
        "parameters": {
            "exposure": parameter(
                ["groups", "options", "factors"], random.normal(size=(groups, options, factors)), 2
            ),
            "relief": parameter(
                ["groups", "options", "linking"], random.uniform(size=(groups, options, levers)), 2
            ),
            "offset": parameter(["groups", "options"], random.uniform(4, 6, (groups, options)), 2),
        },
        "first_stage": {
            "objective": f"sum({groups / 2:g} * effort[l] for l in linking)",
            "variables": {"effort": {"over": "linking", "lower": 0, "upper": 5}},
        },
        "uncertainty": {"variables": {"shock": {"over": "factors", "lower": -1, "upper": 1}}},
        "second_stage": {
            "objective": "sum(loss[g] for g in groups)",
            "variables": {"loss": {"over": "groups"}},
            "constraints": {
                "worst": lines(
                    "loss[g] >= offset[g, o] + sum(exposure[g, o, f] * shock[f] for f in factors)",
                    "- sum(relief[g, o, l] * effort[l] for l in linking) for g in groups for o in options",
                )
            },
        },
        "ambiguity": {"kind": "mad", "mean": 0, "deviation": 0.4},
    }


def newsvendor(*, items: int = 100, seed: int = 0) -> dict[str, Any]:
    """Items that share nothing but a budget, which is 5% above the cost of their usual demand."""
    check_sizes(items=items)
    random = seeded(seed)
    usual, cost = random.uniform(20, 200, items).round(1), random.uniform(1, 5, items).round(2)
    spending = "sum(cost[k] * order[k] for k in items)"
    return {
        "version": 1,
        "description": f"A newsvendor with {items} items and one budget, seed {seed}.",
        "sets": {"items": items},
        "parameters": {
            "usual": parameter("items", usual, 1),
            "cost": parameter("items", cost, 2),
            "penalty": parameter("items", cost * random.uniform(1.5, 9, items), 2),
        },
        "first_stage": {
            "objective": spending,
            "variables": {"order": {"over": "items", "lower": 0}},
            "constraints": {"budget": f"{spending} <= {1.05 * (cost * usual).sum():.0f}"},
        },
        "uncertainty": {
            "variables": {"demand": {"over": "items", "lower": "0.3 * usual", "upper": "2 * usual"}}
        },
        "second_stage": {
            "objective": "sum(penalty[k] * short[k] + 0.2 * left[k] for k in items)",
            "variables": {"short": {"over": "items", "lower": 0}, "left": {"over": "items", "lower": 0}},
            "constraints": {"balance": "order[k] + short[k] - left[k] == demand[k] for k in items"},
        },
        "ambiguity": {"kind": "mad", "mean": "usual", "deviation": "0.35 * usual"},
    }
