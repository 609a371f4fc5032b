"""The default backend: OR-Tools, which needs no licence."""

from dro_spec.solvers import Backend, Program
from dro_spec_ortools import sharing  # noqa: F401  It must act before OR-Tools is imported.
from dro_spec_ortools.integer import IntegerProgram
from dro_spec_ortools.linear import LinearProgram

__all__ = ["OrToolsBackend"]


class OrToolsBackend(Backend):
    name = "ortools"
    concurrent = True

    def linear_program(self) -> Program:
        return LinearProgram()

    def one_off_program(self) -> Program:
        return LinearProgram(one_off=True)

    def integer_program(self) -> Program:
        return IntegerProgram()
