"""The `drospec` command: parse flags, call the library, show the answer."""

from __future__ import annotations

import atexit
import gc
import os
import sys
from collections.abc import Sequence

from dro_spec.cli import console
from dro_spec.core.tuning import studies as tuning
from dro_spec.errors import DrospecError

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    console.prepare()
    if argv is None:  # the process belongs to the command
        _tune_process()
    run = console.Run()
    try:
        # Only now, so that Ctrl-C during these imports is explained like any other.
        from dro_spec.cli.application import execute

        return execute(sys.argv[1:] if argv is None else argv, run)
    except (Exception, KeyboardInterrupt) as error:
        if run.traceback and not isinstance(error, console.UsageError):
            sys.excepthook(type(error), error, error.__traceback__)
        return _explain(error)


def _tune_process() -> None:
    # The matrices are small: BLAS's threads would only spin, and take cores from drospec's threads.
    if not any(map(os.environ.get, (*_BLAS_THREADS, "OMP_NUM_THREADS"))):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    # A small run is mostly imports, whose objects the collector would search in vain, and again at exit.
    gc.set_threshold(tuning.GC_THRESHOLD)
    atexit.register(gc.freeze)


def _explain(error: BaseException) -> int:
    if isinstance(error, DrospecError):
        return console.report(error)
    if _comes_from_ctrl_c(error):
        console.complain("stopped", "interrupted before there was a result")
        return console.STOPPED
    if isinstance(error, MemoryError):
        console.complain(
            "error", "drospec ran out of memory; try a smaller problem, or a policy with fewer pieces"
        )
    else:
        console.complain(
            "error",
            f"drospec itself failed ({type(error).__name__}: {error}); "
            "please report it, with the output of the same command and --traceback",
        )
    return 1


def _comes_from_ctrl_c(error: BaseException | None) -> bool:
    """An extension module that is interrupted while it loads raises an ImportError instead."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _comes_from_ctrl_c(error.__cause__ or error.__context__)
    )
