"""The words of an LP file as tokens.

CPLEX and HiGHS read 2x and a-b as arithmetic. Gurobi reads each as one name, and libraries write such names.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from dro_spec.readers.smps.lp_sections import LISTS, Section
from dro_spec.readers.smps.records import error_at
from dro_spec.tables import listing, warn

NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# With the signs that a word processor puts in their place.
_OPERATORS = r"-+<>=:\[\]*^−–—≤≥×"
# Within brackets that close, a name may hold signs, as in x[-1] and x(a:b).
_TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<sign>[-+](?!>))|(?P<relation>[<>]=?|=[<>=]?)|(?P<colon>:)"
    rf"|(?P<name>[^{_OPERATORS},.](?:\[[^\[\]]*\]|\([^()]*\)|[^{_OPERATORS}])*)|(?P<other>->|.)"
)
# What each library turns into something else before it writes a name.
_NEVER_IN_A_NAME = {"Gurobi": ":", "PuLP": "-+[]>/", "HiGHS": "-+<>=:[]*^", "Pyomo": "-+<>=:[]*^"}
_Parts = list[tuple[str, str]]


class Token(NamedTuple):
    kind: str
    text: str
    line: int


def read_tokens(label: str, sections: list[Section], writer: str) -> Iterator[list[Token]]:
    """Yields the tokens of each section. A name before a colon is of the kind `label`."""
    lines = [[(line.number, *_words(line.text)) for line in section.lines] for section in sections]
    first = {word: number for section in lines[::-1] for number, _, words in section[::-1] for word in words}
    if hidden := [word for word in first if not word.isprintable()]:
        raise error_at(label, first[hidden[-1]], f"{hidden[-1]!r} holds an invisible character; remove it")
    parts = {word: [(str(match.lastgroup), match[0]) for match in _TOKEN.finditer(word)] for word in first}
    if writer:
        unsplit = _written_names(label, parts, first, _certain_names(sections), writer)
    else:
        unsplit = _hyphenated_names(label, parts, first)
    parts |= {word: [("name", word)] for word in unsplit}
    for section in lines:
        tokens: list[Token] = []
        for number, name, words in section:
            tokens += [Token("label", name, number)] if name else []
            for kind, text in (part for word in words for part in parts[word]):
                if kind == "colon" and tokens and tokens[-1].kind in ("name", "number"):
                    tokens[-1] = tokens[-1]._replace(kind="label")
                elif kind == "name" and not writer and text.count("(") != text.count(")"):
                    raise error_at(label, number, f"{text!r} is no name; multiply the brackets out")
                else:
                    tokens.append(Token(kind, text, number))
        yield tokens


def _words(text: str) -> tuple[str, list[str]]:
    """Splits a line into the row's name, which may hold any sign, and the other words."""
    found = re.match(r"(\S+?)\s*:(?!\S)", text)
    return (found[1], text[found.end() :].split()) if found else ("", text.split())


def _names(parts: _Parts) -> set[str]:
    return {text for kind, text in parts if kind == "name"}


def _is_compound(word: str, parts: _Parts) -> bool:
    return len(parts) > 1 and not re.fullmatch(rf"[-+](?:{NUMBER}|inf|infinity)", word, re.IGNORECASE)


def _certain_names(sections: list[Section]) -> set[str]:
    """The words that follow a coefficient or are declared."""
    certain = set[str]()
    for section in sections:
        for words in (line.text.split() for line in section.lines):
            if section.kind in (*LISTS, "bounds"):
                certain.update(words)
            certain.update(word for last, word in pairwise(words) if re.fullmatch(rf"[-+]?{NUMBER}", last))
    return certain


def _written_names(
    label: str, parts: dict[str, _Parts], first: dict[str, int], certain: set[str], writer: str
) -> list[str]:
    """Finds names that look like arithmetic. Libraries put blanks around operators, but an editor may not."""
    words = [
        word
        for word, pieces in parts.items()
        if _is_compound(word, pieces) and not set(word) & set(_NEVER_IN_A_NAME[writer])
    ]
    uses = Counter(name for word in words for name in _names(parts[word]))
    unsplit, doubts = [], []
    for word in words:
        names = _names(parts[word])
        known = all(name in parts for name in names)
        if known and any(kind == "relation" for kind, _ in parts[word]):
            continue
        if word in certain:
            unsplit.append(word)
        elif writer in ("Gurobi", "PuLP"):  # the others write a coefficient before every name
            if names and known and word[0] in "-+":
                doubts.append(word)
            elif names and writer == "PuLP" and (known or all(uses[name] > 1 for name in names)):
                raise error_at(
                    label, first[word], f"{word!r} may be a name or arithmetic; rename it, or add blanks"
                )
            else:
                unsplit.append(word)
                doubts += [word] if names and known else []
    for signed, reading in ((False, "names, as Gurobi does"), (True, "terms with a sign")):
        if found := [word for word in doubts if (word[0] in "-+") == signed]:
            warn(f"{label}: taking {listing(found)} as {reading}; blanks between the parts mark arithmetic")
    return unsplit


def _hyphenated_names(label: str, parts: dict[str, _Parts], first: dict[str, int]) -> list[str]:
    """In a file of unknown origin, a-b is a difference if a and b are columns, and a name if neither is."""
    hyphenated = {
        word: _names(pieces)
        for word, pieces in parts.items()
        if pieces[0][0] == "name"
        and pieces[1:]
        and pieces[-1][0] != "sign"
        and all(kind in ("name", "number") or text == "-" for kind, text in pieces)
    }
    others = {word: pieces for word, pieces in parts.items() if word not in hyphenated}
    columns = {name for pieces in others.values() for name in _names(pieces)}
    compact = any(
        _is_compound(word, pieces) and word[0] not in "-+" and ":" not in word
        for word, pieces in others.items()
    )
    unsplit, differences = [], []
    for word in sorted(hyphenated, key=first.__getitem__):
        if compact or hyphenated[word] <= columns:
            differences += [] if compact and hyphenated[word] & columns else [word]
        elif hyphenated[word] & columns:
            raise error_at(
                label,
                first[word],
                f"{word!r} may be a name or a difference; rename it, or put blanks around -",
            )
        else:
            unsplit.append(word)
    for words, reading in ((unsplit, "names, as Gurobi does"), (differences, "differences, as HiGHS does")):
        if words:
            warn(f"{label}: taking {listing(words)} as {reading}; blanks around - mark a difference")
    return unsplit
