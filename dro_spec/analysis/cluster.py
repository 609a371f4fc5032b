"""Runs tasks on dask.distributed, and yields their results as they arrive."""

from __future__ import annotations

import logging
import pickle
import queue
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from typing import Any, TypeVar

from dro_spec import __version__
from dro_spec.deadline import Deadline
from dro_spec.errors import InputError, ModelWarning, SolverError

Tag = TypeVar("Tag")

_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10.0
_POLL_SECONDS = 0.2
# Tasks stop this long before the deadline, so that their bounds can travel back.
_GRACE_SECONDS = 0.5


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster, Nanny

    class PromptNanny(Nanny):
        """Does not wait for a solve that nobody wants any more."""

        async def close(self, timeout: float = 0.0, reason: str = "nanny-close") -> Any:  # type: ignore[override]
            return await super().close(_GRACE_SECONDS, reason)

    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            worker_class=PromptNanny,
            host=_LOOPBACK,
            # Without a dashboard the scheduler still serves HTTP, and would take port 8787 for it.
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{_LOOPBACK}:0"},
            # At its share of memory a worker pauses until data is released, and a solve has none.
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        )
    except RuntimeError as error:
        raise InputError(
            f"the workers did not start ({error}); they import your script again, "
            'so put the call under `if __name__ == "__main__":`'
        ) from error


@contextmanager
def _client(workers: int | None, scheduler: str | None, deadline: Deadline) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("workers and schedulers need Dask: pip install 'dro-spec[cluster]'") from error

    with ExitStack() as stack:
        # The client logs a lost scheduler with tracebacks; the rows say it in a sentence.
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        target = scheduler
        if workers is not None:
            target = stack.enter_context(_local_cluster(workers))
        try:
            timeout = max(_GRACE_SECONDS, min(_CONNECT_SECONDS, deadline.remaining))
            client = Client(target, set_as_default=False, timeout=timeout)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {scheduler}: {error}; "
                "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
            ) from error
        yield stack.enter_context(client)


def _call(version: str, packed: bytes, seconds: float) -> Any:
    if version != __version__:
        raise SolverError(f"this worker has drospec {__version__}; install {version} on it")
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
    with _client(workers, scheduler, deadline) as client:
        if not _threads(client):
            warnings.warn(
                f"the scheduler at {scheduler} has no workers yet; waiting", ModelWarning, stacklevel=2
            )
        while deadline.remaining:
            free = max(1, _threads(client)) - len(running)
            for tag, task in islice(tasks, max(0, free)):
                seconds = deadline.remaining - _GRACE_SECONDS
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


def _threads(client: Any) -> int:
    try:
        return sum(client.nthreads().values())
    except Exception as error:  # Dask reports a closed connection in several ways, one a bare Exception.
        raise SolverError("the connection to the Dask scheduler was lost") from error
