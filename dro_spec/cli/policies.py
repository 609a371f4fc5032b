"""`drospec eval`, `export` and `simulate`, which need no solver unless they are given the problem."""

from __future__ import annotations

import math
from argparse import Namespace

from dro_spec.cli import console
from dro_spec.cli.shared import (
    check_destination,
    check_second_output,
    chosen,
    destination,
    loaded,
    table_options,
)
from dro_spec.errors import InputError
from dro_spec.policy import load_policy


def evaluate(arguments: Namespace) -> int:
    from dro_spec.policy.streaming import evaluate_file

    check_destination(arguments.output, arguments.policy, arguments.points)
    policy = load_policy(arguments.policy)
    with destination(arguments.output) as stream:
        counts = evaluate_file(policy, arguments.points, stream, **table_options(arguments))
        stream.flush()
        if missed := [f"{count:,} {status}" for status, count in counts.items() if count and status != "ok"]:
            console.complain(
                "warning", f"of {sum(counts.values()):,} points, some have no reaction: {', '.join(missed)}"
            )
    return 0


def export(arguments: Namespace) -> int:
    check_destination(arguments.output, arguments.policy)
    policy = load_policy(arguments.policy)
    source = policy.export(arguments.to, prefix=arguments.prefix)
    with destination(arguments.output) as stream:
        stream.write(source)
    if not policy.complete:
        console.complain("warning", f"{arguments.policy} is incomplete, so some points will be `uncovered`")
    return 0


def simulate(arguments: Namespace) -> int:
    from dro_spec.analysis import simulation
    from dro_spec.tables import TableOptions, csv_line
    from dro_spec.tables.headers import point_columns
    from dro_spec.tables.points import read_columns

    if arguments.set and arguments.problem is None:
        raise InputError("--set changes the problem, so it needs --problem FILE")
    check_second_output("-o", arguments.output, arguments.policy, arguments.points, arguments.problem)
    with console.Progress("simulating"):
        policy = load_policy(arguments.policy)
        problem = None if arguments.problem is None else loaded(arguments, arguments.output)
        names = policy.uncertain_names
        columns = point_columns(names) + ([] if arguments.weights is None else [(arguments.weights,)])
        table = read_columns(arguments.points, columns, TableOptions(**table_options(arguments)))
        outcome = simulation.simulate(
            policy,
            table[:, : len(names)],
            problem=problem,
            weights=None if arguments.weights is None else table[:, -1],
            **chosen(arguments, "tail", "backend"),
        )
    try:
        if arguments.output is not None:
            with destination(arguments.output) as stream:
                stream.write(csv_line(["status", "total"]))
                for status, total in zip(outcome.status.tolist(), outcome.totals.tolist()):
                    stream.write(csv_line([status, None if math.isnan(total) else total]))
    finally:
        console.show(outcome, as_json=arguments.json)
    return 0
