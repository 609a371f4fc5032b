"""Runs tasks that have a state, such as a warm program, on the workers that hold it from round to round."""

from __future__ import annotations

import pickle
import threading
import time
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any
from uuid import uuid4

from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped
from dro_spec.core.tuning import studies as tuning
from dro_spec.driver.cluster.connection import connected, submit, threads_by_worker
from dro_spec.errors import DrospecError, ModelWarning, SolverError
from dro_spec.methods.settings import WorkerTask

Slot = tuple[str, int]  # a worker, and one of its threads

# On a worker: for each solve, when it last called, and its states by name.
_held: dict[str, tuple[float, dict[str, Any]]] = {}


def _serve(solve: str, tasks: Sequence[Any], deadline: Deadline) -> bytes:
    """The answers by name, on a worker. A task gets none if its state is lost and it came without `build`."""
    now = time.monotonic()
    for other, (called, _) in list(_held.items()):
        if called < now - tuning.ABANDONED_SECONDS:
            _held.pop(other, None)
    states = _held.setdefault(solve, (now, {}))[1]
    _held[solve] = now, states
    answers = {}
    try:
        for name, build, work in tasks:
            if name in states or build is not None:
                answers[name] = _performed(states, (name, build, work), deadline)
    except (Stopped, DrospecError) as error:
        return pickle.dumps(error)
    return pickle.dumps(answers)


def _performed(states: dict[str, Any], task: WorkerTask, deadline: Deadline) -> Any:
    name, build, work = task
    if name not in states:
        states[name] = build()
    return work(states[name], deadline)


def _forget(solve: str) -> None:
    _held.pop(solve, None)


class Workers:
    """A lost state is built again on another worker. While no worker can help, this process does the work."""

    def __init__(self, client: Any) -> None:
        self._client, self._solve = client, uuid4().hex
        self._slot_of: dict[str, Slot] = {}
        self._local_states: dict[str, Any] = {}
        self._disconnected = False
        self._warned: set[str] = set()

    @property
    def threads(self) -> int:
        return max(1, len(self._slots()))

    def run(self, tasks: Sequence[WorkerTask], deadline: Deadline) -> list[Any]:
        answers: dict[str, Any] = {}
        # The second try brings what it takes to build the states that the first found missing.
        for _ in range(2):
            if (left := [task for task in tasks if task[0] not in answers]) and (slots := self._slots()):
                answers |= self._on_workers(left, slots, deadline)
        for task in tasks:
            if task[0] not in answers:
                answers[task[0]] = _performed(self._local_states, task, Deadline(deadline.remaining))
        return [answers[task[0]] for task in tasks]

    def close(self) -> None:
        with suppress(Exception):  # the workers drop it in time anyway
            if not self._disconnected:
                self._client.run(_forget, self._solve, on_error="ignore")

    def _warn(self, trouble: str) -> None:
        if trouble not in self._warned:
            self._warned.add(trouble)
            warnings.warn(f"{trouble}; this process does that work itself", ModelWarning, stacklevel=2)

    def _slots(self) -> list[Slot]:
        try:
            threads = {} if self._disconnected else threads_by_worker(self._client)
        except SolverError as error:
            threads, self._disconnected = {}, True
            self._warn(str(error))
        if not threads and not self._disconnected:
            self._warn("the Dask scheduler has no workers")
        return [(worker, thread) for worker, count in sorted(threads.items()) for thread in range(count)]

    def _on_workers(
        self, tasks: Sequence[WorkerTask], slots: list[Slot], deadline: Deadline
    ) -> dict[str, Any]:
        load = Counter(self._slot_of.get(task[0]) for task in tasks)
        batches: dict[Slot, list[tuple[str, Any, Any]]] = {}
        for name, build, work in tasks:
            if not (settled := self._slot_of.get(name) in slots):
                self._slot_of[name] = min(slots, key=load.__getitem__)
                load[self._slot_of[name]] += 1
            batches.setdefault(self._slot_of[name], []).append((name, None if settled else build, work))
        answers: dict[str, Any] = {}
        futures = []
        try:
            for (worker, _), batch in batches.items():
                task = partial(_serve, self._solve, batch)
                where = {"workers": [worker], "allow_other_workers": True}
                futures.append(submit(self._client, task, deadline.remaining, **where))
            for slot, future in zip(batches, futures):
                answers |= self._answers(future, slot, deadline)
        finally:
            for future in futures:
                future.release()
        for name in {task[0] for task in tasks} - set(answers):
            del self._slot_of[name]
        return answers

    def _answers(self, future: Any, slot: Slot, deadline: Deadline) -> dict[str, Any]:
        done = threading.Event()
        future.add_done_callback(lambda _: done.set())
        while not done.wait(tuning.POLL_SECONDS):
            deadline.check()
            # Dask never starts a task that reached it between the loss of all workers and the next one.
            if slot not in self._slots():
                return {}
        try:
            # Without a timeout, this could wait for ever if the workers died after the task ended.
            answers = pickle.loads(future.result(timeout=tuning.FETCH_SECONDS))
        except Exception as error:
            self._warn(f"a worker could not do its share ({type(error).__name__}: {error})")
            return {}
        if isinstance(answers, Exception):
            raise answers
        return dict(answers)


@contextmanager
def cluster_workers(
    workers: int | None, scheduler: str | None, deadline: Deadline
) -> Iterator[Workers | None]:
    if workers is None and scheduler is None:
        yield None
        return
    with connected(workers, scheduler, deadline) as client:
        cluster = Workers(client)
        try:
            yield cluster
        finally:
            if scheduler is not None:
                cluster.close()
