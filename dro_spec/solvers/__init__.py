"""The backend interface and its registry."""

from dro_spec.solvers.interface import Backend, Program, Solution, Status, load_backend

__all__ = ["Backend", "Program", "Solution", "Status", "load_backend"]
