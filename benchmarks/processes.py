"""The sections that time the command as a whole process."""

from __future__ import annotations

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import Bench, Record
from benchmarks.instances import CASES, generated
from benchmarks.markdown import NONE, figure, median, score, seconds, table, verdict

_COMMAND = sys.executable, "-m", "dro_spec"
_COMPILING = 15.0  # seconds within which every compiler that a run has started has ended


def _run(line: tuple[object, ...], folder: str, **variables: str) -> tuple[float, str]:
    """Its time and its output."""
    start, environment = time.perf_counter(), os.environ | variables
    output = subprocess.check_output([*map(str, line)], cwd=folder, env=environment, text=True)
    return time.perf_counter() - start, output


def starting_up() -> Record:
    lines = {
        "numpy": (sys.executable, "-c", "import numpy"),
        "help": (*_COMMAND, "--help"),
        "solve": (*_COMMAND, "solve", CASES / "relief_small.toml"),
    }
    with tempfile.TemporaryDirectory() as folder:
        rounds = [{name: _run(line, folder)[0] for name, line in lines.items()} for _ in range(9)]
    return {name: statistics.median(own[name] for own in rounds) for name in lines}


def first_and_later(name: str) -> Record:
    """The first run has an empty cache of compiled code, and the later ones a full one."""
    line = *_COMMAND, "solve", CASES / f"{name}.toml", "--gap", "1e-4"
    with tempfile.TemporaryDirectory() as folder:
        later = statistics.median(_run(line, folder)[0] for _ in range(3))
        first = _run(line, folder, NUMBA_CACHE_DIR=folder)[0]
        time.sleep(_COMPILING)
    return {"first": first, "later": later}


def now_and_then(document: Record, release: Path, flags: list[str]) -> Record:
    """The `seconds` of each, taking turns. The quickest of three runs counts, so that none compiles."""
    paths = {"now": {}, "then": {"PYTHONPATH": os.pathsep.join(map(str, (release, release / "backends")))}}
    times: dict[str, float] = dict.fromkeys(paths, math.inf)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "problem.json").write_text(json.dumps(document), encoding="utf-8")
        for name in [*paths] * 3:
            output = _run((*_COMMAND, "solve", "problem.json", "--json", *flags), folder, **paths[name])[1]
            times[name] = min(times[name], sum(json.loads(output)["seconds"].values()))
    return times


def startup(bench: Bench) -> list[str]:
    """Starting up"""
    record, rows = bench.run("processes.starting_up", 60), []
    unit, helping, small = (record.get(key, math.nan) for key in ("numpy", "help", "solve"))
    for zones in 16, 20:
        own = bench.run("processes.first_and_later", 120, name=f"relief_{zones}")
        first, later = (own.get(key, math.nan) for key in ("first", "later"))
        met = verdict(first <= 3 * later + 2)
        rows.append((f"relief with {zones} zones", seconds(first), seconds(later), met))
    return [
        "The times in this section are those of the whole command, and include writing the policy. A tiny "
        f"problem takes {seconds(small)}, and `drospec --help` takes {seconds(helping)}. A hard problem "
        "takes longer the first time after installing, because drospec then compiles the code that it needs.",
        table(("problem", "first run", "later runs", "3 times a later run, plus 2 s"), rows, scores=1),
        score(f"`--help` within 2 times the {seconds(unit)} of importing NumPy", helping <= 2 * unit),
        score("a tiny problem within 6 times that", small <= 6 * unit),
    ]


def release(bench: Bench) -> list[str]:
    """Beside an earlier release"""
    if not (folder := bench.protocol.release):
        return ["Not measured: `--release FOLDER` supplies its source."]
    rows, loose = [], ["--gap", "1e-4", "--no-policy"]
    for label, options, flags in (
        ("8 zones, with the policy", {"size": "large"}, []),
        ("16 zones", {"depots": 8, "zones": 16}, loose),
        ("20 zones", {"depots": 10, "zones": 20}, loose),
    ):
        draws = [generated("relief", **options, seed=1 + seed) for seed in range(bench.protocol.seeds)]
        records = [
            bench.run("beside_release", 120, instance=own, folder=folder, flags=flags) for own in draws
        ]
        now, then = (median(own.get(key) for own in records) for key in ("now", "then"))
        ratio = figure(then / now, "×") if now and then else NONE
        rows.append(
            (label, seconds(then), seconds(now), ratio, verdict(bool(now and then and then >= 2 * now)))
        )
    return [table(("relief", "the release", "now", "speed-up", "twice as fast"), rows)]
