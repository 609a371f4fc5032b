"""The relief-supply family of Jin Qi and Chen Yang, by the recipe in their paper's appendix."""

from typing import Any

import numpy as np

from dro_spec.arrays import Flags, Floats
from dro_spec.core.files import PathLike
from dro_spec.errors import InputError
from dro_spec.readers.generators.geography import farthest_first, medians, read_places
from dro_spec.readers.generators.parts import check_sizes, lines, parameter, seeded

# Depots, zones, and arcs into each zone.
RELIEF_SIZES = {"small": (3, 4, 2), "medium": (4, 6, 3), "large": (5, 8, 3)}
_MEAN_BASE = 15
_LOW, _HIGH, _LOW_TOTAL, _HIGH_TOTAL = 0.4, 1.6, 0.75, 1.25


def relief(
    size: str = "small",
    *,
    depots: int | None = None,
    zones: int | None = None,
    arcs_per_zone: int | None = None,
    seed: int = 0,
    samples: int = 50,
    total_rows: bool = True,
) -> dict[str, Any]:
    """A random network on the unit square. Counts that are not given are those of `size`.

    Given `zones` alone, there are half as many depots; and any custom network has three arcs a zone.
    """
    if size.lower() not in RELIEF_SIZES:
        raise InputError(f"unknown size {size!r}; choose {', '.join(RELIEF_SIZES)}, or give depots and zones")
    usual = RELIEF_SIZES[size.lower()]
    if arcs_per_zone is None:
        arcs_per_zone = usual[2] if depots is None and zones is None else 3
    if depots is None:
        depots = usual[0] if zones is None else max(usual[0], (zones + 1) // 2)
    zones = usual[1] if zones is None else zones
    check_sizes(depots=depots, zones=zones)
    random = seeded(seed)
    depot_sites, zone_sites = random.uniform(size=(depots, 2)), random.uniform(size=(zones, 2))
    base = random.uniform(10, 20, zones).round(3)
    distances = np.sqrt(((depot_sites[:, None] - zone_sites) ** 2).sum(axis=2))
    names = [f"d{number + 1}" for number in range(depots)], [f"z{number + 1}" for number in range(zones)]
    description = f"Relief supply on a random network of {depots} depots and {zones} zones, seed {seed}."
    arcs, demands = _arcs(distances, arcs_per_zone), _demands(base, samples, random, total_rows)
    return _document(description, *names, distances, arcs, base, demands, total_rows)


def daskin(
    locations: PathLike,
    *,
    depots: int = 4,
    zones: int = 6,
    arcs_per_zone: int = 3,
    seed: int = 0,
    samples: int = 50,
    total_rows: bool = True,
) -> dict[str, Any]:
    """A network on real places, from a table with the columns city, longitude, latitude and population."""
    check_sizes(depots=depots, zones=zones)
    places = read_places(locations)
    centres, sites = farthest_first(places, zones), medians(places, depots)
    served = np.bincount(places.distances[centres].argmin(axis=0), places.populations, zones)
    base = (_MEAN_BASE * served / served.mean()).round(3).clip(min=0.01)
    distances = places.distances[np.ix_(sites, centres)]
    names = [places.names[site] for site in sites], [places.names[centre] for centre in centres]
    description = (
        f"Relief supply for {len(places.names)} places, in {zones} zones with {depots} depots, seed {seed}."
    )
    arcs, demands = _arcs(distances, arcs_per_zone), _demands(base, samples, seeded(seed), total_rows)
    return _document(description, *names, distances, arcs, base, demands, total_rows)


def _arcs(distances: Floats, per_zone: int) -> Flags:
    """Joins each zone to its nearest depots, and a depot that is left without a zone to its nearest."""
    check_sizes(arcs_per_zone=per_zone)
    arcs = distances.argsort(axis=0, kind="stable").argsort(axis=0) < per_zone
    idle = np.flatnonzero(~arcs.any(axis=1))
    arcs[idle, distances[idle].argmin(axis=1)] = True
    return arcs


def _demands(base: Floats, count: int, random: np.random.Generator, total_rows: bool) -> Floats:
    check_sizes(samples=count, zones=len(base))
    draws = base * (0.5 + 0.6 * random.beta(2, 2, (count, 1)) + 0.4 * random.beta(2, 2, (count, len(base))))
    if total_rows:
        # The nearest point of the support shifts all zones alike, each as far as its bounds allow.
        # A small margin keeps it inside after rounding.
        margin, low, high = 0.001 * len(base), _LOW * base + 0.001, _HIGH * base - 0.001
        wanted = draws.sum(axis=1).clip(_LOW_TOTAL * base.sum() + margin, _HIGH_TOTAL * base.sum() - margin)
        shift, step = np.zeros((count, 1)), 2 * base.max()
        for _ in range(50):
            step /= 2
            shift[:, 0] += step * np.sign(wanted - (draws + shift).clip(low, high).sum(axis=1))
        draws = (draws + shift).clip(low, high)
    return draws.round(3)


def _document(
    description: str,
    depots: list[str],
    zones: list[str],
    distances: Floats,
    arcs: Flags,
    base: Floats,
    demands: Floats,
    total_rows: bool,
) -> dict[str, Any]:
    expected = demands.mean(axis=0).sum()
    overall = f"{_LOW_TOTAL} * total <= sum(demand[j] for j in zones) <= {_HIGH_TOTAL} * total"
    return {
        "version": 1,
        "description": description,
        "sets": {
            "depots": depots,
            "zones": zones,
            "arcs": [[depots[i], zones[j]] for i, j in np.argwhere(arcs)],
        },
        "parameters": {
            "reserve_cost": parameter("depots", np.resize([1.0, 1.1, 1.2], len(depots)), 2),
            "emergency_cost": parameter("depots", np.resize([7.0, 7.5, 8.0], len(depots)), 2),
            "outsourcing_cost": parameter("zones", np.resize([9.0, 9.75, 10.5, 11.25], len(zones)), 2),
            "shipping_cost": parameter("arcs", 0.5 + 4 * distances[arcs] / (distances.max() or 1), 4),
            "base": parameter("zones", base, 3),
            **({"total": "sum(base[j] for j in zones)"} if total_rows else {}),
        },
        "first_stage": {
            "objective": "sum(reserve_cost[i] * stock[i] for i in depots)",
            "variables": {"stock": {"over": "depots", "lower": 0, "upper": round(float(0.6 * expected), 3)}},
            "constraints": {"budget": f"sum(stock[i] for i in depots) <= {0.8 * expected:.3f}"},
        },
        "uncertainty": {
            "variables": {"demand": {"over": "zones", "lower": f"{_LOW} * base", "upper": f"{_HIGH} * base"}},
            **({"constraints": {"overall": overall}} if total_rows else {}),
        },
        "second_stage": {
            "objective": lines(
                "sum(shipping_cost[i, j] * ship[i, j] for (i, j) in arcs)",
                "+ sum(emergency_cost[i] * emergency[i] for i in depots)",
                "+ sum(outsourcing_cost[j] * outsourced[j] for j in zones)",
            ),
            "variables": {
                "ship": {"over": "arcs", "lower": 0},
                "emergency": {"over": "depots", "lower": 0},
                "outsourced": {"over": "zones", "lower": 0},
            },
            "constraints": {
                "cover": "sum(ship[i, j] for i in depots if (i, j) in arcs)"
                " + outsourced[j] >= demand[j] for j in zones",
                "supply": "sum(ship[i, j] for j in zones if (i, j) in arcs)"
                " <= stock[i] + emergency[i] for i in depots",
            },
        },
        "ambiguity": {"kind": "mad", "samples": demands.tolist()},
    }
