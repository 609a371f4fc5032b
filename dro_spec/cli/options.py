"""The arguments and flags that several commands share, and the checks on their values."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Final, Literal

from typer import Argument, BadParameter, Option


def _checked(
    convert: Callable[[str], Any], holds: Callable[[Any], bool], wanted: str
) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if holds(value := convert(text)):
                return value
        except ValueError:
            pass
        raise BadParameter(f"{text!r} is not {wanted}")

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


def count(name: str, meaning: str, metavar: str = "N") -> Any:
    return Option(name, metavar=metavar, parser=positive, help=meaning)


def output(meaning: str) -> Any:
    return Option("-o", "--output", metavar="FILE", help=meaning)


# Typer takes a default only from the signature, so those that commands share have names.
GAP = 1e-6
BACKEND = "ortools"
ORACLE = "auto"
METHOD: Final = "epg"
SEED = 0

RULES = ("affine", "lifted")  # the methods that give no policy

ProblemFile = Annotated[str, Argument(metavar="PROBLEM", help="the problem file, TOML or JSON")]
PolicyFile = Annotated[str, Argument(metavar="POLICY", help="the policy file that solve wrote")]
PointsFile = Annotated[
    str,
    Argument(
        metavar="POINTS",
        help="a CSV or xlsx table with a column for each uncertain value; - is standard input",
    ),
]
ProblemOutput = Annotated[
    str | None, output("the problem file to write, .toml or .json; TOML on standard output if left out")
]

AsJson = Annotated[bool, Option("--json", help="print JSON, and nothing else, on standard output")]
Overrides = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="override a dotted key of the problem file; repeatable"),
]
Seed = Annotated[int, Option("--seed", metavar="S", parser=natural, help="the seed of the random numbers")]

Gap = Annotated[
    float, Option("--gap", metavar="G", parser=_gap, help="stop at this relative gap between the bounds")
]
TimeLimit = Annotated[
    float | None,
    Option("--time-limit", metavar="SECONDS", parser=_seconds, help="stop the whole run after this long"),
]
MaxPieces = Annotated[
    int | None,
    Option(
        "--max-pieces",
        metavar="K",
        parser=natural,
        help="the most pieces to store in the policy; it answers other points by pivoting",
    ),
]
Method = Annotated[
    Literal["epg", "ccg", "scenario-dual", "full-vertex", "affine", "lifted"],
    Option("--method", metavar="NAME", help="affine and lifted give a rule's result, not the optimum"),
]
Backend = Annotated[
    str, Option("--backend", metavar="NAME", help="the solver: ortools, gurobi or an installed plug-in")
]
Oracle = Annotated[
    str,
    Option(
        "--oracle",
        metavar="NAME",
        help="how the bound is proven: auto, network, items, budget, branch, walk, sweep, milp, products, "
        "or the paper's bilinear",
    ),
]
Threads = Annotated[int | None, count("--threads", "the most threads for a solve; all cores if left out")]

Sheet = Annotated[str | None, Option("--sheet", metavar="NAME", help="the sheet of an xlsx workbook")]
Decimal = Annotated[
    Literal[".", ","] | None,
    Option("--decimal", metavar="SIGN", help="the decimal sign, where the table leaves it open"),
]
Encoding = Annotated[
    str | None,
    Option(
        "--encoding", metavar="NAME", help="the table's encoding, such as cp1250, where it cannot be detected"
    ),
]
# A `list` would make Typer repeat the flag.
SkipRows = Annotated[
    Sequence[int] | None,
    Option("--skip-rows", metavar="N,N", parser=_rows, help="rows of the table to leave out, such as totals"),
]
By = Annotated[
    list[str] | None,
    Option("--by", metavar="COLUMNS", help="in a long table, the columns that tell one point from the next"),
]
Column = Annotated[
    str | None,
    Option(
        "--column",
        metavar="COLUMN",
        help="in a long table, the column of the values of the one uncertain variable",
    ),
]
Keys = Annotated[
    list[str] | None,
    Option("--keys", metavar="COLUMNS", help="in a long table, the columns that hold the members"),
]
Incomplete = Annotated[
    Literal["refuse", "drop"],
    Option("--incomplete", metavar="WHAT", help="drop leaves out the points that have a gap"),
]
Keep = Annotated[
    list[str] | None,
    Option("--keep", metavar="COLUMNS", help="columns of the table to copy to the front of the output"),
]
Fix = Annotated[
    str | None,
    Option(
        "--fix", metavar="PLAN", help="a table of first-stage values, such as today's plan, to hold and price"
    ),
]

Workers = Annotated[int | None, count("--workers", "solve on a local Dask cluster of N processes")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="solve on the Dask cluster at this address")
]
Journal = Annotated[
    str | None,
    Option(
        "--journal", metavar="FILE", help="where finished solves are saved; STEM.journal.jsonl if left out"
    ),
]
NoJournal = Annotated[
    bool, Option("--no-journal", help="save nothing, and reuse nothing from an earlier run")
]
