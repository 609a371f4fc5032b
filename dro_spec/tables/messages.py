"""Wording shared by every message about a user's input."""

import itertools
import reprlib
from collections.abc import Iterable

_LISTED = 12


def shown(value: object) -> str:
    """A value as a message quotes it: on one line, and cut short if it is long."""
    brief = reprlib.Repr()
    brief.maxstring = brief.maxother = 60
    brief.maxlevel = 2
    return " ".join(brief.repr(value).split("\n"))


def listing(names: Iterable[str]) -> str:
    first = list(itertools.islice(names, _LISTED + 1))
    return ", ".join(map(shown, first[:_LISTED])) + ", ..." * (len(first) > _LISTED)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or else what is known."""
    from difflib import get_close_matches

    by_folded = {name.casefold(): name for name in itertools.islice(known, 5000)}
    if close := get_close_matches(word[:200].casefold(), by_folded, n=1):
        return f"; did you mean {by_folded[close[0]]!r}?"
    return f"; known here: {listing(by_folded.values())}" if by_folded else ""
