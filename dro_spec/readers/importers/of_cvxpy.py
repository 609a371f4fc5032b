"""A CVXPY problem: its variables, parameters and constraints."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.logs import logger
from dro_spec.errors import InputError, extra
from dro_spec.readers.importers.cvxpy_atoms import Atoms, dense, places
from dro_spec.readers.importers.cvxpy_attributes import Attributes, attributes_of
from dro_spec.readers.importers.model import Model, as_list
from dro_spec.readers.importers.parameters import Parameter, bound, moving_bound, with_bounds
from dro_spec.readers.problem import Problem
from dro_spec.readers.terms import Terms
from dro_spec.tables.labels import is_labelled

log = logger(__name__)

# By kind: whether it is an equation, and the sign of its `expr` in a row that is at least zero.
_CONSTRAINTS = {
    "Inequality": (False, -1),
    "NonPos": (False, -1),
    "NonNeg": (False, 1),
    "Equality": (True, 1),
    "Zero": (True, 1),
}


def from_cvxpy(
    program: Any,
    *,
    first_stage: Iterable[Any] = (),
    uncertain: Iterable[Any],
    support: Iterable[Any] = (),
    ambiguity: Mapping[str, Any],
    risk: Mapping[str, Any] | None = None,
) -> Problem:
    """Make a two-stage problem of a CVXPY problem, which is left unchanged.

    `first_stage` lists variables; all others are the reaction. `uncertain` lists parameters, each as
    (parameter, lower, upper), and `support` constraints on them. `ambiguity` and `risk` are those tables of a
    problem file.
    """
    if not isinstance(program, (cvxpy := extra("cvxpy")).Problem):
        raise InputError("from_cvxpy needs a cvxpy.Problem")
    lists = as_list(first_stage), list(map(with_bounds, as_list(uncertain))), as_list(support)
    # Each reading after the first replaces thresholds by nested maxima, which are larger, in more places.
    for nesting in ((False, False), (True, False), (True, True)):
        reader = _Reader(cvxpy, *nesting)
        objective = reader.read(program, *lists)
        if not (fault := reader.fault_of_thresholds(objective)):
            break
        log.info("Writing sums of the largest entries as nested maxima, because %s.", fault)
    sense = "max" if isinstance(program.objective, cvxpy.Maximize) else "min"
    return reader.target.problem("problem", sense, objective, ambiguity, risk)


def _names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Returns the flat names, with the last index fastest."""
    return [f"{name}[{','.join(map(str, index))}]" if shape else name for index in np.ndindex(shape)]


def _labelled(constraints: list[Any], word: str) -> list[tuple[str, Any]]:
    return [
        (getattr(each, "label", None) or f"{word}{number}", each) for number, each in enumerate(constraints)
    ]


