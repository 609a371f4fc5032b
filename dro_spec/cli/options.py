"""The flags that several commands share, and the checks on their values."""

from __future__ import annotations

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from typing import Any


def _checked(
    convert: Callable[[str], Any], holds: Callable[[Any], bool], wanted: str
) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if holds(value := convert(text)):
                return value
        except ValueError:
            pass
        raise ArgumentTypeError(f"{text!r} is not {wanted}")

    return parse


positive = _checked(int, lambda value: value >= 1, "a whole number of at least 1")
natural = _checked(int, lambda value: value >= 0, "a whole number of at least 0")
share = _checked(float, lambda value: 0 < value <= 1, "a share above 0 and up to 1, such as 0.05")
point = _checked(
    lambda text: [float(item) for item in text.split(",")],
    lambda values: all(map(math.isfinite, values)),
    "a list of numbers between commas, such as 0.5,12",
)
_gap = _checked(float, lambda value: 0 <= value < math.inf, "a number of at least 0, such as 0.01 for 1%")
_seconds = _checked(float, lambda value: value >= 0, "a number of seconds")
_rows = _checked(
    lambda text: [int(item) for item in text.split(",")],
    lambda values: min(values) >= 1,
    "a list of row numbers between commas, such as 2,14",
)

METHODS = ("epg", "ccg", "scenario-dual", "full-vertex", "affine", "lifted")

_SHARED: dict[str, dict[str, Any]] = {
    "problem": {"metavar": "PROBLEM", "help": "the problem file, TOML or JSON"},
    "policy": {"metavar": "POLICY", "help": "the policy file that solve wrote"},
    "points": {
        "metavar": "POINTS",
        "help": "a CSV or xlsx table with a column for each uncertain value; - is standard input",
    },
    "--json": {"action": "store_true", "help": "print JSON, and nothing else, on standard output"},
    "--set": {
        "metavar": "KEY=VALUE",
        "action": "append",
        "help": "override a dotted key of the problem file; repeatable",
    },
    "--gap": {
        "metavar": "G",
        "type": _gap,
        "default": 1e-6,
        "help": "stop at this relative gap between the bounds",
    },
    "--time-limit": {"metavar": "SECONDS", "type": _seconds, "help": "stop the whole run after this long"},
    "--max-pieces": {
        "metavar": "K",
        "type": natural,
        "help": "the most pieces to find for the policy; past it the policy is incomplete",
    },
    "--method": {
        "metavar": "NAME",
        "choices": METHODS,
        "default": "epg",
        "help": "affine and lifted give a rule's result, not the optimum",
    },
    "--backend": {
        "metavar": "NAME",
        "default": "ortools",
        "help": "the solver: ortools, gurobi or an installed plug-in",
    },
    "--oracle": {
        "metavar": "NAME",
        "default": "auto",
        "help": "how the bound is proven: auto, walk, sweep, milp, products, or the paper's bilinear",
    },
    "--threads": {
        "metavar": "N",
        "type": positive,
        "help": "the most threads for a solve; all cores if left out",
    },
    "--seed": {"metavar": "S", "type": natural, "default": 0, "help": "the seed of the random numbers"},
    "--sheet": {"metavar": "NAME", "help": "the sheet of an xlsx workbook"},
    "--decimal": {
        "metavar": "SIGN",
        "choices": (".", ","),
        "help": "the decimal sign, where the table leaves it open",
    },
    "--encoding": {
        "metavar": "NAME",
        "help": "the table's encoding, such as cp1250, where it cannot be detected",
    },
    "--skip-rows": {
        "metavar": "N,N",
        "type": _rows,
        "default": (),
        "help": "rows of the table to leave out, such as totals",
    },
    "--workers": {"metavar": "N", "type": positive, "help": "solve on a local Dask cluster of N processes"},
    "--scheduler": {"metavar": "ADDRESS", "help": "solve on the Dask cluster at this address"},
    "--journal": {
        "metavar": "FILE",
        "help": "where finished solves are saved; STEM.journal.jsonl if left out",
    },
    "--no-journal": {"action": "store_true", "help": "save nothing, and reuse nothing from an earlier run"},
}

SOLVER = ("--gap", "--time-limit", "--backend", "--threads")
TABLE = ("--sheet", "--decimal", "--encoding", "--skip-rows")


def add(parser: Any, *names: str) -> None:
    """`parser` may also be a group of one."""
    for name in names:
        parser.add_argument(name, **_SHARED[name])


def add_batch(parser: ArgumentParser) -> None:
    add(parser.add_mutually_exclusive_group(), "--workers", "--scheduler")
    add(parser.add_mutually_exclusive_group(), "--journal", "--no-journal")


def add_output(parser: ArgumentParser, meaning: str) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help=meaning)
