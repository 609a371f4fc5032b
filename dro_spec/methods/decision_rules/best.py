"""The best rule y = YΦ(ξ) for given features Φ, with its first-stage decision."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.core.stopping import Stopped
from dro_spec.errors import InputError, UnboundedError
from dro_spec.methods.decision_rules.cells import Cell, cells_of, point_cell
from dro_spec.methods.decision_rules.counterpart import CONSTANT, Counterpart, Requirements, gathered
from dro_spec.methods.decision_rules.expectation import Expectation
from dro_spec.methods.decision_rules.features import RulePart, lifted_features, linear_features, parts_of
from dro_spec.methods.settings import Settings
from dro_spec.model import MatrixForm, Outcome
from dro_spec.model.ambiguity import Dual
from dro_spec.model.recourse import Recourse
from dro_spec.readers.compiler.features import Feature
from dro_spec.solvers import Status

# Sizes of a part's program, in rows.
_WORTH_EXACTNESS = 4_000  # up to here, cells are cut at every kink
_LARGEST = 1_000_000


@dataclass(frozen=True, eq=False)
class Fit:
    """`outcome` is None if no feasible rule was found. Unless `exact`, a better one may exist."""

    outcome: Outcome | None
    exact: bool


def best_rule(form: MatrixForm, settings: Settings, kind: Literal["affine", "lifted"]) -> Outcome | None:
    """The rule's decision and what it is proven to cost at most, or None if no feasible rule was found."""
    features = linear_features(len(form.support.variables)) if kind == "affine" else lifted_features(form)
    return fit_rule(form, features, settings).outcome


def fit_rule(form: MatrixForm, features: Sequence[Feature], settings: Settings) -> Fit:
    # Samples tie the parts' uncertain values together, so there a rule may gain by watching the others.
    dual = form.dual(settings.backend)
    parts = parts_of(form, features, separate=dual.separable and dual.centre_of_sample is None)
    return _fit(form, dual, parts, settings, _WORTH_EXACTNESS)


def _rows_a_cell(part: RulePart, centres: int) -> int:
    recourse = part.recourse
    sides = len(recourse.rows) + recourse.equality.sum() + np.isfinite([recourse.lower, recourse.upper]).sum()
    return int(sides + centres) * (1 + max(len(recourse.inputs), len(part.features)))


