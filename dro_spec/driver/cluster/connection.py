"""Starts a local cluster or joins one, and sends it work."""

from __future__ import annotations

import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from numbers import Integral
from typing import Any

from dro_spec import __version__
from dro_spec.core.deadline import Deadline
from dro_spec.core.logs import logger
from dro_spec.core.tuning import studies as tuning
from dro_spec.errors import InputError, SolverError, extra
from dro_spec.tables import shown

log = logger(__name__)

_LOOPBACK = "127.0.0.1"
# A local cluster needs no profiling, and a solve soon reuses the memory that it frees.
_LEAN = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


def faults(workers: int | None, scheduler: str | None) -> list[str]:
    if workers is not None and scheduler is not None:
        return ["give workers to start a local cluster, or a scheduler to join one, but not both"]
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        return [f"workers is {shown(workers)}; give an integer of at least 1"]
    return []


def _local_cluster(workers: int) -> Any:
    from distributed import LocalCluster, Nanny

    class PromptNanny(Nanny):
        """Does not wait for a solve that nobody wants any more."""

        async def close(self, timeout: float = 0.0, reason: str = "nanny-close") -> Any:  # type: ignore[override]
            return await super().close(tuning.GRACE_SECONDS, reason)

    extra("cryptography", "cluster")
    try:
        return LocalCluster(
            # Other accounts of the machine can reach a loopback port, and a worker runs what it is sent.
            security=True,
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
def connected(workers: int | None, scheduler: str | None, deadline: Deadline) -> Iterator[Any]:
    try:
        import dask
        from distributed import Client
    except ImportError as error:
        raise InputError("workers and schedulers need Dask: pip install 'dro-spec[cluster]'") from error

    with ExitStack() as stack:
        # The client logs a lost scheduler with tracebacks; drospec says it in a sentence.
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        target = scheduler
        if workers is not None:
            stack.enter_context(dask.config.set(_LEAN))
            target = stack.enter_context(_local_cluster(workers))
        try:
            timeout = max(tuning.GRACE_SECONDS, min(tuning.CONNECT_SECONDS, deadline.remaining))
            client = Client(target, set_as_default=False, timeout=timeout)
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot reach a Dask scheduler at {scheduler}: {error}; "
                "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
            ) from error
        log.info("Working on %s.", scheduler or f"a local Dask cluster of {workers} processes")
        yield stack.enter_context(client)


def submit(client: Any, task: Callable[[Deadline], Any], seconds: float, **options: Any) -> Any:
    """The future of a task that has `seconds` to run."""
    # As bytes, because Dask searches the dataclasses among a task's arguments and rebuilds them.
    return client.submit(_run_on_worker, __version__, pickle.dumps(task), seconds, pure=False, **options)


def _run_on_worker(version: str, packed: bytes, seconds: float) -> Any:
    if version != __version__:
        raise SolverError(f"this worker has drospec {__version__}; install {version} on it")
    deadline = Deadline(seconds)  # first, because unpacking may import the solvers
    return pickle.loads(packed)(deadline)


def threads_by_worker(client: Any) -> dict[str, int]:
    try:
        return dict(client.nthreads())
    except Exception as error:  # Dask reports a closed connection in several ways, one a bare Exception.
        raise SolverError("the connection to the Dask scheduler was lost") from error
