"""From a statement to a form that every method can rely on, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats, Indices, size_ratio
from dro_spec.core.tolerances import NEGLIGIBLE, SIZE_OF_ZERO, WIDE
from dro_spec.model import MatrixForm
from dro_spec.model.big_m import has_wide_ms
from dro_spec.model.statement import Statement, Substitution
from dro_spec.model.wording import realisation
from dro_spec.reformulation import change_of_variables, scaling, unit_box
from dro_spec.reformulation.scaling import Sizes
from dro_spec.reformulation.substitution import substitution_of
from dro_spec.reformulation.units import Step, Units
from dro_spec.solvers import Backend

__all__ = ["Reduced", "Units", "reduce"]

_LARGE, _COST_ALLOWANCE = 5000, 1e3


@dataclass(frozen=True, eq=False)
class Reduced:
    """`form` is scaled and has fixed recourse. Its uncertain values lie in [−1, 1]."""

    form: MatrixForm
    units: Units
    statement: Statement
    substitution: Substitution
    unscaled: MatrixForm  # before the last step
    steps: tuple[Step, ...]  # those that led to that, the last first

    def rescaled(self, sizes: Sizes) -> Reduced:
        form, units = _scaled(self.unscaled, self.steps, sizes)
        return replace(self, form=form, units=units)

    @cached_property
    def wide(self) -> bool:
        """Whether the numbers range too widely for a solver, so that each of its answers is confirmed."""
        numbers, costs = self._numbers, [self.form.c, self.form.b]
        if has_wide_ms(self.substitution.form):
            return True
        if len(self.form.C.values) + len(self.form.B.values) <= _LARGE:
            return size_ratio(*numbers, *costs) > WIDE
        # Most large models have a token cost beside a penalty. Solvers resolve that, and doubt is dear there.
        return max(size_ratio(*numbers), size_ratio(*costs) / _COST_ALLOWANCE) > WIDE

    @cached_property
    def ordinary(self) -> bool:
        """Whether all its numbers, the costs among them, are within what a solver resolves."""
        return not self.wide and size_ratio(*self._numbers, self.form.c, self.form.b) <= WIDE

    @property
    def _numbers(self) -> list[Floats]:
        """All but the costs."""
        form, stated, units = self.form, self.substitution.form, self.units
        numbers = [own.values for own in (form.A, form.B, form.B_xi, form.C, form.W, form.support.H)]
        numbers += [form.a, stated.w * units.multipliers / units.cost]
        numbers += [
            limits for own in (form.first_stage, form.second_stage) for limits in (own.lower, own.upper)
        ]
        if (weights := form.ambiguity.weights) is not None:
            numbers.append(weights * len(weights))
        return numbers

    def decision(self, values: Floats) -> Floats:
        """The user's. Scaling by powers of two keeps bounds and integers exact."""
        bounds = self.form.first_stage
        for level in (0.0, bounds.lower, bounds.upper):
            near = np.abs(values - level) <= SIZE_OF_ZERO * np.where(level == 0, 1, np.abs(values))
            values = np.where(near, level, values)
        values = np.clip(np.where(self.form.integer, np.round(values), values), bounds.lower, bounds.upper)
        return values * self.units.first_stage + 0.0

    def local_points(self, points: Floats, inputs: Indices) -> Floats:
        """The user's values of some that vary, exactly at a bound where they are within rounding of it."""
        bounds, own = self.statement.support.variables, self.units.varying[inputs]
        inner = np.where(
            points >= 1 - 2 * NEGLIGIBLE, bounds.upper[own], self.units.local_points(points, inputs)
        )
        return np.where(points <= 2 * NEGLIGIBLE - 1, bounds.lower[own], inner)

    def points(self, points: Floats) -> Floats:
        full = np.tile(self.units.origin, (len(points), 1))
        full[:, self.units.varying] = self.local_points(points, np.arange(len(self.units.varying)))
        return full


def reduce(statement: Statement, backend: Backend) -> Reduced:
    """Raises InputError for a model outside what drospec solves."""
    form, boxed = unit_box.apply(statement.form)
    boxed_units = boxed.invert(Units.of(form))

    def describe(point: Floats) -> str:
        return realisation(statement.support.variables.names, boxed_units.points(point[np.newaxis])[0])

    fixed, changed = change_of_variables.apply(form, backend, describe)
    substitution = substitution_of(statement.form, fixed, changed, boxed_units)
    return Reduced(*_scaled(fixed, (changed, boxed), None), statement, substitution, fixed, (changed, boxed))


def _scaled(form: MatrixForm, steps: tuple[Step, ...], sizes: Sizes | None) -> tuple[MatrixForm, Units]:
    form, scaled = scaling.apply(form, sizes)
    units = Units.of(form)
    for step in (scaled, *steps):
        units = step.invert(units)
    return form, units
