"""From the user's form to one that every method can rely on, and back."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.model import MatrixForm, Support
from dro_spec.reductions import change_of_variables, scaling, sense, unit_box
from dro_spec.reductions.support_checks import checked_support
from dro_spec.reductions.units import Step, Units
from dro_spec.solvers import Backend
from dro_spec.wording import realisation

__all__ = ["Reduced", "Units", "reduce"]


@dataclass(frozen=True, eq=False)
class Reduced:
    """`form` is a scaled minimisation with fixed recourse, whose uncertain values lie in [−1, 1]."""

    form: MatrixForm
    units: Units
    original: MatrixForm
    support: Support  # the user's, with tight finite bounds

    def first_stage(self, values: Floats) -> Floats:
        """The user's decision. Scaling by powers of two keeps bounds and integers exact."""
        return np.where(self.original.integer, np.round(values), values * self.units.first_stage) + 0.0

    def points(self, points: Floats) -> Floats:
        """The user's realisations, exactly at a bound where they are at one but for rounding."""
        bounds, points = self.support.variables, self.units.points(points)
        near = 1e-13 * (bounds.upper - bounds.lower)
        return np.where(
            points <= bounds.lower + near,
            bounds.lower,
            np.where(points >= bounds.upper - near, bounds.upper, points),
        )

    def bounds(self, lower: float, upper: float) -> tuple[float | None, float | None, float | None]:
        """The user's objective, lower bound and upper bound; None where not known."""
        proven, achieved = (
            float(bound * self.units.cost) + 0.0 if np.isfinite(bound) else None for bound in (lower, upper)
        )
        return (achieved, proven, achieved) if self.units.cost > 0 else (achieved, achieved, proven)


def reduce(original: MatrixForm, backend: Backend) -> Reduced:
    """Raises InputError for a model outside what drospec solves."""
    support = checked_support(original, backend)
    form, signed = sense.apply(replace(original, support=support))
    form, boxed = unit_box.apply(form)
    boxed_units = boxed.invert(Units.of(form))

    def describe(point: Floats) -> str:
        return realisation(support.variables.names, boxed_units.points(point[np.newaxis])[0])

    form, changed = change_of_variables.apply(form, backend, describe)
    form, scaled = scaling.apply(form)
    units = Units.of(form)
    steps: tuple[Step, ...] = (scaled, changed, boxed, signed)
    for step in steps:
        units = step.invert(units)
    return Reduced(form, units, original, support)
