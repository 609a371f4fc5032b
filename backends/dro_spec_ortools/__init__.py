"""The default backend: OR-Tools, which needs no licence."""

import logging
from functools import cache

from dro_spec.solvers import Backend, Program
from dro_spec_ortools import sharing  # noqa: F401  It must act before OR-Tools is imported.
from dro_spec_ortools.integer import IntegerProgram
from dro_spec_ortools.linear import LinearProgram

__all__ = ["OrToolsBackend"]


class OrToolsBackend(Backend):
    name = "ortools"
    concurrent = True

    def __init__(self, threads: int = 1) -> None:
        super().__init__(threads)
        self._log_once = cache(logging.getLogger("dro_spec.solvers.ortools").info)

    def linear_program(self) -> Program:
        return LinearProgram(log=self._log_once)

    def one_off_program(self) -> Program:
        return LinearProgram(one_off=True, log=self._log_once)

    def integer_program(self) -> Program:
        return IntegerProgram(self._log_once)
