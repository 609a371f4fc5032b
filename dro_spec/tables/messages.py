"""Wording shared by every message about a user's input."""

import itertools
import re
import reprlib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from dro_spec.errors import InputError, ModelWarning
from dro_spec.tables.times import DAY_OR_MONTH, SPELLING, read_time

_LISTED = 12


def warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=2)


def shown(value: object) -> str:
    """A value as a message quotes it: on one line, and cut short if it is long."""
    brief = reprlib.Repr()
    brief.maxstring = brief.maxother = 60
    brief.maxlevel = 2
    with np.printoptions(legacy="1.25"):  # later versions write np.float64(0.5) for 0.5
        return " ".join(brief.repr(value).split("\n"))


def listing(names: Iterable[str]) -> str:
    first = list(itertools.islice(names, _LISTED + 1))
    return ", ".join(map(shown, first[:_LISTED])) + ", ..." * (len(first) > _LISTED)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or else what is known."""
    from difflib import get_close_matches

    by_folded = {name.casefold(): name for name in itertools.islice(known, 5000)}
    if DAY_OR_MONTH.match(word) and any(map(read_time, by_folded)):
        return f"; such a date may start with its day or its month, so {SPELLING}"
    if close := get_close_matches(word[:200].casefold(), by_folded, n=1):
        return f"; did you mean {by_folded[close[0]]!r}?"
    return f"; known here: {listing(by_folded.values())}" if by_folded else ""


def skip_advice(skipped: Iterable[int], row: int) -> str:
    rows = list(map(str, sorted({*skipped, row})))
    return f"leave it out with `skip_rows = [{', '.join(rows)}]` (--skip-rows {','.join(rows)})"


# The readers advise both ways: `skip_rows = [6]` (--skip-rows 6). Only one of them works in any one place.
_ADVICE = re.compile(r"""(`[a-z_]+(?: = [^`]*)?`(?: or `[^`]*`)?) \((--[a-z-]+[^)]*)\)""")


def as_keys(message: str) -> str:
    """Keeps the advice that fits a table which a problem file names."""
    return _ADVICE.sub(r"\1", message)


def as_flags(message: str) -> str:
    """Keeps the advice that fits a table given on the command line."""
    return _ADVICE.sub(r"\2", message)


@contextmanager
def prefixed(place: str) -> Iterator[None]:
    """Puts `place` before the message of an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def advising(wording: Callable[[str], str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = tuple(map(wording, error.faults))
        raise