class _Reader:
    def __init__(self, cvxpy: Any, nest_rows: bool, nest_cost: bool) -> None:
        self._cvxpy, self._nest_cost, self.target = cvxpy, nest_cost, Model()
        self._variables: dict[int, Terms] = {}  # by CVXPY's `id`
        self._uncertain: dict[int, tuple[Any, Attributes, Terms]] = {}
        self._stages = Atoms(self.target.stages, self._leaf, nested=nest_rows)
        # A support has maxima, and no other variables.
        self._support = Atoms(self.target.support, self._leaf_of_support, nested=True)

    def read(self, program: Any, first: list[Any], uncertain: list[Any], support: list[Any]) -> Terms:
        """Fills the target, and returns the objective."""
        listed = {id(parameter) for parameter, *_ in uncertain}
        for parameter, *limits in uncertain:
            self._declare_uncertain(parameter, limits, listed)
        constraints, variables = _labelled(program.constraints, "constraint"), dict[int, Any]()
        for name, part in (("the objective", program.objective), *constraints):
            with self.target.stages.reading(name):
                variables |= {id(variable): variable for variable in part.variables()}
        for variable in first:
            if id(variable) not in variables:
                raise InputError(
                    f"first_stage lists {variable}, which is not a whole variable of this problem"
                )
            self._declare(variable, first=True)
        for variable in variables.values():
            self._declare(variable, first=False)
        for atoms, named in ((self._stages, constraints), (self._support, _labelled(support, "support"))):
            for name, constraint in named:
                _require(atoms, name, constraint)
        self._stages.nested = self._nest_cost
        return self._stages.read("the objective", program.objective.expr)

    def fault_of_thresholds(self, objective: Terms) -> str:
        """Says what harm it does, if any, that thresholds belong to the second stage."""
        if not self._stages.has_thresholds:
            return ""
        stages = self.target.stages
        terms, recourse = Terms.stacked(stages.rows), stages.flags("helper") & ~stages.flags("first")
        if any(recourse[each.variables[each.uncertain > 0]].any() for each in (terms, objective)):
            return "a threshold might lead to an uncertain coefficient of the recourse"
        moved = stages.holds_only("decided", terms) & ~stages.holds_only("first", terms)
        if any(compress(stages.directions, moved)):
            return "a threshold would move a first-stage constraint to the second stage"
        return ""

    def _declare_uncertain(self, parameter: Any, limits: list[Any], listed: set[int]) -> None:
        if not isinstance(parameter, self._cvxpy.Parameter) or parameter.id in self._uncertain:
            raise InputError(f"the uncertain {parameter} must be a whole cvxpy.Parameter, listed once")
        name, shape = parameter.name(), parameter.shape
        allowed = attributes_of(parameter, "uncertain parameter")
        flat = Parameter(name, shape, _names(name, shape), list(np.ndindex(shape)))
        allowed.narrow(*(self._bounds(flat, given, side, listed) for side, given in enumerate(limits)))
        codes = self.target.uncertain(flat, allowed.ranges()).reshape(shape).ravel("F")
        self._uncertain[parameter.id] = parameter, allowed, Terms.of(np.ones(len(codes)), uncertain=codes)
        for label, constraint in allowed.constraints:
            _require(self._support, label, constraint)

    def _bounds(self, parameter: Parameter, given: Any, side: int, listed: set[int]) -> Floats:
        if isinstance(given, self._cvxpy.Expression):
            for other in given.parameters():
                if id(other) in listed and other.name() != parameter.name:
                    raise moving_bound(parameter.name, other.name())
            given = np.nan if given.value is None else given.value
        given = dense(given) if hasattr(given, "tocoo") else given
        if is_labelled(given):
            entries = parameter.entries(given, ("lower bound", "upper bound")[side])
        else:
            try:
                entries = list(np.broadcast_to(np.array(given, object), parameter.shape).ravel())
            except ValueError:
                raise InputError(
                    f"the bounds of {parameter.name} must be numbers, or arrays of shape {parameter.shape}"
                ) from None
        return np.reshape([bound(*pair, side) for pair in zip(parameter.names, entries)], parameter.shape)

    def _declare(self, variable: Any, first: bool) -> None:
        if variable.id in self._variables:
            return
        allowed, stages = attributes_of(variable, "variable"), self.target.stages
        columns = zip(_names(variable.name(), variable.shape), allowed.ranges())
        codes = np.array([stages.variable(name, *bounds, first) for name, bounds in columns], int)
        self._variables[variable.id] = Terms.of(
            np.ones(len(codes)), variables=codes.reshape(variable.shape).ravel("F")
        )
        for label, constraint in allowed.constraints:
            _require(self._stages, label, constraint)

    def _leaf_of_support(self, leaf: Any) -> Terms | None:
        if isinstance(leaf, self._cvxpy.Variable):
            raise self.target.variable_in_support(leaf.name())
        return self._leaf(leaf)

    def _leaf(self, leaf: Any) -> Terms | None:
        if isinstance(leaf, self._cvxpy.Variable):
            self._declare(leaf, first=False)
            return self._variables[leaf.id]
        if isinstance(leaf, self._cvxpy.Parameter):
            if leaf.id in self._uncertain:
                return self._uncertain[leaf.id][2]
            if self._is_computed(leaf) and self._follows_uncertain(leaf):
                raise InputError(
                    f"{leaf.name()} is a {type(leaf).__name__} whose callback may use an uncertain value; "
                    "write it as an expression"
                )
        return None

    def _is_computed(self, parameter: Any) -> bool:
        return type(parameter).value is not self._cvxpy.Parameter.value

    def _follows_uncertain(self, computed: Any) -> bool:
        """Whether a computed parameter changes when the uncertain values are missing, NaN, or at a bound."""
        present = [(parameter, parameter.value) for parameter, *_ in self._uncertain.values()]
        if any(self._is_computed(parameter) for parameter, _ in present):
            return True
        try:
            before = dense(computed.value).copy()
            for case in range(4):
                for parameter, allowed, _ in self._uncertain.values():
                    values = None, np.full(parameter.shape, np.nan), allowed.lower, allowed.upper
                    parameter.save_value(values[case])
                if not np.array_equal(before, dense(computed.value)):
                    return True
        except Exception:  # the callback is the user's code, and may fail in any way
            return True
        finally:
            for parameter, value in present:
                parameter.save_value(value)
        return False


def _require(atoms: Atoms, name: str, constraint: Any) -> None:
    if (kind := type(constraint).__name__) not in _CONSTRAINTS:
        raise InputError(f"{name} is a {kind} constraint; drospec solves linear models")
    (equality, sign), expression = _CONSTRAINTS[kind], constraint.expr
    terms = atoms.read(name, expression)[places(expression.shape).ravel()]
    with atoms.stages.reading(name):
        # CVXPY swaps the sides of >=, so a left side without variables is taken to be the limit.
        direction = -sign if constraint.args[1:] and not constraint.args[0].variables() else sign
    atoms.stages.require(_names(name, expression.shape), terms if sign > 0 else -terms, equality, direction)
