"""Cuts the support into cells on which every feature is a sum of functions of one coordinate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, with_one
from dro_spec.core.tolerances import THIN_CELL
from dro_spec.methods.decision_rules.features import inputs_of
from dro_spec.methods.settings import Settings
from dro_spec.model.polytope import Polytope, lowest_point
from dro_spec.readers.compiler.features import Affine, Combination, Feature


@dataclass(frozen=True, eq=False)
class Cell:
    shape: Polytope
    features: Sequence[Feature]  # as they are on this cell
    knots: Sequence[Floats]  # for each coordinate, where a feature of it alone may bend


class _Bends(Exception):
    """A feature bends where this affine function changes sign."""


def _lowest(function: Floats, shape: Polytope, settings: Settings) -> float:
    slopes = function[1:]
    point = np.where(slopes > 0, shape.lower, shape.upper)
    if not shape.is_box and with_one(point) @ function < 0:
        point = lowest_point(shape.program(settings.backend), slopes)
    return float(with_one(point) @ function)


def _affine_on(feature: Feature, shape: Polytope, settings: Settings) -> Floats:
    if isinstance(feature, Affine):
        return np.append(feature.constant, feature.coefficients)
    parts = [_affine_on(part, shape, settings) for part in feature.parts]
    if isinstance(feature, Combination):
        return np.array(feature.weights) @ parts
    largest = parts[0]
    for part in parts[1:]:
        lead = (largest - part) / (np.abs(largest - part)[1:].sum() or 1.0)
        if _lowest(lead, shape, settings) < -THIN_CELL:
            if _lowest(-lead, shape, settings) < -THIN_CELL:
                raise _Bends(lead)
            largest = part
    return largest


def _where(shape: Polytope, function: Floats) -> Polytope:
    """The part where the function is at least zero; still a box if it reads one coordinate."""
    (used,) = function[1:].nonzero()
    if len(used) > 1:
        return shape.cut(function[None])
    bound = (shape.lower if function[1 + used[0]] > 0 else shape.upper).copy()
    bound[used] = -function[0] / function[1 + used]
    return replace(shape, lower=bound) if function[1 + used[0]] > 0 else replace(shape, upper=bound)


def _split(
    shape: Polytope, features: Sequence[Feature], most: int, settings: Settings
) -> list[tuple[Polytope, list[Floats]]] | None:
    """Pieces of the shape with each feature's affine form there, or None if there are more than `most`."""
    pending: list[tuple[Polytope, list[Floats]]] = [(shape, [])]
    done = []
    while pending:
        settings.deadline.check()
        shape, known = pending.pop()
        try:
            for feature in features[len(known) :]:
                known.append(_affine_on(feature, shape, settings))
            done.append((shape, known))
        except _Bends as bend:
            pending += [(_where(shape, sign * bend.args[0]), list(known)) for sign in (1, -1)]
        if len(done) + len(pending) > max(most, 1):
            return None
    return done


def knots_of(shape: Polytope, features: Sequence[Feature], settings: Settings) -> list[Floats]:
    """For each coordinate, where the features of it alone bend inside the shape's box."""
    box = Polytope.box(shape.lower, shape.upper)
    knots: list[list[float]] = [[] for _ in range(shape.size)]
    for feature in features:
        (used,) = inputs_of(feature).nonzero()
        if len(used) == 1 and not isinstance(feature, Affine):
            pieces = _split(box, [feature], 10**9, settings) or []
            knots[used[0]] += [piece.lower[used[0]] for piece, _ in pieces]
    return [np.setdiff1d(values, [low]) for values, low in zip(knots, shape.lower)]


def cells_of(
    shape: Polytope, features: Sequence[Feature], most: int, settings: Settings, flatten: bool
) -> list[Cell] | None:
    """None if more than `most` are needed. With `flatten`, every feature is affine on every cell."""
    chosen = [index for index, feature in enumerate(features) if flatten or inputs_of(feature).sum() > 1]
    pieces = _split(shape, [features[index] for index in chosen], most, settings)
    if pieces is None:
        return None
    cells = []
    for piece, functions in pieces:
        local = list(features)
        for index, function in zip(chosen, functions):
            local[index] = Affine(function[0], function[1:])
        cells.append(Cell(piece, local, knots_of(piece, local, settings)))
    return cells


def point_cell(point: Floats, features: Sequence[Feature]) -> Cell:
    shape = Polytope.box(point, point)
    return Cell(shape, features, [np.zeros(0)] * len(point))
