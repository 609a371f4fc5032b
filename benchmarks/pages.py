"""Puts the sections together as the manual's pages, and as a scorecard of the targets."""

from __future__ import annotations

import os
import platform
import textwrap
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from benchmarks import (
    additions,
    classes,
    comparison,
    field,
    inputs,
    paper,
    plots,
    processes,
    relief,
    speed,
    use,
    yardstick,
)
from benchmarks.backtest_times import backtest_times
from benchmarks.curved_sets import curved_sets
from benchmarks.harness import Bench, NotMeasured
from benchmarks.limit_times import limit_times
from benchmarks.many_periods import many_periods
from benchmarks.markdown import Scored
from benchmarks.plain_methods import plain_methods

Section = Callable[[Bench], list[str]]

_BENCHMARKS = (
    classes.classes,
    relief.relief,
    curved_sets,
    many_periods,
    limit_times,
    use.smps,
    use.evaluation,
    field.policies,
    use.sweeps,
    backtest_times,
    processes.startup,
)
_PAPER = (paper.methods, paper.pieces, paper.rules, paper.rsome, paper.grid)
_ONLY_TARGETS = (
    yardstick.yardstick,
    processes.release,
    comparison.peers,
    plain_methods,
    field.structure,
    field.guarantees,
    additions.additions,
    speed.scaling,
    speed.oracles,
    speed.checking,
    inputs.inputs,
)
IN_THE_MANUAL = [section.__name__ for section in (*_BENCHMARKS, *_PAPER)]
SECTIONS: dict[str, Section] = {own.__name__: own for own in (*_BENCHMARKS, *_PAPER, *_ONLY_TARGETS)}

_PURPOSE = (
    "Use this page to judge whether drospec will solve a problem like yours, and whether another tool would "
    "be quicker. [The paper's experiments](paper.md) have a page of their own.",
    "A *guarantee* is a decision together with a proven upper bound on its cost. The *gap* is the distance "
    "from that bound to a proven lower bound on the optimum, as a share of the cost. A time in the tables is "
    "how long it took to reach the gap that was asked for. An entry such as *gap 2%* means that the time "
    "limit came first.",
)
_COMMANDS = """```console
$ uv sync --all-extras --group benchmark
$ uv run python -m benchmarks --manual           # this page and the paper's; resumes if interrupted
$ uv run python -m benchmarks relief --afresh    # measure one section again
```"""


def machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    packages = [f"Python {platform.python_version()}"]
    for name in (
        "ortools",
        "numpy",
        "scipy",
        "numba",
        "gurobipy",
        "clarabel",
        "rsome",
        "highspy",
        "mpi-sppy",
    ):
        with suppress(PackageNotFoundError):
            packages.append(f"{name} {version(name)}")
    return f"{os.cpu_count()} cores of {processor} under {platform.system()}, with {', '.join(packages)}"


def _sections(bench: Bench, sections: Sequence[Section]) -> list[str] | None:
    """None if any has not been measured. The bench is left with the versions and failures of these alone."""
    bench.versions.clear()
    bench.failures.clear()
    try:
        return [text for section in sections for text in (f"## {section.__doc__}", *section(bench))]
    except NotMeasured:
        return None


def _origin(bench: Bench, measured_on: str) -> str:
    text = (
        f"`python -m benchmarks` wrote this page. It ran on {measured_on}; the code was that of commit "
        f"{' and '.join(sorted(bench.versions)) or 'unknown'}."
    )
    if bench.failures:
        errors = "; ".join(f"`{error}`" for error in sorted(bench.failures))
        text += f" **Some runs failed**, and count as unfinished: {errors}."
    return text


def _page(paragraphs: Sequence[str]) -> str:
    wrapped = (
        text
        if text[0] in "|#!" or "\n" in text
        else textwrap.fill(text, 110, break_on_hyphens=False, break_long_words=False)
        for text in paragraphs
        if text
    )
    return "\n\n".join(wrapped) + "\n"


def _for_the_manual(paragraphs: Sequence[str]) -> str:
    return _page([text.plain if isinstance(text, Scored) else text for text in paragraphs])


def scorecard(bench: Bench) -> str:
    """Every section that has been measured, with its targets."""
    bench.measuring = False
    sections = (*_ONLY_TARGETS, *_BENCHMARKS)
    return _page(["# Targets", *(text for section in sections for text in _sections(bench, [section]) or ())])


def render(bench: Bench, measured_on: str) -> dict[str, str]:
    """The text of each file of the manual whose sections have all been measured."""
    bench.measuring, files = False, {}
    method = [
        f"Every run is a new process with at most {bench.protocol.memory:g} GiB of address space, and one "
        "runs at a time. Unless a section says otherwise, a time is the `seconds` that the solve reports, on "
        "all cores. It leaves out starting Python and reading the file, and the compiling that happens once "
        "after installing. Memory is the largest resident size of the process. To repeat the runs:",
        _COMMANDS,
        "`--field FOLDER`, `--smps FOLDER`, `--brazil FILE` and `--locations FILE` supply the public data "
        "that the repository does not hold. The other problems are drawn by the families in `benchmarks/`, "
        "and the other tools are in `benchmarks/peers/`. mpi-sppy needs an MPI library.",
    ]
    introduction = (
        "These are the experiments of *Connecting Extreme-Point Generation and Decision Rules in Two-Stage "
        "Distributionally Robust Optimization* by Jin Qi and Chen Yang. **The instances and the hardware "
        "differ.** Ours follow the paper's recipe with our own random draws. The paper's times are from "
        "Gurobi 13 on an AMD Ryzen 9 9950X, and ours from OR-Tools unless stated. Compare orders of "
        "magnitude, not digits. [Benchmarks](benchmarks.md#method) says how times and memory are taken."
    )
    if ours := _sections(bench, _BENCHMARKS):
        origin = _origin(bench, measured_on)
        files[classes.PLOT] = plots.gap_against_time(comparison.contests(bench), bench.protocol.peer_limit)
        files["benchmarks.md"] = _for_the_manual(
            ["# Benchmarks", *_PURPOSE, *ours, "## Method", origin, *method]
        )
    if theirs := _sections(bench, _PAPER):
        files["paper.md"] = _for_the_manual(
            ["# Beside the paper", introduction, _origin(bench, measured_on), *theirs]
        )
    return files
