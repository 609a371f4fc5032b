"""Mistakes on the command line that Typer would let pass, or explain less well."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import typer
from typer.core import TyperOption

_EXCLUSIVE = [
    ("--policy", "--no-policy"), ("--workers", "--scheduler"), ("--journal", "--no-journal"),
    ("--csv", "--json"),
]  # fmt: skip


def _flags(parameters: Iterable[Any]) -> dict[str, TyperOption]:
    return {name: each for each in parameters if isinstance(each, TyperOption) for name in each.opts}


def _looks_like_flag(word: str) -> bool:
    """Not `-`, a negative number such as `-1,2`, or an expression such as `-x + 1`."""
    return len(word) > 1 and word[0] == "-" and word[1] not in ".0123456789" and " " not in word


def read(
    words: Iterable[str], parameters: Iterable[Any], *, up_to_command: bool = False
) -> tuple[list[str], list[str], list[str]]:
    """Sort the words into known flags with their values, arguments, and unknown flags.

    Typer alone would write to `--json` after `--policy --json`, and to `=a.csv` after `-o=a.csv`.
    """
    flags, rest = _flags(parameters), iter(words)
    known, arguments, unknown = [], list[str](), []
    for word in rest:
        name, equals, value = word.partition("=")
        if word == "--":
            arguments += rest
        elif name in flags and not flags[name].is_flag:
            if not equals:
                value = next(rest, "--")
                if _looks_like_flag(value) or value.partition("=")[0] in flags:
                    raise typer.TyperException(f"{name} needs a value")
            known += [name, value]
        elif name in flags or word[:2] in flags:  # a switch, or as in -oa.csv
            known.append(word)
        elif _looks_like_flag(word):
            unknown.append(word)
        else:
            arguments += [word, *rest] if up_to_command else [word]
    return known, arguments, unknown


def _nearest(word: str, known: Iterable[str]) -> str:
    return "".join(f" (did you mean {name}?)" for name in get_close_matches(word, known, 1))


def refuse_unknown(words: Sequence[str], parameters: Iterable[Any]) -> None:
    if words:
        hint = _nearest(words[0].partition("=")[0], _flags(parameters))
        raise typer.TyperException(f"unknown argument {words[0]!r}{hint}")


def check_command(words: Sequence[str], commands: Sequence[str], place: str) -> None:
    if words and words[0] in commands:
        return
    fault = f"unknown {place} {words[0]!r}{_nearest(words[0], commands)}" if words else f"missing {place}"
    raise typer.TyperException(f"{fault}; choose from {', '.join(commands)}")


def refuse_conflicts(values: Mapping[str, Any], parameters: Iterable[Any]) -> None:
    given = {
        name for name, flag in _flags(parameters).items() if values.get(str(flag.name)) not in (None, False)
    }
    for first, second in _EXCLUSIVE:
        if {first, second} <= given:
            raise typer.TyperException(f"{second} is not allowed with {first}")
