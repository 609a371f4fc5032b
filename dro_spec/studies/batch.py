"""Many independent solves: here or on a cluster, saved as they arrive, each failing on its own."""

from __future__ import annotations

import hashlib
import json
import signal
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from dro_spec import __version__
from dro_spec.api import Memory, solve
from dro_spec.arrays import Floats
from dro_spec.core.deadline import Deadline
from dro_spec.core.files import PathLike
from dro_spec.core.stopping import Stopped
from dro_spec.driver.cluster.connection import faults
from dro_spec.driver.cluster.tasks import on_cluster
from dro_spec.errors import DrospecError, InfeasibleError, InputError, SolverError, UnboundedError
from dro_spec.model import MatrixForm
from dro_spec.model.fingerprint import problem_hash
from dro_spec.readers.problem import Problem
from dro_spec.result import Result, Status, result_from_dict
from dro_spec.result.summaries import Context
from dro_spec.solvers import load_backend
from dro_spec.studies.evaluation import total_objectives
from dro_spec.studies.journal import Journal
from dro_spec.tables import shown


@dataclass(frozen=True, eq=False)
class Job:
    """Everything that a worker needs, so that it reads no file."""

    form: MatrixForm
    held_out: Floats | None = None  # points at which to price the decision


@dataclass(frozen=True, eq=False)
class Answer:
    result: Result
    error: str | None = None
    held_out: list[float] | None = None
    refused: bool = False  # the input was at fault, not the solver
    resumed: bool = False


@dataclass(frozen=True)
class Options:
    """The options of `solve` that every job of a batch shares."""

    gap: float
    method: str
    backend: str
    oracle: str
    threads: int | None

    def without_result(self, status: Status, error: str | None, refused: bool = False) -> Answer:
        return Answer(Result(status, self.method, self.backend), error, refused=refused)

    def failure(self, error: Exception) -> Answer:
        if isinstance(error, InfeasibleError | UnboundedError):
            return self.without_result(
                "infeasible" if isinstance(error, InfeasibleError) else "unbounded", str(error)
            )
        message = str(error) if isinstance(error, DrospecError) else f"{type(error).__name__}: {error}"
        return self.without_result("failed", message, isinstance(error, InputError))


_local = threading.local()


def _memory(batch: str) -> Memory:
    """The dual vertices that this thread has found in this batch."""
    if getattr(_local, "batch", None) != batch:
        _local.batch, _local.memory = batch, Memory()
    return _local.memory


def _perform(job: Job, options: Options, batch: str | None, deadline: Deadline) -> Answer:
    try:
        deadline.check()
        result = solve(
            Problem(job.form),
            **vars(options),
            time_limit=deadline.remaining,
            no_policy=True,
            reuse=None if batch is None else _memory(batch),
        )
        answer = Answer(replace(result, rounds=(), _context=Context()))
        if job.held_out is None or result.status == "limit":
            return answer
        decision = job.form.decision(result.first_stage or {})
        totals = total_objectives(job.form, decision, job.held_out, load_backend(options.backend), deadline)
        if not np.isfinite(totals).all():
            raise SolverError("the decision has no optimal reaction at a held-out sample")
        return replace(answer, held_out=totals.tolist())
    except Stopped:
        return options.without_result("limit", None)
    except Exception as error:
        return options.failure(error)


def _key(job: Job, options: Options) -> str:
    settings = [
        __version__,
        problem_hash(job.form),
        float(options.gap),
        options.method,
        options.backend,
        options.oracle,
    ]
    held_out = None if job.held_out is None else job.held_out.tolist()
    return hashlib.sha256(json.dumps([*settings, held_out]).encode()).hexdigest()


@contextmanager
def _noting_ctrl_c() -> Iterator[list[int]]:
    """`solve` answers Ctrl-C with the status "limit", which does not say that the user wants to stop."""
    pressed: list[int] = []
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield pressed
        return

    def note(number: int, frame: Any) -> None:
        pressed.append(number)
        previous(number, frame)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, previous)


def _in_process(
    tasks: Iterator[tuple[Any, Callable[[Deadline], Answer]]], deadline: Deadline
) -> Generator[tuple[Any, Answer]]:
    with _noting_ctrl_c() as pressed:
        for tag, task in tasks:
            yield tag, task(deadline)
            if pressed:
                raise KeyboardInterrupt


def _check(time_limit: float | None, workers: int | None, scheduler: str | None, options: Options) -> None:
    if wrong := faults(workers, scheduler):
        raise InputError(*wrong)
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise InputError(f"the time limit is {shown(time_limit)}; give a number of seconds")
    if not isinstance(options.gap, Real):
        raise InputError(f"the gap is {shown(options.gap)}; give a number such as 1e-6")


def run_batch(
    makers: Sequence[Callable[[], Job]],
    options: Options,
    *,
    reuse: bool,
    time_limit: float | None,
    workers: int | None,
    scheduler: str | None,
    journal: PathLike | None,
    progress: Callable[[int, int], None] | None,
    more: Callable[[list[Answer]], Sequence[Callable[[], Job]]] = lambda _: (),
) -> list[Answer]:
    """An answer for each job, in order. Those that a limit or Ctrl-C cut off have the status "limit".

    Each job is made just before it is needed. Whenever all are answered, `more` may add others.
    Raises InputError only if every job is refused.
    """
    _check(time_limit, workers, scheduler, options)
    deadline = Deadline(time_limit)
    saved = Journal(journal)
    batch = uuid.uuid4().hex if reuse else None
    clustered = workers is not None or scheduler is not None
    if clustered and options.threads is None:
        options = replace(options, threads=1)  # the cluster already keeps every core busy
    makers, answers = list(makers), dict[int, Answer]()

    def finish(place: int, answer: Answer) -> None:
        answers[place] = answer
        if progress is not None:
            progress(len(answers), len(makers))

    def tasks() -> Iterator[tuple[tuple[int, str], Callable[[Deadline], Answer]]]:
        for place in range(len(answers), len(makers)):
            if not deadline.remaining:
                return
            try:
                job = makers[place]()
            except DrospecError as error:
                finish(place, options.failure(error))
                continue
            key = _key(job, options)
            if (entry := saved.get(key)) is None:
                yield (place, key), partial(_perform, job, options, batch)
            else:
                finish(
                    place,
                    Answer(
                        result_from_dict(entry["result"]), entry["error"], entry["held_out"], resumed=True
                    ),
                )

    def run() -> None:
        arrivals = (
            on_cluster(tasks(), deadline, workers, scheduler) if clustered else _in_process(tasks(), deadline)
        )
        with closing(arrivals):
            for (place, key), arrival in arrivals:
                answer = options.failure(arrival) if isinstance(arrival, Exception) else arrival
                if answer.result.status not in ("limit", "failed"):  # those are worth another try
                    saved.add(
                        key,
                        {
                            "result": answer.result.to_dict(),
                            "error": answer.error,
                            "held_out": answer.held_out,
                        },
                    )
                finish(place, answer)

    rest = options.without_result("limit", "not solved, because the run was stopped")
    try:
        run()
        while len(answers) == len(makers) and (added := more([own for _, own in sorted(answers.items())])):
            makers += added
            run()
    except KeyboardInterrupt:
        pass
    except SolverError as error:  # the cluster is gone
        rest = options.failure(error)
    finally:
        vars(_local).clear()
    ordered = [answers.get(place, rest) for place in range(len(makers))]
    if all(answer.refused for answer in ordered):
        raise InputError(ordered[0].error)
    return ordered
