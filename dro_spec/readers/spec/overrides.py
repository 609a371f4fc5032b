"""`--set KEY=VALUE`: replacing dotted keys of a document."""

import json
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import tomli

from dro_spec.errors import InputError
from dro_spec.readers.spec.origin import Key, dotted
from dro_spec.tables import shown
from dro_spec.tables.times import with_standard_times

Overrides = Mapping[str, Any] | Sequence[str]


def parse_value(text: str) -> Any:
    """A TOML or JSON value if `text` is one, and otherwise the text itself. `null` gives None."""
    text = text.strip()
    try:
        table = tomli.loads(f"value = {text}")
        # TOML would read 2024-01-31 as a date, and drop everything after a #.
        if (
            len(table) == 1
            and not hasattr(table["value"], "isoformat")
            and not re.match(r"[^\[{'\"]*#", text)
        ):
            return table["value"]
    except (ValueError, RecursionError):
        pass
    try:
        return float(text) if re.fullmatch(r"[-+]?(\.\d+|\d+\.)([eE][-+]?\d+)?", text) else json.loads(text)
    except (ValueError, RecursionError):
        return text


def parse_overrides(overrides: Overrides) -> list[tuple[Key, Any]]:
    if isinstance(overrides, Mapping):
        return [(_parse_key(str(key)), value) for key, value in overrides.items()]
    pairs = []
    for override in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, value = str(override).partition("=")
        if not equals:
            raise InputError(f"cannot set {shown(override)}: write KEY=VALUE, such as ambiguity.radius=0.5")
        pairs.append((_parse_key(key), parse_value(value)))
    return pairs


def _parse_key(text: str) -> Key:
    parts = re.findall(r"""\s*("[^"]*"|'[^']*'|[^.]*)\s*\.""", unicodedata.normalize("NFC", text) + ".")
    if not all(part.strip() for part in parts):
        raise InputError(f"cannot set {text!r}: write a dotted key, such as ambiguity.radius")
    return tuple(part.strip().strip("'\"") for part in parts)


def with_value(data: dict[str, Any], key: Key, value: Any) -> dict[str, Any]:
    """A copy of `data` with `value` at `key`, or without the key if `value` is None."""
    copy = table = dict(data)
    key = _rejoined(data, key)
    for depth, part in enumerate(map(str, key[:-1]), 1):
        inner = table.get(part, {})
        if not isinstance(inner, dict):
            raise InputError(
                f"cannot set {dotted(key)}: {dotted(key[:depth])} is not a table; set it as a whole"
            )
        table[part] = dict(inner)
        table = table[part]
    if value is not None:
        table[str(key[-1])] = value
    elif table.pop(str(key[-1]), None) is None:
        raise InputError(f"cannot remove {dotted(key)}: the problem has no such key")
    return copy


def _rejoined(table: Any, key: Key) -> Key:
    """Respells a key as in the document, where it may hold dots, as in "St. Anne", or be a time."""
    if not isinstance(table, dict) or not key:
        return key
    known = {with_standard_times(re.sub(r"\s*\.\s*", ".", written)): written for written in table}
    for count in range(len(key), 0, -1) if key[0] not in table else ():
        if (written := known.get(with_standard_times(".".join(map(str, key[:count]))))) is not None:
            return (written, *_rejoined(table[written], key[count:]))
    return (key[0], *_rejoined(table.get(key[0]), key[1:]))
