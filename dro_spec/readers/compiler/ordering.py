"""The order of members: `ord(t)`, `t - 1` on text, and `<`."""

from __future__ import annotations

import operator
import re
from collections.abc import Callable
from typing import Any

from dro_spec.readers.compiler.scope import Frame, Scope
from dro_spec.readers.compiler.sets import TimeMember
from dro_spec.readers.spec import syntax
from dro_spec.readers.spec.syntax import ExpressionError, Node
from dro_spec.tables import warn
from dro_spec.tables.times import DAY_OR_MONTH, SPELLING

ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class _Beyond(str):
    """A place outside a set."""

    steps: int  # past its last member or, if negative, before its first


def _slots(node: Node, scope: Scope) -> range:
    return scope.indices.get(node.name, range(0)) if isinstance(node, syntax.Name) else range(0)


def _places(node: Node, scope: Scope) -> dict[Any, int]:
    """Returns the position of each value of a plain index, and nothing for any other node."""
    if len(slots := _slots(node, scope)) != 1:
        return {}
    among, part = scope.ranges[slots[0]]
    return among.parts[part] if among.members else {}


def position(node: Node, scope: Scope) -> Callable[[Frame], float]:
    if not (slots := _slots(node, scope)):
        raise node.error("ord takes an index, as in ord(t)")
    if len(slots) == 1:
        places = _places(node, scope)
        return lambda frame: places[frame[slots[0]]] + 1.0
    tuples = {member: place for place, member in enumerate(scope.ranges[slots[0]][0].members)}
    return lambda frame: tuples[tuple(frame[slots.start : slots.stop])] + 1.0


def shifted(
    node: Node, scope: Scope, number: Callable[[Node, Scope], Callable[[Frame], float]]
) -> Callable[[Frame], Any] | None:
    """Builds `t + 1` for an index with text members. Past either end, the result equals no member."""
    if not isinstance(node, syntax.Sum) or node.signs[0] < 0 or not node.parts[1:]:
        return None
    places = _places(node.parts[0], scope)
    if not any(isinstance(each, str) for each in places):
        return None
    (slot,), members = _slots(node.parts[0], scope), list(places)
    distance = number(syntax.Sum(node.at, node.parts[1:], node.signs[1:]), scope)

    def evaluate(frame: Frame) -> Any:
        start, steps = frame[slot], distance(frame)
        if not isinstance(start, str):
            return start + steps
        if not steps.is_integer():
            raise node.error(f"a member is a whole number of places from {start!r}, not {steps:g}")
        place = places[start] + int(steps)
        if 0 <= place < len(members):
            return members[place]
        beyond = _Beyond(f"({start} {'+' if steps > 0 else '−'} {abs(steps):g})")
        beyond.steps = place if place < 0 else place + 1 - len(members)
        return beyond

    return evaluate


def comparison(left: Node, sign: str, right: Node, scope: Scope) -> Callable[[Any, Any], bool]:
    """Builds a comparison. Times are compared as times, and other text alphabetically, with a warning."""
    sides = [side.parts[0] if isinstance(side, syntax.Sum) else side for side in (left, right)]
    places = _places(sides[0], scope) or _places(sides[1], scope)
    names = [f"ord({side.name})" if isinstance(side, syntax.Name) else "its position" for side in sides]
    holds, warned = ORDERINGS[sign], list[str]()

    def doubt(first: str, second: str) -> str:
        if first in places and second in places:
            agrees = (first < second) == (places[first] < places[second])
            advice = f"for that, write {names[0]} {sign} {names[1]}"
            return "" if agrees else f"which is not the order of their set; {advice}"
        # The alphabet puts a month such as 2024-02 in its place among dates such as 2024-02-01.
        in_order = all(re.match(r"\d{4}-\d\d(-\d\d|$)", value) for value in (first, second))
        has_time = any(isinstance(text, TimeMember) or DAY_OR_MONTH.match(text) for text in (first, second))
        return f"as they are not both read as times; {SPELLING}" if has_time and not in_order else ""

    def compare(first: Any, second: Any) -> bool:
        if not isinstance(first, str) and not isinstance(second, str):
            return bool(holds(first, second))

        def refusal(what: str, advice: str = "") -> ExpressionError:
            return left.error(f"cannot order {what}: {first!r} {sign} {second!r}{advice}")

        times = [value.time for value in (first, second) if isinstance(value, TimeMember)]
        if not isinstance(first, str) or not isinstance(second, str):
            raise refusal("text and a number", "; put a time in quotes, or use ord(...)" * bool(times))
        if isinstance(first, _Beyond) or isinstance(second, _Beyond):
            return bool(holds(getattr(first, "steps", 0), getattr(second, "steps", 0)))
        if len(times) == 2:
            try:
                return bool(holds(*times))
            except TypeError:
                raise refusal("these times", "; give both or neither a date, and a time zone") from None
        if times and any(map(DAY_OR_MONTH.match, (first, second))):
            raise refusal("a date that may start with its day or its month", f"; {SPELLING}")
        if not warned and (reason := doubt(first, second)):
            warned.append(f"{first!r} {sign} {second!r} is decided alphabetically, {reason}")
            warn(warned[0])
        return bool(holds(first, second))

    return compare
