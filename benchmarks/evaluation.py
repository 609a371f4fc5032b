"""Evaluating a policy against re-solving the recourse LP, on the same points in one run.

Run alone with `python -m benchmarks.evaluation [PROBLEM]`.
"""

from __future__ import annotations

import json
import math
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import dro_spec
from dro_spec.arrays import Floats, with_one
from dro_spec.model import MatrixForm
from dro_spec.model.recourse_solver import second_stage_programs
from dro_spec.model.statement.sampling import random_points
from dro_spec.model.statement.support import checked_support
from dro_spec.policy import Policy
from dro_spec.solvers import Status, load_backend
from dro_spec.tables import csv_line

RELIEF_LARGE = Path(__file__).parent.parent / "tests" / "cases" / "relief_large.toml"
_REPEATS = 5

# Compiled apart from the policy, so that each point is a real call.
_C_DRIVER = r"""
#define POLICY_DECLARATIONS_ONLY
#include "policy.c"
#include <stdio.h>
#include <time.h>
static double points[COUNT][POLICY_UNCERTAIN_COUNT], values[COUNT], decisions[KEPT][POLICY_DECISION_COUNT];
int main(void) {
    if (fread(points, sizeof points, 1, stdin) != 1) return 1;
    clock_t start = clock();
    for (int k = 0; k < COUNT; k++) policy_evaluate(points[k], decisions[k % KEPT], values + k);
    double seconds = (double)(clock() - start) / CLOCKS_PER_SEC;
    fwrite(&seconds, sizeof seconds, 1, stdout);
    fwrite(values, sizeof values, 1, stdout);
    fwrite(decisions, sizeof decisions, 1, stdout);
    return 0;
}
"""

# A child inherits the peak memory of its parent, so a small process stands in between.
_PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def _points(form: MatrixForm, count: int) -> Floats:
    """Spread over the support, in no order, so that no method gains from the point before."""
    backend = load_backend()
    return random_points(checked_support(form, backend)[0].polytope(), count, backend, seed=7)


def _timed(work: Callable[[], Floats]) -> tuple[float, Floats]:
    start = time.perf_counter()
    values = work()
    return time.perf_counter() - start, values


def _sides(form: MatrixForm, policy: Policy, points: Floats) -> Floats:
    return second_stage_programs(form, form.decision(policy.first_stage), points).row_lower


def _resolver(form: MatrixForm, policy: Policy, points: Floats, backend: str) -> Callable[[], Floats]:
    """Solves one warm LP for each point. Right-hand sides are prepared beforehand, in the LP's favour."""
    if not form.has_fixed_recourse:
        raise ValueError("this benchmark needs uncertainty in the right-hand side only")
    decision = form.decision(policy.first_stage)
    sign = form.sign
    lower = _sides(form, policy, points)
    upper = np.where(form.second_rows.equality, lower, np.inf)
    offsets = with_one(points) @ (form.offset @ with_one(decision))
    program = load_backend(backend).linear_program()
    program.add_variables(form.second_stage.lower, form.second_stage.upper, sign * form.b)
    program.add_rows(form.C, lower[0], upper[0])
    program.solve()
    rows = np.arange(len(form.w))

    def resolve() -> Floats:
        values = np.empty(len(points))
        for k in range(len(points)):
            program.set_row_bounds(rows, lower[k], upper[k])
            solution = program.solve()
            values[k] = solution.objective if solution.status is Status.OPTIMAL else np.nan
        return sign * values + offsets

    return resolve


def _compiled(
    policy: Policy, points: Floats, folder: Path, kept: int = 1
) -> Callable[[], tuple[float, Floats]]:
    """Its numbers are the values, and then the last `kept` decisions."""
    (folder / "policy.c").write_text(policy.export("c"))
    (folder / "main.c").write_text(_C_DRIVER)
    command = [
        "gcc",
        "-std=c99",
        "-O2",
        f"-DCOUNT={len(points)}",
        f"-DKEPT={kept}",
        "policy.c",
        "main.c",
        "-o",
        "main",
    ]
    subprocess.run(command, cwd=folder, check=True)

    def run() -> tuple[float, Floats]:
        done = subprocess.run([folder / "main"], input=points.tobytes(), capture_output=True, check=True)
        numbers = np.frombuffer(done.stdout)
        return float(numbers[0]), numbers[1:]

    return run


