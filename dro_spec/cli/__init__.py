"""The `drospec` command: parse flags, call the library, show the answer.

Each command's module is imported when it runs, so that `--help` loads no NumPy.
"""

from __future__ import annotations

import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from dro_spec.cli import console
from dro_spec.cli.parser import build_parser
from dro_spec.deadline import Deadline
from dro_spec.errors import DrospecError

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code."""
    console.prepare()
    if argv is None:  # the process is the command's own
        _tune_process()
    traceback = False
    try:
        try:
            arguments = build_parser().parse_args(argv)
        except SystemExit as stop:  # after help, the version or a usage error
            with console.output():
                return int(stop.code or 0)
        traceback = getattr(arguments, "traceback", False)
        # The clock starts before the imports, since the limit is for the whole run.
        arguments.deadline = Deadline(getattr(arguments, "time_limit", None))
        module, function = arguments.run.split(":")
        with console.one_line_warnings(everything=traceback):
            return getattr(import_module(f"dro_spec.cli.{module}"), function)(arguments)
    except (Exception, KeyboardInterrupt) as error:
        if traceback:
            sys.excepthook(type(error), error, error.__traceback__)
        return _explain(error)


def _tune_process() -> None:
    # The matrices are small: BLAS's threads would only spin, and take cores from drospec's own.
    if not any(map(os.environ.get, (*_BLAS_THREADS, "OMP_NUM_THREADS"))):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    # A small run is mostly imports, whose objects the collector would search in vain, and again at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _explain(error: BaseException) -> int:
    if isinstance(error, DrospecError):
        return console.report(error)
    if _comes_from_ctrl_c(error):
        console.complain("stopped", "interrupted before there was a result")
        return console.STOPPED
    if isinstance(error, MemoryError):
        console.complain("error", "drospec ran out of memory; try a smaller problem or a lower --max-pieces")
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
