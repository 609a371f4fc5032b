"""A problem in the `matrices` form, read into fractions and turned into a minimisation."""

import math
from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Variable:
    name: str
    lower: Fraction | float  # a float only when infinite
    upper: Fraction | float
    cost: Fraction
    integer: bool


@dataclass(frozen=True)
class Row:
    """States that its terms add up to at least zero, or to zero if it is an equality."""

    name: str
    equality: bool
    constant: Fraction
    decision: tuple = ()
    point: tuple = ()
    reaction: tuple = ()

    def terms(self, decision=(), point=(), reaction=()):
        pairs = [*zip(self.decision, decision), *zip(self.point, point), *zip(self.reaction, reaction)]
        return [self.constant, *(coefficient * value for coefficient, value in pairs if coefficient)]

    def miss(self, decision=(), point=(), reaction=()):
        """By how much the row fails, and the sum of the sizes of its terms."""
        terms = self.terms(decision, point, reaction)
        total = sum(terms)
        return abs(total) if self.equality else max(-total, 0), sum(map(abs, terms))


@dataclass(frozen=True)
class Model:
    sign: int  # the user's objective is sign * (constant + costs)
    constant: Fraction
    decisions: tuple
    uncertain: tuple
    reactions: tuple
    first_rows: tuple
    support_rows: tuple
    second_rows: tuple
    ambiguity: dict


def fractions(numbers):
    return tuple(map(Fraction, numbers))


def dot(left, right):
    return sum(one * other for one, other in zip(left, right) if one and other)


def read(document):
    data = document["matrices"]
    if unsupported := {"B_xi", "C_xi", "b_xi", "offset"} & set(data):
        raise NotImplementedError(f"the reference does not handle {sorted(unsupported)}")
    sign = -1 if document.get("sense") == "max" else 1
    uncertain_part = _matrix(data["W"])
    decision_costs = data.get("c", [0] * len(data.get("x", {}).get("names", [])))
    decision_part = _matrix(data.get("B", [[0] * len(decision_costs)] * len(data["w"])))
    second_parts = zip(decision_part, map(_negated, uncertain_part), _matrix(data["C"]))
    first_parts = [(row,) for row in _matrix(data.get("A", []))]
    support_parts = [((), _negated(row)) for row in _matrix(data.get("H", []))]
    return Model(
        sign=sign,
        constant=sign * Fraction(data.get("c0", 0)),
        decisions=_variables(data, "x", decision_costs, sign),
        uncertain=_variables(data, "xi", [0] * len(uncertain_part[0]), sign),
        reactions=_variables(data, "y", data["b"], sign),
        first_rows=_rows(data, "A", _negated(data.get("a", [])), first_parts),
        support_rows=_rows(data, "H", data.get("h", []), support_parts),
        second_rows=_rows(data, "C", _negated(data["w"]), second_parts),
        ambiguity=document["ambiguity"],
    )


def _negated(numbers):
    return tuple(-number for number in numbers)


def _matrix(given):
    if isinstance(given, dict):
        height, width = given["shape"]
        entries = dict(zip(zip(given["rows"], given["columns"]), given["values"]))
        given = [[entries.get((row, column), 0) for column in range(width)] for row in range(height)]
    return [fractions(row) for row in given]


def _bounds(given, count):
    numbers = map(float, given if isinstance(given, list) else [given] * count)
    return [number if math.isinf(number) else Fraction(number) for number in numbers]


def _variables(data, key, costs, sign):
    table, count = data.get(key, {}), len(costs)
    columns = zip(
        table.get("names", [f"{key}[{index + 1}]" for index in range(count)]),
        _bounds(table.get("lower", "-inf"), count),
        _bounds(table.get("upper", "inf"), count),
        [sign * Fraction(cost) for cost in costs],
        table.get("integer", [False] * count),
    )
    return tuple(Variable(*column) for column in columns)


def _rows(data, key, constants, parts):
    table, count = data.get(f"{key}_rows", {}), len(constants)
    names = table.get("names", [f"{key}[{index + 1}]" for index in range(count)])
    columns = zip(names, table.get("equality", [False] * count), constants, parts)
    return tuple(Row(name, equality, Fraction(constant), *part) for name, equality, constant, part in columns)
