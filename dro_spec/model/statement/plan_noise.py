"""The noise that a solver leaves in a plan, such as −1e-10 for zero, and what is forgiven for it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Flags, Floats
from dro_spec.core.tolerances import FORGIVEN, NOISE, PLAN_FEASIBLE, PLAN_INTEGRAL
from dro_spec.model import MatrixForm


def held_values(form: MatrixForm, plan: Mapping[str, float]) -> tuple[Flags, Floats]:
    """Which first-stage variables the plan gives, and their values; 0 for the others."""
    names = form.first_stage.names
    return np.array([own in plan for own in names], bool), np.array([plan.get(own, 0.0) for own in names])


def _unit(form: MatrixForm, values: Floats) -> float:
    """Solvers' tolerances are absolute. They shrink here for a problem whose numbers are all small."""
    first, uncertain = form.first_stage, form.support.variables
    # Neither a binary's 1 nor the plan's own noise tells the size of the problem's numbers.
    real = np.array([values * (np.abs(values) > NOISE), first.lower, first.upper])[:, ~form.integer]
    sizes = np.abs(np.concatenate([real.ravel(), uncertain.lower, uncertain.upper, form.a, form.w]))
    return min(float(sizes[np.isfinite(sizes)].max(initial=0.0)), 1.0)


def _noise(form: MatrixForm, values: Floats) -> Floats:
    return PLAN_FEASIBLE * _unit(form, values) + FORGIVEN * np.abs(values)


def without_noise(form: MatrixForm, plan: Mapping[str, float]) -> dict[str, float]:
    """Values that just miss a bound, or a whole number, are put on it."""
    (held, values), bounds = held_values(form, plan), form.first_stage
    noise, inside = _noise(form, values), np.clip(values, bounds.lower, bounds.upper)
    values = np.where(np.abs(values - inside) <= noise, inside, values)
    whole = form.integer & (np.abs(values - values.round()) <= PLAN_INTEGRAL)
    # Through a big M, noise above zero would switch on an integer that the plan leaves open.
    zero = (np.abs(values) <= NOISE * _unit(form, values)) & (bounds.lower <= 0) & (bounds.upper >= 0)
    values = np.where(whole | (zero & (form.integer & ~held).any()), values.round(), values) + 0.0
    return {name: value for name, value in zip(bounds.names, values.tolist()) if name in plan}


def row_noise(form: MatrixForm, values: Floats) -> Floats:
    """What each first-stage row may be missed by. A big M does not widen it."""
    largest = np.zeros(len(form.a))
    np.maximum.at(largest, form.A.rows, np.abs(form.A.values))
    terms = abs(form.A) @ np.where(form.integer, 0.0, np.abs(values))
    return PLAN_FEASIBLE * _unit(form, values) * np.minimum(largest, 1.0) + FORGIVEN * terms


def loosened(form: MatrixForm, pinned: MatrixForm, plan: Mapping[str, float]) -> MatrixForm:
    """`pinned`, in which the plan's continuous values may move by their noise. A zero stays zero."""
    (held, values), bounds, own = held_values(form, plan), form.first_stage, pinned.first_stage
    moving, noise = held & ~form.integer & (values != 0), _noise(form, values)
    lower = np.where(moving, np.clip(bounds.lower, values - noise, values), own.lower)
    upper = np.where(moving, np.clip(bounds.upper, values, values + noise), own.upper)
    return replace(pinned, first_stage=replace(own, lower=lower, upper=upper))
