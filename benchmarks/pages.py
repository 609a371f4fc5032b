"""Puts the sections together as the two pages."""

from __future__ import annotations

import os
import platform
import textwrap
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from benchmarks import additions, field, inputs, paper, speed, use
from benchmarks.harness import Bench, NotMeasured

Section = Callable[[Bench], list[str]]

_BENCHMARKS = (
    speed.yardstick,
    speed.targets,
    field.guarantees,
    field.structure,
    additions.additions,
    speed.scaling,
    speed.checking,
    speed.oracles,
    use.evaluation,
    field.policies,
    use.sweeps,
    inputs.inputs,
    use.smps,
    use.startup,
)
_PAPER = (paper.methods, paper.pieces, paper.rules, paper.rsome, paper.grid)
SECTIONS: dict[str, Section] = {section.__name__: section for section in (*_BENCHMARKS, *_PAPER)}

_COMMANDS = """```console
$ uv sync --all-extras --group benchmark
$ uv run python -m benchmarks                    # every section; resumes if interrupted
$ uv run python -m benchmarks targets --afresh   # measure one section again
$ uv run python -m benchmarks --full --results full   # the paper's limits and seeds: many hours
```"""


def machine() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        processor = next(line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    packages = [f"Python {platform.python_version()}"]
    for name in ("ortools", "numpy", "scipy", "numba", "gurobipy", "rsome"):
        with suppress(PackageNotFoundError):
            packages.append(f"{name} {version(name)}")
    return f"{os.cpu_count()} cores of {processor} under {platform.system()}, with {', '.join(packages)}"


def _sections(bench: Bench, sections: Sequence[Section]) -> list[str]:
    paragraphs = []
    for section in sections:
        try:
            body = section(bench)
        except NotMeasured:
            body = [f"Not measured in this run: `python -m benchmarks {section.__name__}` adds it."]
        paragraphs += [f"## {section.__doc__}", *body]
    return paragraphs


def _page(paragraphs: Sequence[str]) -> str:
    wrapped = (
        text
        if text[0] in "|#" or "\n" in text
        else textwrap.fill(text, 110, break_on_hyphens=False, break_long_words=False)
        for text in paragraphs
    )
    return "\n\n".join(wrapped) + "\n"


def render(bench: Bench, measured_on: str) -> dict[str, str]:
    """The text of each page, from the results at hand."""
    bench.measuring = False
    bench.versions.clear()
    bench.failures.clear()
    ours, theirs = _sections(bench, _BENCHMARKS), _sections(bench, _PAPER)
    origin = (
        f"`python -m benchmarks` wrote this page. It ran on {measured_on}; the code was that of commit "
        f"{' and '.join(sorted(bench.versions)) or 'unknown'}."
    )
    if bench.failures:
        errors = "; ".join(f"`{error}`" for error in sorted(bench.failures))
        origin += f" **Some runs failed**, and count as unfinished: {errors}."
    method = [
        f"Every run is a new process with at most {bench.protocol.memory:g} GiB of address space, and one "
        "runs at a time. Unless a section says otherwise, a time is the `seconds` of that process's first "
        "and only solve, on all cores: from the compiled matrix form to the answer. Starting Python, "
        "importing drospec and OR-Tools, and reading the file come before it. Whatever a solve imports on "
        "demand is counted, numba and its cached machine code included; compiling that code, which happens "
        "once after installing, is not. Peak memory is the resident size of the whole process.",
        _COMMANDS,
        "`--field FOLDER`, `--smps FOLDER` and `--locations FILE` supply the data that the repository does "
        "not hold, and `--help` lists the limits and seeds.",
    ]
    introduction = (
        "These are the experiments of *Connecting Extreme-Point Generation and Decision Rules in Two-Stage "
        "Distributionally Robust Optimization* by Jin Qi and Chen Yang. **The instances and the hardware "
        "differ.** Ours follow the paper's recipe with our own random draws. The paper's times are from "
        "Gurobi 13 on an AMD Ryzen 9 9950X, and ours from OR-Tools unless stated. Compare orders of "
        "magnitude, not digits. [Benchmarks](benchmarks.md#method) says how times and memory are taken."
    )
    link = "[The paper's experiments](paper.md) have a page of their own."
    return {
        "benchmarks.md": _page(["# Benchmarks", f"{origin} {link}", *ours, "## Method", *method]),
        "paper.md": _page(["# Beside the paper", introduction, origin, *theirs]),
    }
