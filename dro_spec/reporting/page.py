"""Gathers what the report shows, and fills in its template."""

from __future__ import annotations

import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from dro_spec.display import counted, number, percent, printable
from dro_spec.model import MatrixForm
from dro_spec.policy import Policy
from dro_spec.reporting import charts, slices, words
from dro_spec.reporting.comparisons import Alternative
from dro_spec.reporting.space import Space
from dro_spec.result import Result, WorstCase

_MOST_STRIPS = 12
_MOST_SCENARIOS = 8
_LINE_STEPS = 2000


def _asset(name: str) -> str:
    return files("dro_spec.reporting").joinpath(name).read_text(encoding="utf-8")


def _decisions(result: Result) -> list[dict[str, Any]]:
    amounts = result.first_stage or {}
    # Bars compare entries of one variable, which share a unit.
    largest: dict[str, float] = {}
    for name, amount in amounts.items():
        variable = name.partition("[")[0]
        largest[variable] = max(largest.get(variable, 0.0), abs(amount))
    return [
        {
            "name": name,
            "amount": number(amount),
            "bar": abs(amount) / largest[name.partition("[")[0]] if amount and "[" in name else 0,
        }
        for name, amount in amounts.items()
    ]


def _losses(form: MatrixForm, result: Result, alternatives: Sequence[Alternative]) -> list[dict[str, Any]]:
    best = result.objective
    if best is None:
        return []
    rows = []
    for alternative in alternatives:
        row: dict[str, Any] = {**vars(alternative), "loss": 0.0, "text": "none"}
        if alternative.objective is not None:
            loss = (alternative.objective - best) * (1 if form.sense == "min" else -1)
            if abs(loss) > 2e-6 * max(abs(best), abs(alternative.objective)):  # beyond the gaps of two solves
                share = f" ({percent(abs(loss / best))})" if best else ""
                text = f"{'' if loss > 0 else 'better by '}{words.rounded(abs(loss))}{share}"
                row |= {"loss": max(loss, 0.0), "text": text}
        rows.append(row)
    largest = max((row["loss"] for row in rows), default=0.0) or 1.0
    return [row | {"bar": row["loss"] / largest} for row in rows]


def _scenarios(worst: WorstCase, policy: Policy | None, shown: Sequence[int]) -> list[dict[str, Any]]:
    likeliest = np.argsort(-worst.probabilities.round(12), kind="stable")[:_MOST_SCENARIOS]
    values = policy.evaluate(worst.points[likeliest]).values if policy else np.full(len(likeliest), np.nan)
    return [
        {
            "probability": percent(worst.probabilities[k]),
            "point": worst.points[k].tolist(),
            "shown": [words.rounded(worst.points[k, j]) for j in shown],
            "value": words.rounded(value) if np.isfinite(value) else "unknown",
        }
        for k, value in zip(likeliest, values)
    ]


def _view(
    policy: Policy, space: Space, worst: WorstCase | None, axes: list[int], measure: str
) -> dict[str, Any]:
    """The chart and the table of one slice, or the reason why there is none."""
    names = [policy.uncertain_names[j] for j in axes]
    view: dict[str, Any] = {"names": names, "line": len(axes) == 1}
    grid = slices.cut(policy, space, axes, _LINE_STEPS if len(axes) == 1 else slices.plane_steps(policy))
    if grid is None:
        reason = "this value is fixed" if len(axes) == 1 else "these values cannot move independently"
        return view | {"remark": f"In this model, {reason}."}
    if not grid.regions:
        return view | {"remark": "The policy covers none of these outcomes."}
    if len(axes) == 2:
        chart = charts.plane(grid, space, policy.uncertain_names, measure)
    else:
        marks = None
        if worst is not None and np.count_nonzero(space.width) - len(space.equations) == 1:
            marks = worst.points[:, axes[0]], policy.evaluate(worst.points).values, worst.probabilities
        chart = charts.line(grid, space, names[0], measure, marks)
    rules = slices.rules(policy, grid)
    regions = [
        {
            "number": rule.region + 1,
            "colour": charts.REGION_COLOURS[rule.region],
            "span": " to ".join(map(words.rounded, rule.span)),
            "reaction": reaction,
        }
        for rule, reaction in zip(rules, words.reactions(policy, rules, names))
    ]
    return view | {"chart": chart, "regions": regions, "more": grid.regions - len(regions)}


def _views(
    policy: Policy, space: Space, result: Result, along: list[int], measure: str
) -> list[dict[str, Any]]:
    groups = [[j] for j in along] + [along] * (len(along) == 2)
    return [_view(policy, space, result.worst_case, axes, measure) for axes in groups]


def _pieces(policy: Policy, result: Result) -> list[dict[str, Any]]:
    counts = {
        "objective": result.objective_pieces,
        "value": sum(len(block.values) for block in policy.blocks),
        "policy": policy.pieces,
    }
    largest = max(count or 1 for count in counts.values())
    return [{"kind": kind, "count": n, "bar": n / largest} for kind, n in counts.items() if n is not None]


def _panel(form: MatrixForm, policy: Policy, space: Space, scenarios: list[dict[str, Any]]) -> str:
    support = form.support
    rows = zip(
        support.rows.names, support.H.dense().tolist(), support.h.tolist(), support.rows.equality.tolist()
    )
    data = {
        "lower": space.lower.tolist(),
        "upper": space.upper.tolist(),
        "starts": [space.typical.tolist(), *(scenario["point"] for scenario in scenarios)],
        "equations": space.equations.tolist(),
        "constraints": list(rows),
        "firstStageCost": policy.first_stage_cost,
    }
    setting = json.dumps(data).replace("<", "\\u003c")
    return f"{policy.export('javascript')}\nconst SETTING = {setting};\n{_asset('panel.js')}"


def render(
    form: MatrixForm, result: Result, space: Space, along: list[int], alternatives: Sequence[Alternative]
) -> str:
    import jinja2

    policy, worst, samples = result.policy, result.worst_case, form.ambiguity.samples
    names = form.support.variables.names
    measure = "cost" if form.sense == "min" else "payoff"
    ranked = slices.by_influence(policy, space) if policy else np.flatnonzero(space.width).tolist()
    if not along:
        partners = (j for j in ranked[1:] if space.directions([ranked[0], j]) is not None)
        along = [*ranked[:1], *partners][:2]
    featured = list(dict.fromkeys(j for j in along + ranked if space.width[j]))
    shown = sorted(featured[:_MOST_STRIPS])
    scenarios = _scenarios(worst, policy, shown) if worst else []
    has_bounds = any(np.isfinite([each.lower_bound, each.upper_bound]).any() for each in result.rounds)
    context = {
        "form": form,
        "result": result,
        "policy": policy,
        "space": space,
        "measure": measure,
        "wording": form.ambiguity.wording(),
        "decisions": _decisions(result),
        "losses": _losses(form, result, alternatives),
        "shown": [names[j] for j in shown],
        "scenarios": scenarios,
        "strips": worst and shown and charts.strips(worst, samples, space, shown, names),
        "bounds": has_bounds and charts.bounds(result.rounds, measure),
        "style": _asset("report.css"),
    }
    if policy is not None:
        context |= {
            "views": _views(policy, space, result, along, measure),
            "pieces": _pieces(policy, result),
            "script": _panel(form, policy, space, scenarios),
        }
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"number": number, "percent": percent, "counted": counted, "text": printable}
    return environment.from_string(_asset("report.html")).render(context)
