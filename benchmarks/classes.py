"""The manual's tables of drospec beside the best other tool, one for each class of problem."""

from __future__ import annotations

import math

from benchmarks.comparison import Contest, contests
from benchmarks.harness import Bench
from benchmarks.markdown import NONE, bold, percent, reached, seconds, table
from benchmarks.plain_methods import ordinary_contests
from benchmarks.traces import Step

PLOT = "images/gap-against-time.svg"
_TOOLS = {
    "extensive": "extensive form",
    "comonotone": "extensive form",
    "ccg": "C&CG",
    "rsome": "RSOME",
    "lshaped": "mpi-sppy",
}
_INTEGER = "Integer decisions"
_CLASSES = {
    "robust": "Continuous decisions against the worst outcome",
    "mad": "Continuous decisions with known means and deviations",
}
_SAMPLES = "Continuous decisions from samples"


def _class_of(contest: Contest) -> str:
    return _INTEGER if contest.ours.get("integers") else _CLASSES.get(contest.ours.get("kind", ""), _SAMPLES)


def _losses(contest: Contest) -> list[tuple[str, Step]]:
    """The peers that had their last guarantee before drospec had one as good."""
    return [(key, goal) for key, goal in contest.guarantees if contest.matching[key] > goal.seconds]


def _row(contest: Contest) -> tuple[str, ...]:
    ours, other = contest.ours, (NONE, NONE)
    size = f"{ours.get('values', 0):,}" + f" × {ours.get('samples', 0):,}" * (ours.get("samples", 0) > 1)
    # A peer that beat drospec to a weak guarantee is shown, even if another ended with a better one.
    losses = _losses(contest)
    if shown := min(losses, key=lambda each: contest.gap_of(each[1]), default=contest.best_peer):
        (key, goal), time = shown, contest.matching[shown[0]]
        gap = f"gap {percent(contest.gap_of(goal))} after " * bool(contest.gap_of(goal))
        matched = seconds(time) if math.isfinite(time) else "not in time"
        other = f"{_TOOLS[key]}: {gap}{seconds(goal.seconds)}", bold(matched, bool(losses))
    return f"`{contest.name}`", size, reached(ours), *other


def classes(bench: Bench) -> list[str]:
    """Two stages, beside other tools"""
    every = sorted([*contests(bench), *ordinary_contests(bench)], key=lambda contest: contest.name)
    proven = sum(contest.ours.get("status") == "optimal" for contest in every)
    rivalled = sum(contest.best_peer is not None for contest in every)
    lost = sum(bool(_losses(contest)) for contest in every)
    header = "problem", "uncertain values × samples", "drospec", "best other tool", "drospec is as good after"
    tables = []
    for title in _INTEGER, *_CLASSES.values(), _SAMPLES:
        rows = [_row(contest) for contest in every if _class_of(contest) == title]
        tables += [f"### {title}", table(header, rows)] * bool(rows)
    return [
        f"Each tool had {seconds(bench.protocol.peer_limit)} for each of {len(every)} problems, and was "
        f"asked for a gap of 0.01%. drospec reached that gap on {proven} of them. Some other tool gave a "
        f"guarantee on {rivalled}, and **on {lost} of those drospec was the slower**. Those are in bold.",
        "The other tools all run on the free solver HiGHS, and a commercial solver would speed them up. Each "
        "is tried on the kinds of ambiguity that it can solve.",
        "- The **extensive form** is one linear or integer program with a copy of the second stage for each "
        "scenario.\n"
        "- **C&CG** is column-and-constraint generation as the textbooks give it. Where the duals have no "
        "bound it guesses one,\n  so its guarantee is then unproven.\n"
        "- **RSOME** finds the best affine decision rule. It has no lower bound, so its gap is measured from "
        "the best lower\n  bound of any tool.\n"
        "- **mpi-sppy** runs its L-shaped method in one process.",
        "The last column is a separate run of drospec, stopped once its guarantee was as low as the other "
        "tool's and its gap as narrow. A dash means that no other tool gave a guarantee in time, or that our "
        "version of it does not take the problem, as with CVaR or the Euclidean norm.",
        *tables,
        "### How the gaps close",
        "The picture shows the runs on those problems that come from the literature. A line that reaches the "
        "floor has closed its gap.",
        f"![The gap of each tool against time, on each problem]({PLOT})",
    ]
