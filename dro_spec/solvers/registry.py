"""Finds backends through entry points."""

from functools import cache
from importlib.metadata import entry_points

from dro_spec.errors import InputError
from dro_spec.solvers.interface import Backend


@cache
def _backend_class(name: str) -> type[Backend]:
    installed = entry_points(group="dro_spec.backends")
    if name not in installed.names:
        raise InputError(f"unknown backend {str(name)!r}: choose one of {', '.join(sorted(installed.names))}")
    return installed[name].load()


def load_backend(name: str = "ortools", threads: int = 1) -> Backend:
    return _backend_class(name)(threads)
