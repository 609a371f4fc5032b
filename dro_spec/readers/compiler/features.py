"""Features of decision rules: affine functions of the uncertain values under max, min and abs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.errors import InputError
from dro_spec.readers.compiler import constants
from dro_spec.readers.compiler.faults import TooLarge
from dro_spec.readers.compiler.scope import Scope, Symbols
from dro_spec.readers.compiler.sets import flat_name
from dro_spec.readers.spec import syntax
from dro_spec.readers.spec.origin import caret
from dro_spec.readers.spec.parser import parse
from dro_spec.readers.spec.syntax import ExpressionError, Node
from dro_spec.tables import suggestion
from dro_spec.tables.members import name_finder


@dataclass(frozen=True, eq=False)
class Affine:
    constant: float
    coefficients: Floats

    def evaluate(self, points: Floats) -> Floats:
        return points @ self.coefficients + self.constant


@dataclass(frozen=True, eq=False)
class Maximum:
    parts: tuple[Feature, ...]

    def evaluate(self, points: Floats) -> Floats:
        return np.max([part.evaluate(points) for part in self.parts], axis=0)


@dataclass(frozen=True, eq=False)
class Combination:
    """A weighted sum of maxima and at most one affine part."""

    weights: tuple[float, ...]
    parts: tuple[Feature, ...]

    def evaluate(self, points: Floats) -> Floats:
        return np.sum(
            [weight * part.evaluate(points) for weight, part in zip(self.weights, self.parts)], axis=0
        )


Feature = Affine | Maximum | Combination


def parse_feature(text: str, uncertain_names: Sequence[str]) -> Feature:
    """Uncertain values go by their flat names, such as `demand[north]`; members may also be quoted."""
    try:
        with np.errstate(all="ignore"):
            return _feature(parse(text), list(uncertain_names))
    except (ExpressionError, TooLarge) as error:
        raise InputError(f"feature: {error.message}{caret(text, error.at or 0)}") from None


def _combined(terms: Sequence[tuple[float, Feature]], size: int, at: int) -> Feature:
    flat: list[tuple[float, Feature]] = []
    for weight, part in terms:
        inner = zip(part.weights, part.parts) if isinstance(part, Combination) else [(1.0, part)]
        flat += [(weight * factor, leaf) for factor, leaf in inner]
    affine = [(weight, part) for weight, part in flat if isinstance(part, Affine)]
    total = Affine(
        float(sum(weight * part.constant for weight, part in affine)),
        sum((weight * part.coefficients for weight, part in affine), np.zeros(size)),
    )
    kept: list[tuple[float, Feature]] = [
        (weight, part) for weight, part in flat if weight and not isinstance(part, Affine)
    ]
    if not np.isfinite([total.constant, *total.coefficients, *(weight for weight, _ in kept)]).all():
        raise ExpressionError("the result is too large; the limit is about 1e308", at)
    if total.constant or total.coefficients.any() or not kept:
        kept.append((1.0, total))
    return kept[0][1] if len(kept) == 1 and kept[0][0] == 1 else Combination(*zip(*kept))


def _constant(node: Node) -> float:
    return constants.number(node, Scope(Symbols()))([None])


def _member(node: Node) -> str | float:
    if isinstance(node, syntax.Name):
        return node.name
    return node.text if isinstance(node, syntax.Quoted) else _constant(node)


def _uncertain_value(node: syntax.Name | syntax.Subscript, names: list[str]) -> Affine:
    name = flat_name(node.name, list(map(_member, node.children())))
    if (found := name_finder(names)(name)) is None:
        raise node.error(f"{name!r} is not an uncertain value{suggestion(name, names)}")
    return Affine(0.0, (np.arange(len(names)) == names.index(str(found))).astype(float))


def _feature(node: Node, names: list[str]) -> Feature:
    size = len(names)
    if not syntax.free_names(node):
        return Affine(_constant(node), np.zeros(size))
    if isinstance(node, syntax.Name | syntax.Subscript):
        return _uncertain_value(node, names)
    if isinstance(node, syntax.Sum):
        return _combined(
            [(sign, _feature(part, names)) for sign, part in zip(node.signs, node.parts)], size, node.at
        )
    if isinstance(node, syntax.Product):
        factors = list(zip(node.parts, node.divides))
        varying = [(part, divides) for part, divides in factors if syntax.free_names(part)]
        if len(varying) == 1 and not varying[0][1]:
            fixed = [factor for factor in factors if factor[0] is not varying[0][0]]
            weight = constants.product(node, fixed, Scope(Symbols()))([None])
            return _combined([(weight, _feature(varying[0][0], names))], size, node.at)
    if isinstance(node, syntax.Call) and node.name in (("max", "min") if node.parts[1:] else ("abs",)):
        parts = [_feature(part, names) for part in node.parts]
        negated = [_combined([(-1.0, part)], size, node.at) for part in parts]
        if node.name == "min":
            return Combination((-1.0,), (Maximum(tuple(negated)),))
        return Maximum(tuple(parts if node.name == "max" else parts + negated))
    advice = "use sums and multiples of uncertain values, max(a, b), min(a, b) and abs(a)"
    raise node.error(f"this is not piecewise affine; {advice}")
