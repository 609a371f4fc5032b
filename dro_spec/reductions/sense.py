"""Turns a maximisation into a minimisation."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dro_spec.model import MatrixForm
from dro_spec.reductions.units import Units


@dataclass(frozen=True)
class Sense:
    sign: float

    def invert(self, units: Units) -> Units:
        return replace(units, cost=units.cost * self.sign)


def with_costs_times(form: MatrixForm, factor: float) -> MatrixForm:
    return replace(
        form,
        c=form.c * factor,
        c0=form.c0 * factor,
        b=form.b * factor,
        b_xi=replace(form.b_xi, values=form.b_xi.values * factor),
        offset=replace(form.offset, values=form.offset.values * factor),
    )


def apply(form: MatrixForm) -> tuple[MatrixForm, Sense]:
    if form.sense == "min":
        return form, Sense(1.0)
    return replace(with_costs_times(form, -1.0), sense="min"), Sense(-1.0)
