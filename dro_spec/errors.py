"""The exception family. Each class carries the exit code that the command line gives it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType


class DrospecError(Exception):
    """Base of everything drospec raises. One error may list several faults, a line each."""

    exit_code = 1  # what the command line exits with

    @property
    def faults(self) -> tuple[str, ...]:
        """A message for each fault."""
        return tuple(str(fault) for fault in self.args)

    def __str__(self) -> str:
        return "\n".join(self.faults)


class SolverError(DrospecError):
    """A solver failed, or the numbers were too ill-conditioned to prove anything."""


class LicenceError(SolverError):
    """A backend's licence is missing or too small. No other way of solving would mend that."""


class ProofTooLong(SolverError):
    """Every oracle gave up."""


@contextmanager
def ignoring_solver_errors() -> Iterator[None]:
    """Carry on after a solver's numerical trouble."""
    try:
        yield
    except LicenceError:
        raise
    except SolverError:
        pass


class InputError(DrospecError):
    """A file, an option or a model that drospec cannot accept."""

    exit_code = 2


class RandomRecourse(InputError):
    """Uncertain coefficients of the second stage that no change of variables removes."""


def extra(package: str, group: str = "") -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(package)
    except ImportError as error:
        name = package.partition(".")[0]
        raise InputError(f"this needs {name}: pip install 'dro-spec[{group or name}]'") from error


class InfeasibleError(DrospecError):
    """No decision meets its constraints and leaves a reaction wherever one is needed."""

    exit_code = 3
    _conflict: Sequence[str] = ()  # the constraints, where they are known
    _realisations: Sequence[Sequence[float]] = ()  # and the points at which they conflict


class UnboundedError(DrospecError):
    """The objective can be improved without end."""

    exit_code = 3


class ModelWarning(UserWarning):
    """Something in the input was ignored or assumed."""
