"""Certified two-stage distributionally robust optimisation, with a portable optimal policy.

The names in `__all__` are the public API. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dro_spec.errors import (
    DrospecError,
    InfeasibleError,
    InputError,
    ModelWarning,
    SolverError,
    UnboundedError,
)

if TYPE_CHECKING:
    from dro_spec.api import Problem, load, solve
    from dro_spec.policy import Policy, load_policy
    from dro_spec.result import Result

__version__ = "0.1.0"

__all__ = [
    "DrospecError",
    "InfeasibleError",
    "InputError",
    "ModelWarning",
    "Policy",
    "Problem",
    "Result",
    "SolverError",
    "UnboundedError",
    "load",
    "load_policy",
    "solve",
]

# Imported on first use, so that reading a policy loads no solver and `--help` loads no NumPy.
_HOMES = {
    "Policy": "policy",
    "Problem": "api",
    "Result": "result",
    "load": "api",
    "load_policy": "policy",
    "solve": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dro_spec' has no attribute {name!r}")
    return getattr(import_module(f"dro_spec.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
