"""Figures and tables as the pages show them."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence

NONE = "–"


def figure(value: float | None, unit: str = "") -> str:
    """Three significant digits."""
    if value is None or not math.isfinite(value):
        return NONE
    return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}") + unit


def seconds(value: float | None) -> str:
    return figure(value, " s")


def percent(share: float | None) -> str:
    return figure(None if share is None else 100 * round(share, 9) + 0.0, "%")


def median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.median(known) if known else None


def mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.mean(known) if known else None


def verdict(met: bool) -> str:
    return "met" if met else "**missed**"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |" for line in lines
    )
