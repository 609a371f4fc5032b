"""Numbers and text as source code."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import Any


def lines(literals: Iterable[str], each: int = 1) -> str:
    items = list(literals)
    rows = (", ".join(items[start : start + each]) for start in range(0, len(items), each))
    return "".join(f"\n    {row}," for row in rows) + "\n"


def numbers(table: Sequence[Any], real: bool) -> str:
    return lines(map(repr, table), 4 if real else 16)


def c_string(text: str) -> str:
    # Three octal digits cannot swallow what follows. A question mark could begin a trigraph.
    plain = set(range(32, 127)) - set(b'"\\?')
    return '"' + "".join(chr(byte) if byte in plain else f"\\{byte:03o}" for byte in text.encode()) + '"'


def javascript_string(text: str) -> str:
    return json.dumps(text).replace("<", "\\u003c")  # so that the module can stand inside a page
