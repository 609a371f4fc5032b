"""`drospec rules`, `tune`, `sweep` and `report`: the commands that solve more than once."""

from __future__ import annotations

import json
import re
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from typing import Any

from dro_spec.cli import console
from dro_spec.cli.shared import (
    check_apart,
    check_destination,
    check_second_output,
    chosen,
    destination,
    interrupted_at,
    loaded,
    named_after,
)
from dro_spec.cli.solving import solved
from dro_spec.errors import InputError
from dro_spec.files import write_text

# Kept back from the time limit of a report, for loading matplotlib and drawing.
_DRAWING_SECONDS = 3.0


def rules(arguments: Namespace) -> int:
    from dro_spec.analysis.rules import rules as compare

    with console.Progress("comparing decision rules"):
        comparison = compare(
            loaded(arguments),
            features=arguments.feature,
            time_limit=arguments.deadline.remaining,
            **chosen(arguments, "gap", "max_pieces", "backend", "threads"),
        )
    console.show(comparison, as_json=arguments.json)
    return console.STOPPED if comparison.status == "limit" else 0


def _batch_options(arguments: Namespace, progress: console.Progress) -> dict[str, Any]:
    def count(done: int, total: int) -> None:
        progress.text = f"{done:,} of {total:,} solves done"

    journal = arguments.journal or named_after(arguments.problem, ".journal.jsonl")
    return {
        **chosen(arguments, "set", "gap", "backend", "oracle", "threads", "workers", "scheduler"),
        "time_limit": arguments.deadline.remaining,
        "journal": None if arguments.no_journal else journal,
        "progress": count,
    }


def _kept_in_time(arguments: Namespace) -> AbstractContextManager[None]:
    """A study reads its problem as it goes. A cluster is left to close in good order."""
    return nullcontext() if arguments.workers or arguments.scheduler else interrupted_at(arguments.deadline)


def _batch_exit_code(arguments: Namespace, statuses: Iterable[str]) -> int:
    """That a setting is infeasible or unbounded is an answer, not a failure."""
    found = set(statuses)
    if "limit" in found:
        resume = "" if arguments.no_journal else "; run the same command again to go on"
        console.complain("stopped", f"not every solve was finished{resume}")
    if "failed" in found:
        console.complain("error", "some solves failed; their rows say why")
    return 1 if "failed" in found else console.STOPPED if "limit" in found else 0


def tune(arguments: Namespace) -> int:
    from dro_spec.analysis import tuning

    with console.Progress("starting") as progress, _kept_in_time(arguments):
        options = chosen(arguments, "radii", "folds", "seed") | _batch_options(arguments, progress)
        outcome = tuning.tune(arguments.problem, **options)
    console.show(outcome, as_json=arguments.json)
    return _batch_exit_code(arguments, (row.status for row in outcome.rows))


def _swept_files(arguments: Namespace) -> Iterator[Path]:
    """The problem's data files, and any file that a varied value may name."""
    from dro_spec.spec import read_document

    with suppress(InputError):  # the sweep itself reports it, unless the varied keys mend it
        yield from read_document(arguments.problem, arguments.set).data_files()
    for name in re.split(r"""\s*[=,"']\s*""", ",".join(arguments.vary)):
        yield from (Path(name), Path(arguments.problem).parent / name)


def sweep(arguments: Namespace) -> int:
    from dro_spec.analysis.sweep import sweep as run

    check_second_output("-o", arguments.output, arguments.problem, arguments.journal)
    with console.Progress("starting") as progress, _kept_in_time(arguments):
        check_apart(arguments.output, _swept_files(arguments))
        options = _batch_options(arguments, progress)
        outcome = run(arguments.problem, arguments.vary, method=arguments.method, **options)
    try:
        if arguments.output is not None and arguments.output.lower().endswith(".json"):
            write_text(arguments.output, json.dumps(outcome.to_list(), indent=2, allow_nan=False) + "\n")
        elif arguments.output is not None:
            write_text(arguments.output, outcome.to_csv())
    finally:
        if arguments.json:
            console.say_json(outcome.to_list())
        elif arguments.csv:
            with destination(None) as stream:
                stream.write(outcome.to_csv())
        else:
            console.say(outcome.summary().text())
    return _batch_exit_code(arguments, (row.result.status for row in outcome.rows))


def report(arguments: Namespace) -> int:
    from dro_spec.reporting import positions_along
    from dro_spec.reporting import report as build

    path = arguments.output or named_after(arguments.problem, ".report.html")
    check_destination(path, arguments.problem)
    with console.Progress("reading the problem") as progress:
        problem = loaded(arguments, path)
        positions_along(problem, arguments.along)  # a misspelt name is refused before the solve
        result = solved(problem, arguments, progress, share=0.6)
        progress.text = "comparing and drawing"
        options = chosen(arguments, "along", "backend", "threads")
        if arguments.time_limit is not None:
            options["time_limit"] = max(0.0, arguments.deadline.remaining - _DRAWING_SECONDS)
        page = build(problem, result, **options)
    with destination(path) as stream:
        stream.write(page.html)
    if path != "-":
        console.say_line(f"{problem.name}: {result.summary().headline}")
        console.say_line(f"Wrote {path}. It opens in any browser, offline.")
    return console.STOPPED if result.status == "limit" else 0
