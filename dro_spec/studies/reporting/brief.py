"""The head of the report: the decision, and how it compares."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dro_spec.core.display import percent
from dro_spec.model import MatrixForm
from dro_spec.result import Result
from dro_spec.result.summaries import decision_tables, declaration
from dro_spec.studies.reporting.comparisons import Alternative
from dro_spec.studies.reporting.history import History, Record
from dro_spec.studies.reporting.words import is_same, rounded


def decisions(form: MatrixForm, result: Result, others: Sequence[Alternative]) -> list[dict[str, Any]]:
    """A table for each variable. Bars of one unit share their scale, and scalars have none."""
    given = next((other.decision for other in others if other.role == "given"), None)
    planned, scales = decision_tables(result.first_stage or {}, form.notes), dict[str, float]()
    today = given and decision_tables({name: given[name] for name in result.first_stage or ()}, form.notes)
    for name, (sets, rows) in planned.items():
        unit = declaration(name, form.notes).unit
        scales[unit] = max(scales.get(unit, 0.0), *(abs(row[-1]) * bool(sets) for row in rows))
    tables, scalars = [], []
    for name, (sets, rows) in planned.items():
        declared = declaration(name, form.notes)
        title, unit = declared.label or name, declared.unit
        lines = [
            {
                "name": ", ".join(map(str, row[:-1])) or title,
                "amount": row[-1],
                "today": today[name][1][place][-1] if today else None,
                "bar": abs(row[-1]) / (scales[unit] or 1.0),
                "unit": unit,
            }
            for place, row in enumerate(rows)
        ]
        if sets:
            heading = ", ".join(sets) if declared.sets else ""
            tables.append({"title": title, "unit": unit, "heading": heading, "rows": lines, "bars": True})
        else:
            scalars += lines
    if scalars:
        tables.insert(0, {"title": "", "unit": "", "heading": "", "rows": scalars, "bars": False})
    return tables


def loss(form: MatrixForm, best: float, other: float | None) -> float | None:
    if other is None:
        return None
    return 0.0 if is_same(best, other) else form.sign * (other - best)


def _amount(size: float, base: float, unit: str = "") -> str:
    return f"{rounded(abs(size))} {unit}".strip() + (f" ({percent(abs(size / base))})" if base else "")


def compared(
    form: MatrixForm, result: Result, history: History | None, others: Sequence[Alternative]
) -> list[dict[str, Any]]:
    best, rows = result.objective, list[dict[str, Any]]()
    if best is None:
        return []
    for other in others:
        lost = loss(form, best, other.objective)
        text = f"{'worse' if lost > 0 else 'better'} by {_amount(lost, best)}" if lost else "the same"
        record = history.record(other.totals, form) if history and other.totals is not None else None
        rows.append({**vars(other), "loss": lost or 0.0, "text": text, "record": record})
    largest = max((abs(row["loss"]) for row in rows), default=0.0) or 1.0
    return [row | {"bar": abs(row["loss"]) / largest} for row in rows]


def findings(form: MatrixForm, best: float, record: Record | None, rows: Sequence[dict[str, Any]]) -> str:
    """What the comparison shows, in sentences."""
    sentences = []
    for row in rows:
        if row["role"] == "foresight" and row["objective"] is not None:
            worth = f"would be worth {_amount(row['loss'], best)}" if row["loss"] else "would gain nothing"
            sentences.append(f"Knowing the outcome in advance {worth}.")
        elif row["role"] in ("given", "mean") and row["objective"] is not None:
            words = (
                f"{row['name']} loses {_amount(row['loss'], best, form.notes.unit)} of the guarantee"
                if row["loss"] > 0
                else f"{row['name']} has {'a better' if row['loss'] else 'the same'} guarantee"
            )
            theirs = row["record"]
            comparable = theirs and not theirs.failures and not form.ambiguity.trusts_samples
            ours = record.objective if record and comparable else None
            if ours is not None and (seen := loss(form, ours, theirs.objective)):
                verb = "its mix is" if form.risk else "averages"
                words += f", and on the data {verb} {_amount(seen, ours)} {'worse' if seen > 0 else 'better'}"
            sentences.append(f"{words}.")
    return " ".join(sentences)
