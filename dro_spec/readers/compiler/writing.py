"""A problem document as TOML or JSON text, laid out as a person would write it."""

import json
import os
import re
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dro_spec.core.files import PathLike, write_text
from dro_spec.errors import InputError

_WIDTH = 110
_INDENT = "    "
# Each entry of these tables is one declaration, which reads best as an inline table.
_DECLARATIONS = ("sets", "parameters", "variables")


def write_document(document: Mapping[str, Any], path: PathLike, *, comment: str = "") -> None:
    language = Path(path).suffix.lower().lstrip(".")
    if language not in ("toml", "json"):
        raise InputError(f"{os.fspath(path)}: the name of a problem file must end in .toml or .json")
    write_text(path, document_text(document, language, comment=comment))


def document_text(document: Mapping[str, Any], language: str, *, comment: str = "") -> str:
    """`comment` heads a TOML file. JSON has no place for it."""
    if language == "json":
        return _json(dict(document), "") + "\n"
    heading = [f"# {line}" for line in textwrap.wrap(re.sub(r"[\x00-\x1f\x7f]", " ", comment), _WIDTH - 2)]
    return "\n".join([*heading, *_toml_table(document, ())]).lstrip("\n") + "\n"


def _list(items: list[str], indent: str, nested: bool) -> str:
    """Writes a list on one line if it fits. Otherwise it wraps, and each long inner list starts a line."""
    if sum(len(item) + 2 for item in items) <= _WIDTH - 30 - len(indent):
        return f"[{', '.join(items)}]"
    inner = indent + _INDENT
    one_each = nested and max(map(len, items)) > 22
    lines = [items[0]]
    for item in items[1:]:
        if one_each or len(inner) + len(lines[-1]) + len(item) + 3 > _WIDTH:
            lines.append(item)
        else:
            lines[-1] += f", {item}"
    return f"[\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}]"


def _json(value: Any, indent: str) -> str:
    inner = indent + _INDENT
    if isinstance(value, dict) and value:
        entries = (f"{inner}{_json(key, inner)}: {_json(entry, inner)}" for key, entry in value.items())
        return "{\n" + ",\n".join(entries) + f"\n{indent}}}"
    if isinstance(value, list) and value:
        return _list([_json(entry, inner) for entry in value], indent, isinstance(value[0], list))
    # `repr` is several times faster, which a large matrix feels.
    return repr(value) if type(value) in (int, float) else json.dumps(value, ensure_ascii=False)


# tomli-w spells every key and value. It cannot lay them out: it gives each number of a matrix a line of its
# own, writes no comment, and cannot be asked for an inline table.
def _assignment(key: str, value: Any, **style: Any) -> str:
    import tomli_w  # here, since every solve imports this module

    return tomli_w.dumps({key: value}, **style).removesuffix("\n")


def _key(key: str) -> str:
    return _assignment(key, 0).removesuffix(" = 0")


def _toml(value: Any, indent: str = "") -> str:
    if isinstance(value, dict):
        entries = ", ".join(f"{_key(key)} = {_toml(entry, indent)}" for key, entry in value.items())
        return f"{{ {entries} }}" if value else "{}"
    if isinstance(value, list) and value:
        if any(isinstance(entry, dict | list | tuple) for entry in value):
            items = [_toml(entry, indent + _INDENT) for entry in value]
        else:  # in one call, which is faster; each entry comes back on a line, with a comma
            items = [line[:-1] for line in _assignment("value", value, indent=0).split("\n")[1:-1]]
        return _list(items, indent, isinstance(value[0], list))
    # On several lines, tomli-w would drop a carriage return before a line feed.
    several_lines = isinstance(value, str) and value.startswith(_INDENT) and "\r" not in value
    return _assignment("value", value, multiline_strings=several_lines).removeprefix("value = ")


def _toml_table(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    inline = bool(path) and path[-1] in _DECLARATIONS
    sections = {key: value for key, value in table.items() if isinstance(value, dict) and not inline}
    if path and (len(sections) < len(table) or not table):
        yield f"\n[{'.'.join(map(_key, path))}]"
    yield from (f"{_key(key)} = {_toml(value)}" for key, value in table.items() if key not in sections)
    for key, section in sections.items():
        yield from _toml_table(section, (*path, key))
