"""The default backend: OR-Tools, which needs no licence."""

from dro_spec.solvers import Backend, Program


class OrToolsBackend(Backend):
    """Each binding is imported on first use, since an import takes longer than a small solve."""

    name = "ortools"

    def linear_program(self) -> Program:
        from dro_spec_ortools.linear import LinearProgram

        return LinearProgram()

    def integer_program(self) -> Program:
        from dro_spec_ortools.integer import IntegerProgram

        return IntegerProgram()


__all__ = ["OrToolsBackend"]
