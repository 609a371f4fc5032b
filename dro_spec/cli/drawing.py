"""Summaries and the progress line, as rich draws them on a terminal.

Users' text goes in only as `Text`, in which rich reads no markup and no emoji codes.
"""

from collections.abc import Callable
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from dro_spec.core.display import Summary, printable


def summary_text(summary: Summary, terminal: TextIO) -> str:
    """The text that a pipe gets, with the styles that `terminal` can show."""
    paragraphs = [Text(printable(summary.headline), "bold")]
    for part in summary.parts:
        if isinstance(part, str):
            paragraphs.append(Text(printable(part)))
            continue
        lines = list(map(Text, part.lines()))
        if part.title:
            lines[0].stylize("bold")
        if part.header and part.rows:
            lines[bool(part.title)].highlight_regex(r"\S+( \S+)*", "underline")
        paragraphs.append(Text("\n").join(lines))
    screen = Console(file=terminal)
    with screen.capture() as page:
        screen.print(Text("\n\n").join(paragraphs), end="", soft_wrap=True)  # the terminal wraps long lines
    return page.get()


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
