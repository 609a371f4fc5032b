"""One description of a result, rendered as text for a terminal and as HTML for a notebook."""

from __future__ import annotations

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

Cell = str | float | None

# Control characters, line and paragraph separators, and lone surrogates from undecodable file names.
_UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}
# These reorder the rest of a line. Other format characters, such as the joiners, belong to some scripts.
_REORDERING = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    """One line that cannot move the cursor, colour the terminal or pose as another line."""
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in _UNPRINTABLE or letter in _REORDERING
        else letter
        for letter in text
    )


def number(value: float | None) -> str:
    """Seven significant digits, and no exponent on amounts that people write out."""
    if value is None:
        return "unknown"
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value + 0.0:.7g}"


def percent(share: float | None) -> str:
    if share is None:
        return "unknown"
    if 0.9995 <= share < 1:
        return "over 99.9%"  # rounding must not show 100%
    if 0 < share < 1e-6:
        return "below 0.0001%"
    return f"{100 * share + 0.0:.{3 if abs(share) < 9 else 7}g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _text(cell: Cell) -> str:
    return "-" if cell is None else printable(cell) if isinstance(cell, str) else number(cell)


def columns_taken(text: str) -> int:
    """The width of a text on a terminal."""
    return sum(
        0 if unicodedata.combining(letter) else 2 if unicodedata.east_asian_width(letter) in "WF" else 1
        for letter in text
    )


@dataclass(frozen=True)
class Table:
    """Columns that hold a number are set to the right."""

    rows: Sequence[Sequence[Cell]]
    header: Sequence[str] = ()
    title: str = ""
    note: str = ""

    def numeric(self) -> list[bool]:
        return [any(not isinstance(cell, str) for cell in column) for column in zip(*self.rows)]

    def lines(self) -> list[str]:
        cells = [[_text(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(columns_taken, column)) for column in zip(*cells)]
        numeric = self.numeric()
        lines = [printable(self.title)] if self.title else []
        for row in cells:
            fills = (" " * (width - columns_taken(cell)) for cell, width in zip(row, widths))
            padded = (fill + cell if right else cell + fill for cell, fill, right in zip(row, fills, numeric))
            lines.append(("  " + "  ".join(padded)).rstrip())
        return [*lines, "  " + printable(self.note)] if self.note else lines

    def html(self) -> str:
        numeric = self.numeric()

        def row_of(tag: str, cells: Iterable[Cell]) -> str:
            inner = (
                _element(tag, _text(cell), f' style="text-align:{"right" if right else "left"}"')
                for cell, right in zip(cells, numeric)
            )
            return f"<tr>{''.join(inner)}</tr>"

        head = f"<thead>{row_of('th', self.header)}</thead>" if self.header else ""
        body = "".join(row_of("td", row) for row in self.rows)
        title = f"<p>{_element('strong', self.title)}</p>" if self.title else ""
        note = _element("p", self.note) if self.note else ""
        return f"{title}<table>{head}<tbody>{body}</tbody></table>{note}"


def _element(tag: str, text: str, attributes: str = "") -> str:
    from html import escape

    return f"<{tag}{attributes}>{escape(printable(text))}</{tag}>"


@dataclass(frozen=True)
class Summary:
    """A headline, then tables and paragraphs."""

    headline: str
    parts: Sequence[Table | str] = ()

    def text(self) -> str:
        paragraphs = [
            printable(part) if isinstance(part, str) else "\n".join(part.lines()) for part in self.parts
        ]
        return "\n\n".join([printable(self.headline), *paragraphs])

    def html(self) -> str:
        paragraphs = (_element("p", part) if isinstance(part, str) else part.html() for part in self.parts)
        # The classes keep notebooks from typesetting the text between two dollar signs as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"{_element('h4', self.headline)}{''.join(paragraphs)}</div>"
        )


class Displayed(ABC):
    """Gives `print`, `repr` and the notebook view. A dataclass needs `repr=False` to inherit them."""

    @abstractmethod
    def summary(self) -> Summary:
        """The tables that `print` and a notebook show."""

    def __str__(self) -> str:
        return self.summary().text()

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {printable(self.summary().headline)}>"

    def _repr_html_(self) -> str:
        return self.summary().html()
