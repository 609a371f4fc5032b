"""The Typer application, which gathers the commands."""

import os
from collections.abc import Sequence
from typing import Annotated

import typer

from dro_spec import __version__
from dro_spec.cli import console
from dro_spec.cli.commands import authoring, batches, checking, generate, policies, solve, studies
from dro_spec.cli.conventions import Group, examples
from dro_spec.errors import InputError

app = typer.Typer(
    cls=Group,
    help="Certified decisions for two-stage problems whose distribution is only partly known.",
    epilog=examples("init stock.toml", "solve stock.toml", "solve --help"),
)
for _module in (solve, checking, policies, studies, batches, authoring):
    app.add_typer(_module.app)
app.add_typer(generate.app, name="generate")


def _show_version(context: typer.Context, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        console.say(f"drospec {__version__}")
        raise typer.Exit


@app.callback()
def _drospec(
    version: Annotated[
        bool, typer.Option("--version", help="show the version", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Holds the flags that stand before any command."""


def execute(words: Sequence[str], run: console.Run) -> int:
    """Run a command. Calling `app` would give Typer's exit codes after Ctrl-C or a closed pipe."""
    command = typer.main.get_command(app)
    try:
        try:
            if os.environ.get("_DROSPEC_COMPLETE"):  # the shell asks for the next word
                command.main(prog_name="drospec")
            context = command.make_context("drospec", list(words), obj=run)
        except OSError as error:  # Typer prints and installs the completion script by itself.
            if error.filename is not None:
                raise InputError(f"cannot write {error.filename}: {error.strerror}") from error
            console.output_failed(error)
            return 0
        with context:
            return command.invoke(context)
    except typer.Exit as stop:  # after help or the version
        return stop.exit_code
    except SystemExit as stop:  # after completion
        return int(stop.code or 0)
