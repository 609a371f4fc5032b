"""Expressions with variables, each turned once into a function that emits its terms."""

from __future__ import annotations

from array import array
from collections.abc import Callable
from dataclasses import dataclass

from dro_spec.compiler import constants
from dro_spec.compiler.scope import Frame, Scope, Variable
from dro_spec.spec import syntax
from dro_spec.spec.syntax import ExpressionError, Node

_NOUNS = {
    "first_stage": "a first-stage decision",
    "uncertainty": "an uncertain value",
    "second_stage": "a second-stage decision",
}
_RULES = {
    "first_stage": "the first stage is decided before it is known; move this to the second stage",
    "uncertainty": "the support cannot depend on decisions; move this to a stage",
}


class Terms:
    """Codes and coefficients in the order emitted. A code may stand many times."""

    __slots__ = ("codes", "values")

    def __init__(self) -> None:
        self.codes = array("q")
        self.values = array("d")


# Appends the terms of an expression, each times a scale.
Emitter = Callable[[Frame, float, Terms], None]


@dataclass(slots=True)
class Linear:
    """`decision` and `uncertain` each name one such variable in the expression, or are empty."""

    emit: Emitter
    decision: str = ""
    uncertain: str = ""


def _has_variable(node: Node, scope: Scope) -> bool:
    """Whether a variable stands where one may. Elsewhere `constants` refuses it."""
    if isinstance(node, syntax.Name | syntax.Subscript):
        is_index = isinstance(node, syntax.Name) and node.name in scope.indices
        return not is_index and isinstance(scope.symbols.values.get(node.name), Variable)
    if isinstance(node, syntax.Call) and node.name == "sum":
        return any(
            _has_variable(part.body, scope) for part in node.parts if isinstance(part, syntax.Repeated)
        )
    return isinstance(node, syntax.Sum | syntax.Product) and any(_has_variable(p, scope) for p in node.parts)


def linear(node: Node, scope: Scope) -> Linear:
    if isinstance(node, syntax.Sum):
        return _sum(node, scope)
    if _has_variable(node, scope):
        if isinstance(node, syntax.Product):
            return _product(node, scope)
        if isinstance(node, syntax.Call):
            return _repeated(constants.repeated_argument(node), scope)
        assert isinstance(node, syntax.Name | syntax.Subscript)
        return _variable(node, scope)
    value = constants.number(node, scope)

    def emit(frame: Frame, scale: float, terms: Terms) -> None:
        terms.values.append(scale * value(frame))
        terms.codes.append(0)

    return Linear(emit)


def _variable(node: syntax.Name | syntax.Subscript, scope: Scope) -> Linear:
    variable = scope.value(node.name, node.at)
    assert isinstance(variable, Variable)
    if scope.section in _RULES and variable.section != scope.section:
        raise ExpressionError(
            f"{node.name!r} is {_NOUNS[variable.section]}, but {_RULES[scope.section]}", node.at
        )
    code = constants.entry(node, variable.domain, variable.codes, scope)

    def emit(frame: Frame, scale: float, terms: Terms) -> None:
        terms.codes.append(code(frame))
        terms.values.append(scale)

    return Linear(emit, uncertain=node.name) if variable.section == "uncertainty" else Linear(emit, node.name)


def _joined(emit: Emitter, parts: list[Linear]) -> Linear:
    return Linear(emit, max(part.decision for part in parts), max(part.uncertain for part in parts))


def _sum(node: syntax.Sum, scope: Scope) -> Linear:
    if not scope.in_clauses:
        return _sum_at_once(node, scope)
    parts = [linear(part, scope) for part in node.parts]
    signed = [(sign, part.emit) for sign, part in zip(node.signs, parts)]

    def emit(frame: Frame, scale: float, terms: Terms) -> None:
        for sign, part in signed:
            part(frame, sign * scale, terms)

    return _joined(emit, parts)


def _sum_at_once(node: syntax.Sum, scope: Scope) -> Linear:
    """Outside any loop, keep each part's terms rather than its function: a written-out sum may be huge."""
    known = Terms()

    def emit(frame: Frame, scale: float, terms: Terms) -> None:
        terms.codes.extend(known.codes)
        terms.values.extend([scale * value for value in known.values])

    whole = Linear(emit)
    for sign, part in zip(node.signs, node.parts):
        each = linear(part, scope)
        each.emit([None], sign, known)
        whole.decision, whole.uncertain = whole.decision or each.decision, whole.uncertain or each.uncertain
    return whole


def _repeated(node: syntax.Repeated, scope: Scope) -> Linear:
    loops = constants.loops_of(node, scope)
    body = linear(node.body, loops.scope)
    emit_body = body.emit

    def emit(frame: Frame, scale: float, terms: Terms) -> None:
        for _ in loops.run(frame):
            emit_body(frame, scale, terms)

    return _joined(emit, [body])


def _product(node: syntax.Product, scope: Scope) -> Linear:
    fixed: list[tuple[Node, bool]] = []
    result = None
    for part, divides in zip(node.parts, node.divides):
        if not _has_variable(part, scope):
            fixed.append((part, divides))
        elif divides:
            raise ExpressionError("dividing by a variable is not linear; divide by constants only", part.at)
        else:
            factor = linear(part, scope)
            result = factor if result is None else _multiplied(result, factor, part.at, scope)
    assert result is not None
    if not fixed:
        return result
    coefficient, emit = constants.product(node, fixed, scope), result.emit
    return Linear(
        lambda frame, scale, terms: emit(frame, scale * coefficient(frame), terms),
        result.decision,
        result.uncertain,
    )


def _multiplied(left: Linear, right: Linear, at: int, scope: Scope) -> Linear:
    clashes = (
        ("decisions", left.decision, right.decision),
        ("uncertain values", left.uncertain, right.uncertain),
    )
    for noun, first, second in clashes:
        if first and second:
            advice = "a term may hold at most one decision and one uncertain value"
            raise ExpressionError(
                f"the product of two {noun}, {first!r} and {second!r}, is not linear; {advice}", at
            )

    def emit(frame: Frame, scale: float, terms: Terms) -> None:
        firsts, seconds = Terms(), Terms()
        left.emit(frame, scale, firsts)
        right.emit(frame, 1.0, seconds)
        scope.symbols.spend(len(firsts.codes) * len(seconds.codes))
        for code, value in zip(firsts.codes, firsts.values):
            terms.codes.extend([code + other for other in seconds.codes])
            terms.values.extend([value * other for other in seconds.values])

    return _joined(emit, [left, right])
