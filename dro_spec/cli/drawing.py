"""Tables and the progress line, as rich draws them on a terminal.

Users' text goes in only as `Text`, in which rich reads no markup and no emoji codes.
"""

from collections.abc import Callable
from typing import TextIO

import rich.table
from rich.console import Console
from rich.live import Live
from rich.text import Text

from dro_spec.core.display import Summary, Table, printable

# Rich would cut cells to fit a table into the window. The terminal wraps long lines, and loses nothing.
_ANY_WIDTH = 10**9


def _grid(table: Table) -> rich.table.Table:
    grid = rich.table.Table(box=None, show_header=False, padding=(0, 0, 0, 2))
    for numeric in table.numeric():
        grid.add_column(justify="right" if numeric else "left", no_wrap=True)
    for place, row in enumerate(table.cells()):
        style = "underline" if table.header and place == 0 else ""
        grid.add_row(*(Text.assemble((cell, style)) for cell in row))
    return grid


def summary_text(summary: Summary, terminal: TextIO) -> str:
    """With the styles that `terminal` can show."""
    screen = Console(file=terminal, width=_ANY_WIDTH, height=1)
    with screen.capture() as page:
        screen.print(Text(printable(summary.headline), "bold"))
        for part in summary.parts:
            screen.line()
            if isinstance(part, str):
                screen.print(Text(printable(part)))
                continue
            if part.title:
                screen.print(Text(printable(part.title), "bold"))
            if part.rows:
                screen.print(_grid(part))
            if part.note:
                screen.print(Text(f"  {printable(part.note)}"))
    return "\n".join(line.rstrip(" ") for line in page.get().splitlines())


def progress_line(text: Callable[[], str], terminal: TextIO) -> Live:
    """One line, which leaves no trace when it stops."""
    return Live(
        console=Console(file=terminal),
        get_renderable=lambda: Text(text(), no_wrap=True, overflow="crop"),
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
