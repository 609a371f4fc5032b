"""What a measuring process does. It prints one JSON object."""

from __future__ import annotations

import json
import math
import resource
import signal
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import dro_spec
from benchmarks.harness import Record
from benchmarks.instances import case, source, with_limit
from benchmarks.kernels import compile_all
from benchmarks.peers import PEERS
from benchmarks.traces import GAP, Step, matches
from dro_spec.errors import LicenceError


def _load(instance: Record) -> dro_spec.Problem:
    document, overrides = source(instance)
    problem = dro_spec.load(document, set=overrides)
    return with_limit(problem, *instance["penalised"]) if "penalised" in instance else problem


def prime() -> Record:
    """Fills the caches on disk: Python's bytecode and numba's compiled code."""
    compile_all()
    dro_spec.solve(_load(case("relief_16")))
    return {}


def solve(
    instance: Record, policy: bool = False, verified: bool = False, traced: bool = False, **options: Any
) -> Record:
    problem = _load(instance)
    result = dro_spec.solve(
        problem, **({"max_pieces": 0} if verified else {"no_policy": not policy}), **options
    )
    keys = ("status", "objective", "lower_bound", "upper_bound", "gap", "objective_pieces")
    record = {key: getattr(result, key) for key in keys}
    record |= result.seconds
    record["used"] = sum(abs(value) > 1e-9 for value in (result.first_stage or {}).values())
    for gap in (5e-2, 2e-2, 1e-4):
        times = [
            state.seconds
            for state in result.rounds
            if state.upper_bound - state.lower_bound
            <= gap * max(abs(state.upper_bound), abs(state.lower_bound))
            < math.inf
        ]
        at_the_end = [result.seconds["solve"]] * (result.gap is not None and result.gap <= gap)
        record[f"to {gap:g}"] = min(times + at_the_end, default=None)
    if traced:
        record["integers"] = int(problem.form.integer.sum())
        samples = problem.form.ambiguity.samples
        record["values"] = len(problem.form.support.variables)
        record["samples"] = 0 if samples is None else len(samples)
        record["kind"], record["trace"] = problem.form.ambiguity.kind, _trace(result, problem.form.sign)
    if result.policy and verified:
        verify, start = dro_spec.verify, time.perf_counter()
        record["verified"] = verify(problem, result.policy).passed
        record["verify"] = time.perf_counter() - start
    if result.policy:
        record["pieces"], record["complete"] = result.policy.pieces, result.policy.complete
        record["value_pieces"] = sum(len(block.values) for block in result.policy.blocks)
    return record


def _trace(result: dro_spec.Result, sign: float) -> list[Step]:
    """It ends with the checked bounds, if there are any."""
    bounds = [(state.seconds, state.lower_bound, state.upper_bound) for state in result.rounds]
    if result.gap is None:
        return []
    return [
        Step.of(*each, sign)
        for each in (*bounds, (result.seconds["solve"], result.lower_bound, result.upper_bound))
    ]


def _stop_once(condition: Callable[[Any], bool]) -> Callable[[Any], None]:
    """A `progress` that acts as Ctrl-C does."""
    stopped = []

    def stop(state: Any) -> None:
        if not stopped and math.isfinite(state.upper_bound - state.lower_bound) and condition(state):
            stopped.append(state)
            raise KeyboardInterrupt

    return stop


def first_guarantee(instance: Record, time_limit: float) -> Record:
    """A run at the default gap, stopped once it has both bounds. The time includes checking them."""
    return solve(instance, time_limit=time_limit, progress=_stop_once(lambda _: True))


def matching(instance: Record, time_limit: float, goal: list[float]) -> Record:
    """The same for bounds as good as a peer's."""
    sign = _load(instance).form.sign
    stop = _stop_once(
        lambda state: matches(Step.of(0.0, state.lower_bound, state.upper_bound, sign), Step(*goal))
    )
    return solve(instance, time_limit=time_limit, gap=GAP, traced=True, progress=stop)


def peer(name: str, instance: Record, time_limit: float) -> Record:
    """Some libraries ignore a time limit, so an alarm ends the process. Each bound is printed as it comes."""
    problem, trace = _load(instance), list[Step]()
    if reason := PEERS[name].prepare():
        return {"reason": reason}

    def report(lower: float, upper: float) -> None:
        trace.append(Step.of(time.perf_counter() - start, lower, upper, problem.form.sign))
        print(f"\n{json.dumps({'trace': trace})}", file=sys.__stdout__, flush=True)

    signal.setitimer(signal.ITIMER_REAL, 1.02 * time_limit)
    start = time.perf_counter()
    reason = PEERS[name].run(problem, time_limit, report)
    signal.setitimer(signal.ITIMER_REAL, 0)
    return {"trace": trace, "reason": reason}


