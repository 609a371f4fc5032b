"""Scales rows, decisions and costs, so that one set of tolerances suits every problem."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats, power_of_two
from dro_spec.kernels.precise.balance import Balance
from dro_spec.model import MatrixForm, Variables
from dro_spec.reformulation.chain import Chain, Sizes, Step
from dro_spec.reformulation.units import Units


@dataclass(frozen=True, eq=False)
class Scaling(Step[Units]):
    words = "scale the rows, variables and costs by powers of two"

    cost: float
    first_stage: Floats
    second_stage: Floats
    first_rows: Floats
    rows: Floats

    @staticmethod
    def apply(chain: Chain) -> tuple[MatrixForm, Scaling]:
        return _scaled(chain.form, chain.sizes)

    def invert(self, units: Units) -> Units:
        return replace(
            units,
            cost=units.cost * self.cost,
            first_stage=units.first_stage * self.first_stage,
            second_stage=units.second_stage * self.second_stage,
            first_multipliers=units.first_multipliers * self.first_rows * self.cost,
            multipliers=units.multipliers * self.rows * self.cost,
        )


def _scaled(form: MatrixForm, sizes: Sizes | None) -> tuple[MatrixForm, Scaling]:
    """For a form with fixed recourse whose uncertain values lie in the unit box."""
    first_rows, rows, first, second = _factors(form)
    if sizes is not None and (sizes.first_rows.any() or sizes.second_rows.any()):
        first_rows, rows = _inverse(sizes.first_rows, first_rows), _inverse(sizes.second_rows, rows)
        first, second = _units_of_rows(form, first_rows, rows, first, second)
    products = form.B_xi
    form = replace(
        form,
        first_stage=_divided(form.first_stage, first),
        second_stage=_divided(form.second_stage, second),
        c=form.c * first,
        b=form.b * second,
        A=form.A.scaled(first_rows, first),
        a=form.a * first_rows,
        B=form.B.scaled(rows, first),
        C=form.C.scaled(rows, second),
        W=form.W.scaled(rows),
        w=form.w * rows,
        B_xi=replace(products, values=products.values * rows[products.rows] * first[products.columns]),
        offset=form.offset.scaled(columns=np.append(1.0, first)),
    )
    cost = float(1 / power_of_two(16 / sizes.objective)) if sizes and sizes.objective else _cost_unit(form)
    return form.with_costs_times(1 / cost), Scaling(cost, first, second, first_rows, rows)


def _inverse(sizes: Floats, otherwise: Floats) -> Floats:
    """As powers of two."""
    return np.where(sizes > 0, 1 / power_of_two(np.where(sizes > 0, sizes, 1.0)), otherwise)


def _units_of_rows(
    form: MatrixForm, first_rows: Floats, rows: Floats, first: Floats, second: Floats
) -> tuple[Floats, Floats]:
    """For each continuous variable, the unit that fills the row in which it counts most."""
    largest = np.zeros(len(first) + len(second))
    for matrix, factors, start in (
        (form.A, first_rows, 0),
        (form.B, rows, 0),
        (form.B_xi, rows, 0),
        (form.C, rows, len(first)),
    ):
        np.maximum.at(largest, start + matrix.columns, np.abs(matrix.values) * factors[matrix.rows])
    return _inverse(largest[: len(first)] * ~form.integer, first), _inverse(largest[len(first) :], second)


def _divided(variables: Variables, unit: Floats) -> Variables:
    return Variables(variables.names, variables.lower / unit, variables.upper / unit)


def _factors(form: MatrixForm) -> tuple[Floats, Floats, Floats, Floats]:
    rows, count = len(form.first_rows), len(form.first_stage)
    objective = rows + len(form.second_rows)
    columns = np.arange(count + len(form.second_stage))
    balance = Balance(objective + 1, len(columns))
    balance.add(form.A.rows, form.A.columns, form.A.values, 0.3)
    balance.add(rows + form.C.rows, count + form.C.columns, form.C.values, 1.0)
    # An integer variable keeps its unit, and its coefficient is often a big M: it says little of sizes.
    for matrix in (form.B, form.B_xi):
        for kept, weight in ((~form.integer[matrix.columns], 0.5), (form.integer[matrix.columns], 0.02)):
            balance.add(rows + matrix.rows[kept], matrix.columns[kept], matrix.values[kept], weight)
    # What the uncertainty moves tells the size of the quantities; constants, bounds and costs only hint.
    movement = abs(form.W) @ np.ones(form.W.shape[1])
    balance.add(np.arange(rows, objective), None, movement, 0.5)
    balance.add(np.arange(objective), None, np.concatenate([form.a, form.w]), 0.05)
    balance.add_bounds(columns, np.concatenate([form.first_stage.lower, form.second_stage.lower]), 0.02)
    balance.add_bounds(columns, np.concatenate([form.first_stage.upper, form.second_stage.upper]), 0.005)
    balance.add(np.full(len(columns), objective), columns, np.concatenate([form.c, form.b]), 0.01)
    row_factors, column_factors = balance.factors(form.integer)
    return row_factors[:rows], row_factors[rows:objective], column_factors[:count], column_factors[count:]


def _cost_unit(form: MatrixForm) -> float:
    """A typical small cost: large ones are mostly penalties that a good decision avoids."""
    varying = (form.offset.rows > 0) | (form.offset.columns > 0)
    costs = np.abs(np.concatenate([form.c, form.b, form.offset.values[varying]]))
    costs = np.sort(costs[costs > 0])
    if not len(costs):
        return 1.0
    return float(power_of_two(max(costs[(len(costs) - 1) // 4], costs[-1] * 1e-8)))
