"""Evaluating a table of points of any length in constant memory."""

from __future__ import annotations

from collections import Counter
from typing import Any, TextIO

from dro_spec.files import PathLike
from dro_spec.policy.evaluation import STATUSES
from dro_spec.policy.policy import Policy
from dro_spec.tables import csv_line, iter_points

_CHUNK_CELLS = 400_000


def evaluate_file(policy: Policy, points: PathLike, output: TextIO, **reading: Any) -> dict[str, int]:
    """Write a CSV row for each point of a file ("-" is standard input), and count the statuses.

    `reading` holds options of the table reader.
    """
    names = policy.decision_names
    chunk_rows = 1 + _CHUNK_CELLS // (len(policy.uncertain_names) + len(names) + 2)
    counts = Counter(dict.fromkeys(STATUSES, 0))
    blanks = "," * (1 + len(names))
    header = csv_line(["status", "value", *names])  # held back until the points prove readable
    for chunk in iter_points(
        points, policy.uncertain_names, chunk_rows=chunk_rows, allow_non_finite=True, **reading
    ):
        out = policy.evaluate(chunk)
        statuses = out.status.tolist()
        lines = (
            f"ok,{','.join(map(repr, (value, *decisions.tolist())))}\n"
            if status == "ok"
            else f"{status}{blanks}\n"
            for status, value, decisions in zip(statuses, out.values.tolist(), out.decisions)
        )
        output.write(header + "".join(lines))
        output.flush()
        header = ""
        counts.update(statuses)
    output.write(header)
    return dict(counts)
