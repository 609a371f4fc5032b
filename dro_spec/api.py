"""Loading, checking and solving a problem."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple, fields, replace
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from dro_spec.arrays import Floats
from dro_spec.deadline import Deadline
from dro_spec.epg.oracles import oracle_names
from dro_spec.epg.search.memory import Memory
from dro_spec.epg.search.validation import check_without_solving
from dro_spec.errors import DrospecError, InputError
from dro_spec.files import PathLike, check_writable, write_text
from dro_spec.methods import METHODS, Run
from dro_spec.model import MatrixForm, Outcome, Round
from dro_spec.reductions import Reduced, reduce
from dro_spec.result import Result, WorstCase
from dro_spec.settings import Settings, relative_gap
from dro_spec.solvers import load_backend

if TYPE_CHECKING:
    from dro_spec.spec import Document

__all__ = ["Memory", "Problem", "load", "solve", "validate"]

Overrides = Mapping[str, Any] | Sequence[str] | None


class Problem:
    """A compiled problem. `load` makes one."""

    def __init__(self, form: MatrixForm, document: Document | None = None) -> None:
        self.form = form
        self._document = document

    @property
    def name(self) -> str:
        return self.form.name

    def with_overrides(self, set: Overrides) -> Problem:
        """The problem with some dotted keys of its document changed, as by `--set`."""
        if not set:
            return self
        from dro_spec.compiler import compile_document, matrices_document
        from dro_spec.spec import read_document

        document = (self._document or read_document(matrices_document(self.form))).with_overrides(set)
        return Problem(compile_document(document), document)

    def __repr__(self) -> str:
        form = self.form
        return (
            f"<Problem {form.name!r}: {len(form.first_stage)} first-stage, {len(form.support.variables)} "
            f"uncertain and {len(form.second_stage)} second-stage variables, {form.ambiguity.kind} ambiguity>"
        )


Source = Problem | PathLike | Mapping[str, Any]


def load(source: Source, *, set: Overrides = None) -> Problem:
    """Read a problem from a TOML or JSON file, or from a dict of the same structure."""
    if isinstance(source, Problem):
        return source.with_overrides(set)
    from dro_spec.compiler import compile_document
    from dro_spec.spec import read_document

    document = read_document(source, set)
    return Problem(compile_document(document), document)


def validate(problem: Source, *, set: Overrides = None) -> None:
    """Raise an error that lists every fault that can be found without solving."""
    problem, backend = load(problem, set=set), load_backend()
    with _naming_the_file(problem):
        check_without_solving(problem.form, Settings(backend))


def solve(
    problem: Source,
    *,
    gap: float = 1e-6,
    time_limit: float | None = None,
    max_pieces: int | None = None,
    backend: str = "ortools",
    method: str = "epg",
    oracle: str = "auto",
    threads: int | None = None,
    policy: PathLike | None = None,
    no_policy: bool = False,
    set: Overrides = None,
    algorithm: str = "tuned",
    start_at: ArrayLike | None = None,
    trace: PathLike | None = None,
    progress: Callable[[Round], None] | None = None,
    reuse: Memory | None = None,
) -> Result:
    """Find the optimal first-stage decision, its worst case and its policy.

    The options are those of `drospec solve`; the policy is written only if `policy` names a file. `progress`
    is called with each round, and `reuse` carries dual vertices between related solves. A time limit or
    Ctrl-C gives status "limit"; a problem with no optimum raises InfeasibleError or UnboundedError.
    """
    _check_options(gap, time_limit, max_pieces, threads, method, oracle, algorithm, policy, no_policy)
    deadline = Deadline(time_limit)
    for path in filter(None, (policy, trace)):
        check_writable(path)
    problem, solver = load(problem, set=set), load_backend(backend, threads or 1)
    solver.linear_program()  # loads the solver's library, which is no part of `seconds`
    started, rounds = deadline.elapsed, list[Round]()

    def on_round(state: Round) -> None:
        _, lower, upper = reduced.bounds(state.lower_bound, state.upper_bound)
        bounds = -math.inf if lower is None else lower, math.inf if upper is None else upper
        rounds.append(
            replace(state, seconds=state.seconds - started, lower_bound=bounds[0], upper_bound=bounds[1])
        )
        if progress:
            progress(rounds[-1])

    def on_pieces(count: int) -> None:
        if progress and rounds:
            progress(replace(rounds[-1], seconds=deadline.elapsed - started, pieces=count, oracle="policy"))

    with _naming_the_file(problem):
        reduced = reduce(problem.form, solver)
        settings = Settings(solver, deadline, gap, oracle, threads or _cores(), on_round)
        run = Run(reduced, settings, method, printed=algorithm == "paper")
        outcome, certified = run.solve(reuse, _start(start_at, reduced))
        solved = deadline.elapsed
        built = None if no_policy else run.policy(outcome, certified, max_pieces, on_pieces)
    seconds = {"solve": solved - started, "policy": deadline.elapsed - solved if built else 0.0}
    if policy and built:
        built.save(policy)
    if trace:
        write_text(trace, trace_text(rounds))
    return replace(
        _result(reduced, outcome, method, backend), policy=built, seconds=seconds, rounds=tuple(rounds)
    )


def trace_text(rounds: Sequence[Round]) -> str:
    from dro_spec.tables import csv_line

    lines = [csv_line(["round", *(field.name for field in fields(Round)[1:])])]
    lines += (
        csv_line(None if cell in (math.inf, -math.inf) else cell for cell in astuple(state))
        for state in rounds
    )
    return "".join(lines)


def _result(reduced: Reduced, outcome: Outcome, method: str, backend: str) -> Result:
    original, distribution = reduced.original, outcome.worst_case
    objective, lower, upper = reduced.bounds(outcome.lower_bound, outcome.upper_bound)
    decision = None if outcome.first_stage is None else reduced.first_stage(outcome.first_stage).tolist()
    names = original.support.variables.names
    return Result(
        outcome.status,
        method,
        backend,
        objective,
        lower,
        upper,
        gap=None
        if lower is None or upper is None
        else float(relative_gap(outcome.lower_bound, outcome.upper_bound)),
        first_stage=None if decision is None else dict(zip(original.first_stage.names, decision)),
        objective_pieces=outcome.objective_pieces,
        worst_case=None
        if distribution is None
        else WorstCase(names, reduced.points(distribution.points), distribution.probabilities),
    )


@contextmanager
def _naming_the_file(problem: Problem) -> Iterator[None]:
    try:
        yield
    except DrospecError as error:
        if problem._document is not None and problem._document.path is not None:
            error.args = tuple(f"{problem._document.origin.label}: {fault}" for fault in error.faults)
        raise


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start(point: ArrayLike | None, reduced: Reduced) -> Floats | None:
    if point is None:
        return None
    values, units = np.atleast_1d(np.asarray(point, float)), reduced.units
    if values.shape != units.origin.shape or not np.isfinite(values).all():
        raise InputError(f"start_at needs {len(units.origin)} finite numbers, one for each uncertain value")
    return (values - units.origin)[units.varying] / units.uncertain


def _check_options(
    gap: float,
    time_limit: float | None,
    max_pieces: int | None,
    threads: int | None,
    method: str,
    oracle: str,
    algorithm: str,
    policy: PathLike | None,
    no_policy: bool,
) -> None:
    choices: dict[str, tuple[str, Collection[str]]] = {
        "method": (method, METHODS),
        "oracle": (oracle, oracle_names()),
        "algorithm": (algorithm, ("tuned", "paper")),
    }
    faults = [
        f"unknown {name} {value!r}: choose one of {', '.join(known)}"
        for name, (value, known) in choices.items()
        if value not in known
    ]
    if not isinstance(gap, Real) or not 0 <= gap < math.inf:
        faults.append(f"gap must be a number of at least 0, not {gap!r}")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        faults.append(f"time_limit must be a number of seconds, not {time_limit!r}")
    faults += [
        f"{name} must be a whole number of at least {least}, not {value!r}"
        for name, value, least in (("max_pieces", max_pieces, 0), ("threads", threads, 1))
        if value is not None and not (isinstance(value, Integral) and value >= least)
    ]
    if algorithm == "paper" and method != "epg":
        faults.append(f"the paper's algorithms are those of method 'epg', not {method!r}")
    if policy is not None and not isinstance(policy, str | os.PathLike):
        faults.append(f"policy must be a path, not {policy!r}; no_policy=True skips the policy")
    elif policy is not None and no_policy:
        faults.append("give a policy file or no_policy, not both")
    if faults:
        raise InputError(*faults)
