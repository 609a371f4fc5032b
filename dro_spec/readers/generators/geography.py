"""Choosing zones and depots among real places."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.core.files import PathLike
from dro_spec.core.logs import logger
from dro_spec.core.tuning import readers as tuning
from dro_spec.errors import InputError
from dro_spec.tables import TableOptions, open_table

log = logger(__name__)

_COLUMNS = [
    ("city", "name", "place"),
    ("longitude", "lon", "lng"),
    ("latitude", "lat"),
    ("population", "demand", "weight"),
]
_MOST_PLACES = 5000


@dataclass(frozen=True)
class Places:
    names: list[str]
    populations: Floats
    distances: Floats  # along great circles, in radians


def read_places(path: PathLike) -> Places:
    with open_table(path, _COLUMNS, TableOptions()) as table:
        rows = table.all_rows()
    if not 0 < len(rows) <= _MOST_PLACES:
        raise InputError(f"{table.label} has {len(rows)} places; it needs from 1 to {_MOST_PLACES:,}")
    names, values = table.texts(rows, table.positions[0]), table.numbers(rows, table.positions[1:])
    rules = ("a longitude lies within ±360", "a latitude lies within ±90", "a population is positive")
    for row, column in np.argwhere(np.c_[abs(values[:, :2]) > [360, 90], values[:, 2] <= 0]):
        where = table.where(rows[row][0], table.positions[column + 1])
        raise InputError(f"{where}: {rules[column]}, but this is {values[row, column]:g}")
    uses = Counter(names)
    names = [name if uses[name] == 1 else f"{name} ({row})" for name, (row, _) in zip(names, rows)]
    east, north = np.radians(values[:, :2].T)
    haversine = np.sin((north[:, None] - north) / 2) ** 2
    haversine += np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    return Places(names, values[:, 2], 2 * np.arcsin(np.sqrt(haversine.clip(0, 1))))


def farthest_first(places: Places, count: int) -> Indices:
    """Picks the most populous place, then each time that with most population × distance to those picked."""
    chosen = [int(places.populations.argmax())]
    while len(chosen) < count:
        scores = places.populations * places.distances[chosen].min(axis=0)
        if not scores.any():
            raise InputError(f"{count} zones are asked for, but there are only {len(chosen)} distinct places")
        chosen.append(int(scores.argmax()))
    return np.array(chosen)


def medians(places: Places, count: int) -> Indices:
    """Solves the p-median problem: exactly if the choices are few, and otherwise by swaps."""
    weighted, size = places.distances * places.populations, len(places.names)
    if count > size:
        raise InputError(f"{count} depots are asked for, but there are only {size} places")
    if math.comb(size, count) * count * size > tuning.EXHAUSTIVE_DISTANCES:
        log.info("Choosing the depots by swaps, because there are too many choices to try them all.")
        return _swapped_medians(weighted, count)
    choices, best = itertools.combinations(range(size), count), (math.inf, tuple(range(count)))
    while batch := list(itertools.islice(choices, 1 + tuning.DISTANCES_PER_BATCH // (count * size))):
        costs = weighted[np.array(batch)].min(axis=1).sum(axis=1)
        best = min(best, (float(costs.min()), batch[costs.argmin()]))
    return np.array(best[1])


def _swapped_medians(weighted: Floats, count: int) -> Indices:
    def best_addition(kept: list[int]) -> tuple[int, Floats]:
        costs = np.minimum(weighted, weighted[kept].min(axis=0, initial=np.inf)).sum(axis=1)
        costs[kept] = np.inf
        return int(costs.argmin()), costs

    chosen: list[int] = []
    while len(chosen) < count:
        chosen.append(best_addition(chosen)[0])
    unchanged = 0
    while unchanged < count:
        dropped = chosen.pop(0)
        added, costs = best_addition(chosen)
        improves = costs[added] < costs[dropped]
        chosen.append(added if improves else dropped)
        unchanged = 0 if improves else unchanged + 1
    return np.sort(chosen)
