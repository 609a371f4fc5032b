"""The default backend: OR-Tools, which needs no licence."""

from dro_spec.solvers import Backend, Program, Purpose
from dro_spec_ortools.integer import IntegerProgram
from dro_spec_ortools.linear import LinearProgram

__all__ = ["OrToolsBackend"]


class OrToolsBackend(Backend):
    name = "ortools"
    concurrent = True

    def linear_program(self) -> Program:
        return LinearProgram()

    def program_for(self, purpose: Purpose) -> Program:
        return LinearProgram(purpose)

    def integer_program(self) -> Program:
        return IntegerProgram()
