"""The finitely many points that a worst case can need, in fractions.

The cost of the best reaction is convex in the point. So on a cell of the support where the ambiguity set's
distance is linear, spreading a distribution onto the cell's vertices keeps it admissible and lowers no cost.
"""

from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from tests.numerics.model import dot, fractions


class Adversary(NamedTuple):
    """Spreads each group's weight over its points, so that the mean of each moment meets its limit."""

    weights: list
    groups: list  # each a dict from a point to its moments
    limits: list  # pairs of a number and whether the mean must equal it, rather than not exceed it


def adversary(model):
    ambiguity, count = model.ambiguity, len(model.uncertain)
    if ambiguity["kind"] == "robust":
        return Adversary([1], [dict.fromkeys(vertices(model), ())], [])
    if ambiguity["kind"] == "mad":
        mean = fractions(ambiguity["mean"])
        points = vertices(model, [(_axis(index, count), mean[index]) for index in range(count)])
        group = {point: (*point, *_distances(point, mean)) for point in points}
        deviations = [(deviation, False) for deviation in fractions(ambiguity["deviation"])]
        return Adversary([1], [group], [(value, True) for value in mean] + deviations)
    samples = [fractions(sample) for sample in ambiguity["samples"]]
    given = fractions(ambiguity.get("weights", [1] * len(samples)))
    weights = [weight / sum(given) for weight in given]
    if ambiguity["kind"] == "empirical":
        return Adversary(weights, [{sample: ()} for sample in samples], [])
    norm = {"1": sum, "inf": max}[str(ambiguity.get("norm", 1))]
    normals = [_axis(index, count) for index in range(count)]
    if norm is max and count > 1:
        normals = [
            tuple(left + sign * right for left, right in zip(*pair))
            for pair in combinations(normals, 2)
            for sign in (1, -1)
        ]
    groups = []
    for sample in samples:
        points = vertices(model, [(normal, dot(normal, sample)) for normal in normals])
        groups.append({point: (norm(_distances(point, sample)),) for point in points})
    return Adversary(weights, groups, [(Fraction(ambiguity["radius"]), False)])


def vertices(model, creases=()):
    """The vertices of the cells into which planes, each a normal and a level, cut the support."""
    count = len(model.uncertain)
    planes = [*creases, *((row.point, -row.constant) for row in model.support_rows)]
    for index, variable in enumerate(model.uncertain):
        planes += [(_axis(index, count), Fraction(bound)) for bound in (variable.lower, variable.upper)]
    crossings = dict.fromkeys(map(_crossing, combinations(planes, count)))
    return [point for point in crossings if point and in_support(model, point)]


def in_support(model, point):
    within = all(variable.lower <= value <= variable.upper for variable, value in zip(model.uncertain, point))
    return within and not any(row.miss(point=point)[0] for row in model.support_rows)


def _axis(index, count):
    return tuple(int(other == index) for other in range(count))


def _distances(point, centre):
    return [abs(value - middle) for value, middle in zip(point, centre)]


def _crossing(planes):
    remaining, solved = [[*normal, level] for normal, level in planes], []
    for column in range(len(planes)):
        pivot = next((row for row in remaining if row[column]), None)
        if pivot is None:
            return None
        remaining.remove(pivot)
        if pivot[column] != 1:
            pivot = [Fraction(entry) / pivot[column] for entry in pivot]
        for row in solved + remaining:
            if factor := row[column]:
                row[:] = [entry - factor * other for entry, other in zip(row, pivot)]
        solved.append(pivot)
    return tuple(Fraction(row[-1]) for row in solved)