def _cells(part: RulePart, dual: Dual, budget: int, settings: Settings) -> tuple[list[Cell], bool]:
    """Cells of the part's support, and whether requirements on them are necessary as well as sufficient."""
    shape, size = part.recourse.support, _rows_a_cell(part, len(dual.centres))
    cells = cells_of(shape, part.features, _LARGEST // size, settings, flatten=False)
    if cells is None:
        raise InputError(
            f"the features cut the support into more than {_LARGEST // size:,} cells; use fewer features "
            "that read several uncertain values"
        )

    def is_exact(cell: Cell) -> bool:
        bends = np.array([len(knots) > 0 for knots in cell.knots], dtype=bool)
        return not (cell.shape.H[:, bends].any() or (bends.any() and not dual.separable))

    if all(map(is_exact, cells)):
        return cells, True
    flat = cells_of(shape, part.features, 2 * budget // size, settings, flatten=True)
    return flat or cells, flat is not None


def _feasibility(part: RulePart, rule: Indices, functions: Indices) -> Requirements:
    """The recourse's rows, their opposites where they are equalities, and the bounds of its variables."""
    recourse, terms = part.recourse, part.recourse.terms
    count, C = len(recourse.rows), recourse.C
    own = terms.rows < count
    rows, *rest = gathered(
        (C.rows[:, None], functions, rule[C.columns], C.values[:, None]),
        (terms.rows[own], terms.uncertain[own], _linking(recourse)[terms.columns[own]], -terms.values[own]),
    )
    twice, opposite = recourse.equality[rows], count + np.cumsum(recourse.equality) - 1
    parts = [(rows, *rest), (opposite[rows[twice]], rest[0][twice], rest[1][twice], -rest[2][twice])]
    count += int(recourse.equality.sum())
    for bounds, sign in ((recourse.lower, 1.0), (recourse.upper, -1.0)):
        (limited,) = np.isfinite(bounds).nonzero()
        row = count + np.arange(len(limited))
        parts += [(row[:, None], functions, rule[limited], sign), (row, 0, CONSTANT, -sign * bounds[limited])]
        count += len(limited)
    return Requirements(count, *gathered(*parts))


def _linking(recourse: Recourse) -> Indices:
    return np.append(CONSTANT, recourse.linking)


def _add_part(
    part: RulePart,
    cells: Sequence[Cell],
    counterpart: Counterpart,
    expectation: Expectation,
    settings: Settings,
) -> None:
    recourse, terms = part.recourse, part.recourse.terms
    functions = np.append(0, 1 + len(recourse.inputs) + np.arange(len(part.features)))
    rule = counterpart.variables(len(recourse.outputs) * len(functions)).reshape(-1, len(functions))
    wanted = _feasibility(part, rule, functions)
    for cell in cells:
        settings.deadline.check()
        counterpart.require(wanted, cell)
    # The cost's own coefficients keep the rows of each centre short.
    cost, row = counterpart.variables(len(functions)), np.arange(len(functions))
    counterpart.rows(len(row), (row, cost, -1.0), (row, rule, recourse.b[:, None]), equality=True)
    offset = terms.rows == len(recourse.rows)
    moving = (terms.uncertain[offset], _linking(recourse)[terms.columns[offset]], terms.values[offset])
    expectation.cover(part, cells, gathered((functions, cost, 1.0), moving))


def _first_stage(form: MatrixForm, counterpart: Counterpart) -> float:
    """Add the first stage, and return the objective's constant."""
    counterpart.variables(len(form.c), form.first_stage.lower, form.first_stage.upper, form.first_cost[1:])
    sides = (np.arange(len(form.a)), CONSTANT, -form.a)
    entries = (form.A.rows, form.A.columns, form.A.values)
    counterpart.rows(len(form.a), entries, sides, equality=form.first_rows.equality)
    return float(form.first_cost[0])


def _fit(form: MatrixForm, dual: Dual, parts: Sequence[RulePart], settings: Settings, budget: int) -> Fit:
    counterpart, exact = Counterpart(), True
    constant = _first_stage(form, counterpart)
    expectation = Expectation(dual, counterpart)
    try:
        for part in parts:
            if not dual.reaches_support:
                points: Floats = dual.centres[:, part.recourse.inputs]
                cells = [point_cell(point, part.features) for point in points]
            else:
                cells, necessary = _cells(part, dual, budget, settings)
                exact &= necessary
            _add_part(part, cells, counterpart, expectation, settings)
    except Stopped:
        return Fit(Outcome("limit"), False)
    program, best = counterpart.program(settings.backend, form.integer), Outcome("limit")
    while True:
        solution = program.solve(settings.deadline.remaining, settings.allowance(0.0, 0.0))
        if solution.status is Status.INFEASIBLE:
            return Fit(None, exact)
        if solution.status is Status.UNBOUNDED:
            raise UnboundedError("the objective can be improved without end")
        if solution.values is not None:
            upper = solution.objective + constant + expectation.shortfall(solution.values)
            if upper < best.upper_bound:
                best = Outcome("limit", upper_bound=upper, first_stage=solution.values[: len(form.c)])
        if solution.status is Status.LIMIT or solution.values is None:
            return Fit(best, False)
        excess = best.upper_bound - solution.objective - constant
        close = excess <= settings.allowance(best.upper_bound, best.upper_bound) / 10
        if close or not expectation.add_tangents(program, solution.values):
            return Fit(replace(best, status="approximate"), exact)
