"""Tolerates the noise that another solver leaves in a plan, such as −1e-10 for zero."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dro_spec.arrays import Flags, Floats
from dro_spec.core.tolerances import EDGE_SLACK, PLAN_FEASIBLE, PLAN_INTEGRAL, SOLUTION_NOISE
from dro_spec.model import MatrixForm


def plan_values(form: MatrixForm, plan: Mapping[str, float]) -> tuple[Flags, Floats]:
    """Return which first-stage variables the plan gives, and their values, with 0 for the others."""
    names = form.first_stage.names
    return np.array([name in plan for name in names], bool), np.array([plan.get(name, 0.0) for name in names])


def _unit(form: MatrixForm, values: Floats) -> float:
    """Return the factor by which absolute tolerances shrink in a problem whose numbers are all small."""
    first, uncertain = form.first_stage, form.support.variables
    # Neither a binary's 1 nor the plan's own noise tells the size of the problem's numbers.
    real = np.array([values * (np.abs(values) > SOLUTION_NOISE), first.lower, first.upper])[:, ~form.integer]
    sizes = np.abs(np.concatenate([real.ravel(), uncertain.lower, uncertain.upper, form.a, form.w]))
    return min(float(sizes[np.isfinite(sizes)].max(initial=0.0)), 1.0)


def _noise(form: MatrixForm, values: Floats) -> Floats:
    return PLAN_FEASIBLE * _unit(form, values) + EDGE_SLACK * np.abs(values)


def without_noise(form: MatrixForm, plan: Mapping[str, float]) -> dict[str, float]:
    """Move the values that just miss a bound or an integer onto it."""
    (given, values), bounds = plan_values(form, plan), form.first_stage
    noise, inside = _noise(form, values), np.clip(values, bounds.lower, bounds.upper)
    values = np.where(np.abs(values - inside) <= noise, inside, values)
    integral = form.integer & (np.abs(values - values.round()) <= PLAN_INTEGRAL)
    # Through a big M, noise above zero would switch on an integer that the plan leaves open.
    zero = (
        (np.abs(values) <= SOLUTION_NOISE * _unit(form, values)) & (bounds.lower <= 0) & (bounds.upper >= 0)
    )
    values = np.where(integral | (zero & (form.integer & ~given).any()), values.round(), values) + 0.0
    return {name: value for name, value in zip(bounds.names, values.tolist()) if name in plan}


def row_noise(form: MatrixForm, values: Floats) -> Floats:
    """Return the violation that is allowed in each first-stage row. A big M does not widen it."""
    largest = np.zeros(len(form.a))
    np.maximum.at(largest, form.A.rows, np.abs(form.A.values))
    terms = abs(form.A) @ np.where(form.integer, 0.0, np.abs(values))
    return PLAN_FEASIBLE * _unit(form, values) * np.minimum(largest, 1.0) + EDGE_SLACK * terms


def loosened(form: MatrixForm, fixed: MatrixForm, plan: Mapping[str, float]) -> MatrixForm:
    """Let the plan's continuous values move by their noise in the problem `fixed`. A zero stays zero."""
    (given, values), bounds, current = plan_values(form, plan), form.first_stage, fixed.first_stage
    moving, noise = given & ~form.integer & (values != 0), _noise(form, values)
    lower = np.where(moving, np.clip(bounds.lower, values - noise, values), current.lower)
    upper = np.where(moving, np.clip(bounds.upper, values, values + noise), current.upper)
    return replace(fixed, first_stage=replace(current, lower=lower, upper=upper))
