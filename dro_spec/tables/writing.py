"""CSV in which users' names stay text when a spreadsheet opens it."""

from collections.abc import Iterable, Sequence

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def text_cell(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would run it. The table reader takes that off again."""
    risky = text.startswith(FORMULA_STARTS) or text.lstrip("' \u00a0").startswith(FORMULA_STARTS)
    return f"'{text}" if risky else text


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = text_cell(value)
    return '"' + text.replace('"', '""') + '"' if any(sign in text for sign in ',;\t"\r\n') else text


def csv_line(cells: Iterable[object]) -> str:
    """One line with its ending. Text is made safe and quoted, numbers keep every digit, None is empty."""
    return ",".join(map(_cell, cells)) + "\n"


def header_line(kept: Iterable[str], own: Sequence[str]) -> str:
    """Columns that are carried over from the input come first, and give way where a name is taken."""
    return csv_line([*(f"{name} (input)" if name in own else name for name in kept), *own])
