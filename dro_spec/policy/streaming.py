"""Evaluating a table of points of any length in constant memory."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any, Literal, TextIO

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.files import PathLike
from dro_spec.policy.evaluation import STATUSES
from dro_spec.policy.policy import Policy
from dro_spec.tables import csv_line, iter_points

_CHUNK_CELLS = 400_000
_MANY_CELLS = 20_000  # they repay importing a quicker way to write numbers


def evaluate_file(
    policy: Policy,
    points: PathLike,
    output: TextIO,
    outside: Literal["refuse", "solve"] = "refuse",
    **reading: Any,
) -> dict[str, int]:
    """Write a CSV row for each point of a file ("-" is standard input), and count the statuses.

    Points that were solved for outside the support are counted as `solved`. `reading` holds options of the
    table reader.
    """
    names = policy.decision_names
    chunk_rows = 1 + _CHUNK_CELLS // (len(policy.uncertain_names) + len(names) + 2)
    counts = Counter(dict.fromkeys(STATUSES[:4], 0))
    header = csv_line(["status", "value", *names])  # held back until the points prove readable
    for chunk in iter_points(
        points, policy.uncertain_names, chunk_rows=chunk_rows, allow_non_finite=True, **reading
    ):
        out = policy.evaluate(chunk, outside=outside)
        statuses, cells = out.status.tolist(), _cells(np.column_stack([out.values, out.decisions]))
        output.write(header + "".join([f"{status},{own}\n" for status, own in zip(statuses, cells)]))
        output.flush()
        header = ""
        solved = (out.status == "outside") & np.isfinite(out.values)
        counts.update(np.where(solved, "solved", out.status).tolist() if solved.any() else statuses)
    output.write(header)
    return dict(counts)


def _cells(table: Floats) -> Iterable[str]:
    """Each row with the digits that read back exactly. NaN is an empty cell."""
    if table.size < _MANY_CELLS:
        return (",".join(map(repr, row)).replace("nan", "") for row in table.tolist())
    from pydantic_core import to_json  # ten times as fast as `repr`

    text = to_json(table.tolist()).decode()[2:-2]
    return (text.replace("NaN", "") if np.isnan(table[:, 0]).any() else text).split("],[")