def compile_sparse(nonzeros: int) -> Record:
    from dro_spec.readers.generators import newsvendor

    document = newsvendor(items=nonzeros // 8)
    _load(case("four_pieces"))  # so that imports do not flatter the ratio
    start = time.perf_counter()
    dro_spec.load(document)
    return {"solve": time.perf_counter() - start}


def solve_after_imports(instance: Record, **options: Any) -> Record:
    dro_spec.solve(_load(case("relief_small", **instance["ambiguity"])), no_policy=True)
    return solve(instance, **options)


def checking(instance: Record, repeats: int) -> Record:
    """The medians of a solve with its policy, and of the part of it that is spent in the checker."""
    from dro_spec.checker.pieces import BlockCheck
    from dro_spec.driver import assembly, run

    spent: list[float] = []

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            try:
                return function(*arguments)
            finally:
                spent[-1] += time.perf_counter() - start

        return call

    for owner, name in (
        (run, "judge"),
        (assembly, "block_checks"),
        (assembly, "check_answers"),
        (BlockCheck, "sound"),
    ):
        setattr(owner, name, timed(getattr(owner, name)))
    problem, totals = _load(instance), []
    for _ in range(repeats):
        spent.append(0.0)
        totals.append(sum(dro_spec.solve(problem).seconds.values()))
    return {"total": statistics.median(totals), "checking": statistics.median(spent)}


def field_policy(instance: Record, time_limit: float) -> Record:
    """The policy of a run that ends at a gap of 1e-6, or with the first guarantee after `time_limit`."""
    from benchmarks.evaluation import beside_solver

    stop = _stop_once(lambda state: state.seconds > time_limit and state.oracle != "policy")
    problem = _load(instance)
    result = dro_spec.solve(problem, progress=stop, time_limit=20 * time_limit)
    assert result.policy is not None, "no policy"
    return {"status": result.status, **result.seconds, **beside_solver(problem, result.policy)}


def conversion(source: str, nonzeros: int) -> Record:
    from benchmarks.inputs import converted

    converted(source, 1000)  # so that imports do not flatter the ratio
    return converted(source, nonzeros)


def sweep_reuse() -> Record:
    problem = _load(case("relief_large", kind="wasserstein", radius=1))
    radii = [0.5 * step for step in range(1, 21)]
    dro_spec.sweep(problem, {"ambiguity.radius": [20.0]})
    start = time.perf_counter()
    alone = [dro_spec.solve(problem, set={"ambiguity.radius": radius}, no_policy=True) for radius in radii]
    middle = time.perf_counter()
    swept = dro_spec.sweep(problem, {"ambiguity.radius": radii})
    end = time.perf_counter()
    for single, row in zip(alone, swept.rows):
        assert math.isclose(single.objective, row.result.objective, rel_tol=2e-6), "the sweep disagrees"
    return {"separate": middle - start, "sweep": end - middle}


def throughput(workers: int, count: int) -> Record:
    """Full Vertex reuses nothing between rows, so each is the same work on any worker."""
    problem = _load(case("relief_daskin"))
    costs = [[1.0 + step / count, 1.1, 1.2, 1.0] for step in range(count)]
    vary = {"parameters.reserve_cost.values": costs}
    start = time.perf_counter()
    swept = dro_spec.sweep(
        problem,
        vary,
        method="full-vertex",
        threads=1,
        workers=workers if workers > 1 else None,
    )
    assert all(row.result.status == "optimal" for row in swept.rows), "a row failed"
    each = statistics.median(row.result.seconds["solve"] for row in swept.rows)
    return {"seconds": time.perf_counter() - start, "each": each}


def beside_release(instance: Record, folder: str, flags: list[str]) -> Record:
    from benchmarks.processes import now_and_then

    return now_and_then(source(instance)[0], Path(folder), flags)


def smps(files: list[str]) -> Record:
    from benchmarks.references import extensive_form
    from dro_spec.readers.smps import convert

    problem = dro_spec.load(convert(*files))
    result = dro_spec.solve(problem, no_policy=True)
    record = {"status": result.status, "objective": result.objective, **result.seconds}
    # Our extensive form is written only for two stages with fixed recourse.
    with suppress(dro_spec.InputError):
        record |= {} if problem.form.periods else extensive_form(problem)
    return record


def yardstick(solver: str, time_limit: float) -> Record:
    from benchmarks.references import full_vertex_program

    return full_vertex_program(_load(case("relief_large")), solver, time_limit)


def rsome(instance: Record, rule: str) -> Record:
    from benchmarks.peers.rsome import rsome_rule

    return rsome_rule(_load(instance), rule)


def rsome_cones(instance: Record, mean: list[float] | None, variance: list[float] | None) -> Record:
    from benchmarks.peers.rsome_cones import rule

    return rule(_load(instance), mean, variance)


def sddp(instance: Record, time_limit: float) -> Record:
    from benchmarks.peers.sddp import lower_bound

    return {"lower_bound": lower_bound(_load(instance), time_limit)}


def _peak_mib() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # unlike getrusage, this does not count the parent's peak
        return (
            next(int(line.split()[1]) for line in status.read_text().splitlines() if "VmHWM" in line) / 2**10
        )
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main() -> None:
    task, memory, arguments = json.loads(sys.argv[1])
    if sys.platform == "linux":  # macOS does not enforce it
        resource.setrlimit(resource.RLIMIT_AS, (int(memory * 2**30),) * 2)
    warnings.simplefilter("ignore", dro_spec.ModelWarning)
    try:
        module, _, name = task.rpartition(".")
        functions = vars(import_module(f"benchmarks.{module}")) if module else globals()
        record = functions[name](**arguments)
    except (dro_spec.InputError, LicenceError) as error:
        record = {"error": "refused", "reason": str(error)}
    print(json.dumps({**record, "peak": _peak_mib()}))


if __name__ == "__main__":
    main()