def _streaming(policy: Policy, points: Floats, rows: int, folder: Path) -> dict[str, Any]:
    policy.save(folder / "policy.json")
    lines = [csv_line(point) for point in points[:10_000].tolist()]
    with open(folder / "points.csv", "w", encoding="utf-8") as stream:
        stream.write(csv_line(policy.uncertain_names))
        stream.writelines(lines[k % len(lines)] for k in range(rows))
    command = [
        sys.executable,
        "-m",
        "dro_spec",
        "eval",
        str(folder / "policy.json"),
        str(folder / "points.csv"),
    ]
    start = time.perf_counter()
    peak = float(subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY, *command]))
    return {"rows": rows, "seconds": time.perf_counter() - start, "peak_mib": peak}


def measure(
    problem: Path | str = RELIEF_LARGE,
    *,
    backend: str = "ortools",
    count: int = 100_000,
    rows: int = 1_000_000,
) -> dict[str, Any]:
    """Times are the best of several interleaved runs. `c` is left out without gcc, and `eval` if `rows` is 0.

    `break_even` is how many evaluations it takes until the time saved on re-solves has paid for EPG-V.
    """
    loaded = dro_spec.load(problem)
    result = dro_spec.solve(loaded, backend=backend, threads=1)
    policy = result.policy
    assert policy is not None
    points = _points(loaded.form, count)
    few = points[: max(count // 50, 1)]
    resolve = _resolver(loaded.form, policy, few, backend)
    with tempfile.TemporaryDirectory() as folder:
        methods = {
            "lp": lambda: _timed(resolve),
            "batch": lambda: _timed(lambda: policy.evaluate(points).values),
            "single": lambda: _timed(lambda: np.array([policy.evaluate(point).values for point in few])),
        }
        if shutil.which("gcc"):
            methods["c"] = _compiled(policy, points, Path(folder))
        seconds, answers = dict.fromkeys(methods, math.inf), {}
        for _ in range(_REPEATS):
            for name, method in methods.items():
                elapsed, answers[name] = method()
                seconds[name] = min(seconds[name], elapsed / min(len(answers[name]), count))
        streaming = _streaming(policy, points, rows, Path(folder)) if rows else None

    scale = np.abs(answers["lp"]).max()
    for name, values in answers.items():
        if not np.abs(values[: len(few)] - answers["lp"]).max() <= 1e-7 * scale:
            raise AssertionError(f"the {name} evaluation disagrees with the LP")
    lp = seconds["lp"]
    return {
        "problem": policy.name,
        "backend": backend,
        "pieces": policy.pieces,
        "policy_seconds": result.seconds["policy"],
        "microseconds": {name: 1e6 * each for name, each in seconds.items()},
        "speedup": {name: lp / each if each else None for name, each in seconds.items() if name != "lp"},
        "break_even": {
            name: math.ceil(result.seconds["policy"] / (lp - each)) if each < lp else None
            for name, each in seconds.items()
            if name != "lp"
        },
        "eval": streaming,
    }


def beside_solver(problem: dro_spec.Problem, policy: Policy, count: int = 1000) -> dict[str, Any]:
    """One pass over fresh points by each way, and the share that got a feasible and optimal reaction."""
    form, points = problem.form, _points(problem.form, count)
    policy.evaluate(points[::-1])  # loads the compiled code, if so many points call for it
    lp, values = _timed(_resolver(form, policy, points, "ortools"))
    start, out = time.perf_counter(), policy.evaluate(points)
    seconds = {"lp": lp, "batch": time.perf_counter() - start}
    answers = [(out.values, out.decisions)]
    with tempfile.TemporaryDirectory() as folder:
        if shutil.which("gcc"):
            seconds["c"], numbers = _compiled(policy, points, Path(folder), count)()
            answers.append((numbers[:count], numbers[count:].reshape(count, -1)))
        policy.save(file := Path(folder) / "policy.json")
        size = file.stat().st_size
    sides, right = _sides(form, policy, points), 1.0
    for found, decisions in answers:
        miss = sides - (form.C @ decisions.T).T
        miss = np.where(form.second_rows.equality, np.abs(miss), miss)
        feasible = (miss <= 1e-8 * (1 + np.abs(sides) + (abs(form.C) @ np.abs(decisions).T).T)).all(axis=1)
        feasible &= ((decisions >= form.second_stage.lower) & (decisions <= form.second_stage.upper)).all(
            axis=1
        )
        right = min(right, float(np.mean(feasible & (np.abs(found - values) <= 1e-7 * (1 + np.abs(values))))))
    microseconds = {name: 1e6 * each / count for name, each in seconds.items()}
    return {"microseconds": microseconds, "right": right, "bytes": size, "pieces": policy.pieces}


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:2]), indent=2))
