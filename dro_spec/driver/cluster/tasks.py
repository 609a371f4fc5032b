"""Runs independent tasks, and yields their results as they arrive."""

from __future__ import annotations

import pickle
import queue
import warnings
from collections.abc import Callable, Generator, Iterator
from itertools import chain, islice
from typing import Any, TypeVar

from dro_spec import __version__
from dro_spec.core.deadline import Deadline
from dro_spec.driver.cluster.connection import GRACE_SECONDS, check_version, connected, threads_by_worker
from dro_spec.errors import ModelWarning, SolverError

Tag = TypeVar("Tag")

_POLL_SECONDS = 0.2


def _call(version: str, packed: bytes, seconds: float) -> Any:
    check_version(version)
    deadline = Deadline(seconds)  # first, because unpacking may import the solvers
    return pickle.loads(packed)(deadline)


def _outcome(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return SolverError("every worker that tried this solve died; it may need more memory than they have")
    except Exception as error:
        return SolverError(f"the cluster could not run this solve: {type(error).__name__}: {error}")


def on_cluster(
    tasks: Iterator[tuple[Tag, Callable[[Deadline], Any]]],
    deadline: Deadline,
    workers: int | None,
    scheduler: str | None,
) -> Generator[tuple[Tag, Any]]:
    """Each task's tag with its value, or with a SolverError if the cluster could not run it.

    Only as many tasks are out as the cluster has threads. Dask blames a worker's death on every task that
    waits there, so a longer queue would let one fatal task take others with it.
    """
    first = list(islice(tasks, 1))
    if not first:
        return
    tasks = chain(first, tasks)
    arrived: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[Any, Tag] = {}
    with connected(workers, scheduler, deadline) as client:
        if not threads_by_worker(client):
            warnings.warn(
                f"the scheduler at {scheduler} has no workers yet; waiting", ModelWarning, stacklevel=2
            )
        while deadline.remaining:
            free = max(1, sum(threads_by_worker(client).values())) - len(running)
            for tag, task in islice(tasks, max(0, free)):
                seconds = deadline.remaining - GRACE_SECONDS
                # As bytes, because Dask searches the dataclasses among a task's arguments and rebuilds them.
                future = client.submit(_call, __version__, pickle.dumps(task), seconds, pure=False)
                running[future] = tag
                future.add_done_callback(arrived.put)
            if not running:
                return
            try:
                future = arrived.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            yield running.pop(future), _outcome(future)
