"""The report's numbers and sentences, for a reader who has not seen the model."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.model.notes import Notes
from dro_spec.policy import Policy
from dro_spec.reporting.slices import Rule
from dro_spec.summaries import declaration
from dro_spec.tables.labels import split_name
from dro_spec.tolerances import BINDING

_MOST_FORMULAS = 10


def rounded(value: float | None) -> str:
    """The one format of the page: four significant digits, or all those before the point."""
    if value is None or not math.isfinite(value):
        return "unknown"
    return f"{value:,.0f}" if 999.95 <= abs(value) < 1e15 else f"{value + 0.0:.4g}"


def guaranteed(value: float, sign: float) -> str:
    """Rounded to the side on which "at most" or "at least" stays true."""
    step = min(10.0 ** (math.floor(math.log10(abs(value))) - 3), 1.0) if value else 1.0
    return rounded(sign * step * math.ceil((sign * value - BINDING * abs(value)) / step))


def titled(flat_name: str, notes: Notes) -> str:
    """With the variable's label in place of its name, and its unit."""
    own, member = declaration(flat_name, notes), split_name(flat_name)[1]
    name = f"{own.label}{f', {member}' * (member is not None)}" if own.label else flat_name
    return f"{name} ({own.unit})" if own.unit else name


def formula(function: Floats, names: Sequence[str]) -> str:
    terms = [(function[0], rounded(abs(function[0])))]
    for slope, name in zip(function[1:], names):
        terms.append((slope, name if rounded(abs(slope)) == "1" else f"{rounded(abs(slope))} × {name}"))
    terms.sort(key=lambda term: term[0] < 0)
    text = " ".join(f"{'−' if size < 0 else '+'} {term}" for size, term in terms if size)
    return text.removeprefix("+ ") or "0"


def reactions(policy: Policy, rules: Sequence[Rule], names: Sequence[str]) -> list[list[str]]:
    """For each rule, the decisions that it uses, but for those that are one constant throughout."""
    if not rules:
        return []
    functions = np.array([rule.functions for rule in rules])
    constants = functions[:, :, 0]
    varies = functions[:, :, 1:].any(axis=(0, 2))
    varies |= np.ptp(constants, axis=0) > 1e-8 * np.abs(constants).max(axis=0)
    described = []
    for rule in rules:
        lines = [
            f"{policy.decision_names[k]} follows a curve"
            if rule.curved[k]
            else f"{policy.decision_names[k]} = {formula(rule.functions[k], names)}"
            for k in np.flatnonzero(varies & rule.functions.any(axis=1))
        ]
        if len(lines) > _MOST_FORMULAS:
            lines[_MOST_FORMULAS - 1 :] = [f"and {len(lines) - _MOST_FORMULAS + 1} more"]
        described.append(lines)
    return described
