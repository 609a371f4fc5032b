"""Collecting every fault of a document, so that the user can mend them all at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from dro_spec.errors import InputError
from dro_spec.readers.spec import limits
from dro_spec.readers.spec.origin import Key, Origin
from dro_spec.readers.spec.syntax import ExpressionError
from dro_spec.readers.spec.validation import refusal
from dro_spec.tables.messages import as_keys


class AlreadyReported(Exception):
    """Raised on using a set, parameter or variable whose own definition is at fault."""


class TooLarge(Exception):
    """Ends compiling at once. It is no ExpressionError, since a look ahead passes over those."""

    def __init__(self, at: int | None = None) -> None:
        advice = "use smaller sets, fewer nested loops, or a set of tuples for the combinations that matter"
        self.message, self.at = f"the model expands past the limit of {limits.STEPS:,} terms; {advice}", at


class Faults:
    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self.found: list[str] = []

    def add(self, key: Key, message: str) -> None:
        self.found.append(self.origin.fault(key, message))

    @contextmanager
    def at(self, key: Key, value: object = None) -> Iterator[None]:
        """Record a fault in the body against `key`, whose `value` may be an expression, and carry on."""
        try:
            yield
        except AlreadyReported:
            pass
        except (ExpressionError, TooLarge) as error:
            text, at = (value, error.at) if isinstance(value, str) else ("", None)
            self.found.append(self.origin.fault(key, error.message, text, at))
            if isinstance(error, TooLarge):
                self.check()
        except InputError as error:
            if len(self.found) > limits.FAULTS_SHOWN:
                raise  # the whole list, from a `with` inside this one
            self.found += [self.origin.fault(key, as_keys(fault)) for fault in error.faults]
        if len(self.found) > limits.FAULTS_SHOWN:
            self.check()

    def check(self) -> None:
        if self.found:
            raise refusal(self.found) from None
