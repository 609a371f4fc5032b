"""The `for` and `if` clauses of a sum or a constraint.

Scanning a whole set for each row would make `sum(... for i in depots if (i, j) in arcs) for j in zones`
quadratic. So a loop looks its candidates up in an index built from its conditions, as a database joins
tables. Every condition is still tested in its place: an index only skips members that are sure to fail.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from dro_spec.errors import InputError
from dro_spec.readers.compiler.faults import TooLarge
from dro_spec.readers.compiler.scope import Frame, NestedWork, Scope
from dro_spec.readers.compiler.sets import IndexSet, Member, atom
from dro_spec.readers.spec import limits, syntax
from dro_spec.readers.spec.syntax import ExpressionError, Node, free_names

Test = Callable[[Frame], Any]
KeyBuilder = Callable[[Sequence[Node], Scope], tuple[Callable[[Frame], Member], int]]
# The positions in a loop's set, ascending, of the members that may pass.
Candidates = Callable[[Frame], Sequence[int]]


def members_of(node: Node, scope: Scope) -> IndexSet:
    """Returns a set by its name, or a list of members written in place."""
    if isinstance(node, syntax.Name):
        return scope.symbols.set(node.name, node.at)
    if not isinstance(node, syntax.Group):
        raise node.error("expected the name of a set, or a list such as ['north', 'south']")
    try:
        return IndexSet.of("the list", _literal(node))
    except InputError as error:
        raise node.error(str(error)) from None


def _literal(node: Node) -> Any:
    if isinstance(node, syntax.Group):
        return [_literal(part) for part in node.parts]
    if isinstance(node, syntax.Quoted):
        return atom(node.text)
    if isinstance(node, syntax.Number) and node.value.is_integer():
        return int(node.value)
    raise node.error("a list of members holds quoted text and whole numbers")


def _steps(node: Node) -> int:
    """The cost of evaluating `node` once. A nested loop pays for its own rounds."""
    if isinstance(node, syntax.Subscript):
        return 1 + sum(_steps(part) for part in node.parts if part.children())
    return 1 if isinstance(node, syntax.Repeated) else sum(map(_steps, node.children())) or 1


def _conjuncts(nodes: Sequence[Node]) -> Iterator[Node]:
    for node in nodes:
        if isinstance(node, syntax.Logic) and node.operator == "and":
            yield from _conjuncts(node.parts)
        elif not isinstance(node, syntax.For):
            yield node


@dataclass
class _Loop:
    members: list[Member]
    slots: slice
    candidates: Candidates | None = None
    tests: list[Test] = field(default_factory=list)
    steps: int = 1

    def narrowed(self, frame: Frame) -> list[Member]:
        if self.candidates:
            # An earlier condition may guard the one that fails. If not, the scan meets it again.
            with suppress(ExpressionError):
                return [self.members[position] for position in self.candidates(frame)]
        return self.members


class Loops:
    """Compiled clauses. `scope` is that of the body, and `slots` are those of their indices."""

    def __init__(
        self,
        node: syntax.Repeated,
        scope: Scope,
        condition: Callable[[Node, Scope], Test],
        key_of: KeyBuilder,
    ) -> None:
        self.body = node.body
        self._spend = scope.symbols.spend
        self._nested: list[NestedWork] = []
        self._is_outermost = scope.siblings is None
        if scope.siblings is not None:
            scope.siblings.append(self)
        scope, first_slot = replace(scope, in_clauses=True, siblings=None), scope.slots
        # Conditions before any `for` belong to a loop of one round that binds nothing.
        self._loops = [] if isinstance(node.clauses[0], syntax.For) else [_Loop([()], slice(0, 0))]
        bound: set[str] = set()
        for place, clause in enumerate(node.clauses):
            if not isinstance(clause, syntax.For):
                self._loops[-1].tests.append(condition(clause, scope))
                self._loops[-1].steps += _steps(clause)
                scope = replace(scope, repeats=1)
                continue
            members = members_of(clause.members, scope)
            inner = _bind(clause, members, scope, bound)
            loop = _Loop(members.members, slice(scope.slots, inner.slots))
            later = node.clauses[place + 1 :]
            unbound = {name for other in later if isinstance(other, syntax.For) for name in other.indices}
            usable = [test for test in _conjuncts(later) if not free_names(test) & unbound]
            loop.candidates = _Join(loop, set(clause.indices), inner, key_of).all_of(usable)
            scope = replace(inner, repeats=1 if loop.candidates else scope.repeats * len(loop.members))
            if scope.repeats > limits.STEPS:
                raise TooLarge(clause.at)
            self._loops.append(loop)
        self._body_steps = _steps(node.body)
        if scope.repeats * self._body_steps > limits.STEPS:
            raise TooLarge(node.at)
        # A loop that uses an index counts as one round, so that sparse models need no look ahead.
        self._scanned = math.prod(len(loop.members) for loop in self._loops if not loop.candidates)
        self.scope = replace(scope, siblings=self._nested)
        self.slots = slice(first_slot, scope.slots)

    def run(self, frame: Frame, row_steps: int = 0) -> Iterator[None]:
        """Yield once for each combination of members that passes, with the members placed in `frame`.

        `row_steps` is what the caller will spend on each, beyond the body.
        """
        frame += [None] * (self.slots.stop - len(frame))
        if self._is_outermost and self.steps_if_all_pass + self._scanned * row_steps > limits.STEPS:
            self._look_ahead(frame.copy(), row_steps)
        return self._run(frame, 0)

    @cached_property
    def steps_if_all_pass(self) -> int:
        each = self._body_steps + self._loops[-1].steps
        return self._scanned * (each + sum(inner.steps_if_all_pass for inner in self._nested))

    def _look_ahead(self, frame: Frame, row_steps: int) -> None:
        """Refuse a blow-up that conditions hide from the sizes of the sets, without expanding it."""
        steps = self.scope.symbols.steps
        with suppress(ExpressionError):  # the run itself reports it, in its proper order
            for more in self.sure_steps(frame, 0, row_steps):
                if (steps := steps + more) > limits.STEPS:
                    raise TooLarge(self.body.at)

    def sure_steps(self, frame: Frame, depth: int = 0, row_steps: int = 0) -> Iterator[int]:
        """Yields steps that `_run` is certain to spend, without evaluating any body."""
        frame += [None] * (self.slots.stop - len(frame))
        loop, innermost = self._loops[depth], depth + 1 == len(self._loops)
        members = loop.narrowed(frame)
        yield len(members) * (self._body_steps if innermost and not loop.tests else loop.steps)
        if innermost and not self._nested and not (row_steps and loop.tests):
            yield len(members) * row_steps
            return
        for frame[loop.slots] in members:
            if not all(test(frame) for test in loop.tests):
                continue
            if innermost:
                yield row_steps + self._body_steps * bool(loop.tests)
                for inner in self._nested:
                    yield from inner.sure_steps(frame)
            else:
                yield from self.sure_steps(frame, depth + 1, row_steps)

    def _run(self, frame: Frame, depth: int) -> Iterator[None]:
        loop, innermost = self._loops[depth], depth + 1 == len(self._loops)
        members, slots, tests = loop.narrowed(frame), loop.slots, loop.tests
        self._spend(len(members) * (self._body_steps if innermost and not tests else loop.steps))
        for frame[slots] in members:
            for test in tests:
                if not test(frame):
                    break
            else:
                if not innermost:
                    yield from self._run(frame, depth + 1)
                    continue
                if tests:
                    self._spend(self._body_steps)
                yield


def _bind(clause: syntax.For, members: IndexSet, scope: Scope, bound: set[str]) -> Scope:
    names = clause.indices
    width = members.width or len(names)
    if scope.loops >= limits.LOOPS:
        raise clause.error(f"more nested `for` clauses than the limit of {limits.LOOPS}")
    if len(names) not in (1, width):
        raise clause.error(f"the members of {members.name} have {width} parts, not {len(names)}")
    # Some modelling languages read a tuple with an index in use as a slice, and others as a new index.
    taken = [name for name in names if name in scope.indices and name != "_"]
    for name in names:
        if name != "_" and (name in bound or (name in taken and len(taken) < len(names))):
            advice = (
                f"give this one another name, such as {name}2, and add `if {name}2 == {name}` to match them"
            )
            raise clause.error(f"the index {name!r} is already in use; {advice}")
        bound.add(name)
    each = width // len(names)
    starts = range(scope.slots, scope.slots + width, each)
    indices = {**scope.indices, **{name: range(start, start + each) for name, start in zip(names, starts)}}
    ranges = {**scope.ranges, **{scope.slots + part: (members, part) for part in range(width)}}
    return replace(scope, indices=indices, ranges=ranges, slots=scope.slots + width, loops=scope.loops + 1)


@dataclass
class _Join:
    """Finds the candidates of one loop from conditions that tie its indices to outer ones."""

    loop: _Loop
    indices: set[str]
    scope: Scope
    key_of: KeyBuilder

    def all_of(self, tests: Sequence[Node]) -> Candidates | None:
        inner: list[Node] = []
        outer: list[Node] = []
        found: list[Candidates] = []
        for test in tests:
            if isinstance(test, syntax.Logic) and test.operator == "or":
                found += self._any_of(test.parts)
            elif isinstance(test, syntax.Comparison) and test.operators == ["in"]:
                found += self._within(*test.parts)
            elif isinstance(test, syntax.Comparison) and test.operators == ["=="]:
                for inside, outside in (test.parts, test.parts[::-1]):
                    if self._is_inner(inside) and self._is_outer(outside):
                        inner.append(inside)
                        outer.append(outside)
        if inner and (groups := self._groups(inner)) is not None:
            key = self.key_of(outer, self.scope)[0]
            found.append(lambda frame: groups.get(key(frame), ()))
        if len(found) > 1:
            return lambda frame: min((candidates(frame) for candidates in found), key=len)
        return found[0] if found else None

    def _is_inner(self, node: Node) -> bool:
        indices = free_names(node) & self.scope.indices.keys()
        return bool(indices) and indices <= self.indices and not self.scope.uses_position(node)

    def _is_outer(self, node: Node) -> bool:
        return not free_names(node) & self.indices

    def _groups(self, parts: list[Node]) -> dict[Member, list[int]] | None:
        """Groups the loop's positions by the value of `parts`. Returns None if that fails for some member."""
        key = self.key_of(parts, self.scope)[0]
        frame: Frame = [None] * self.scope.slots
        groups = defaultdict(list)
        self.scope.symbols.spend(len(self.loop.members))
        try:
            for position, member in enumerate(self.loop.members):
                frame[self.loop.slots] = member
                groups[key(frame)].append(position)
        except ExpressionError:
            return None
        return groups

    def _any_of(self, tests: Sequence[Node]) -> list[Candidates]:
        options = [option for test in tests if (option := self.all_of(list(_conjuncts([test]))))]
        if len(options) < len(tests):
            return []
        return [lambda frame: sorted({position for option in options for position in option(frame)})]

    def _within(self, left: Node, right: Node) -> list[Candidates]:
        parts = left.parts if isinstance(left, syntax.Group) else [left]
        inner = [part for part in parts if self._is_inner(part)]
        outer = [part for part in parts if self._is_outer(part)]
        if not inner or len(inner) + len(outer) < len(parts):
            return []
        is_inner = [self._is_inner(part) for part in parts for _ in range(self.key_of([part], self.scope)[1])]
        among, groups = members_of(right, self.scope), self._groups(inner)
        if groups is None or among.width not in (None, len(is_inner)):
            return []
        inside, outside = ([i for i, flag in enumerate(is_inner) if flag == side] for side in (True, False))
        self.scope.symbols.spend(len(among.members))
        matches: dict[Member, list[int]] = defaultdict(list)
        for member in among.members:
            matches[tuple([member[i] for i in outside])] += groups.get(tuple([member[i] for i in inside]), ())
        for positions in matches.values():
            positions.sort()
        key = self.key_of(outer, self.scope)[0]
        return [lambda frame: matches.get(key(frame), ())]
