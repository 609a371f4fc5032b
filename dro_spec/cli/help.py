"""The text of `--help`. The command reference in the docs is generated from the same words."""

from typing import Any

from typer.core import TyperArgument, TyperOption


def choices(parameter: Any) -> list[str]:
    return list(getattr(parameter.type, "choices", ()))


def spelling(parameter: Any) -> str:
    if isinstance(parameter, TyperArgument):
        return f"{parameter.metavar}{'...' if parameter.nargs == -1 else ''}"
    return " ".join(filter(None, [", ".join(parameter.opts), parameter.metavar]))


def meaning(parameter: Any) -> str:
    """The help of an argument or a flag, with its choices and its default."""
    notes = ["one of " + " ".join(choices(parameter))] if choices(parameter) else []
    if type(parameter.default) in (int, float, str):
        notes.append(f"default {parameter.default}")
    text = f"{parameter.help} ({'; '.join(notes)})" if notes else parameter.help
    return f"{text}; required" if parameter.required and isinstance(parameter, TyperOption) else text


def help_text(context: Any) -> str:
    """Typer's rich help takes twice as long, and reads `demand[north]` as markup.

    Its plain help hides the choices of a flag, cuts descriptions short and wraps examples.
    """
    command, page = context.command, context.make_formatter()
    arguments = [each for each in command.params if isinstance(each, TyperArgument)]
    flags = [each for each in command.params if isinstance(each, TyperOption)]
    commands = getattr(command, "commands", {})
    places = [spelling(each) if each.required else f"[{spelling(each)}]" for each in arguments]
    if commands:
        places.append(command.subcommand_metavar)
    page.write_usage(context.command_path, " ".join(["[OPTIONS]", *places]))
    command.format_help_text(context, page)
    for title, rows in (
        ("Commands", [(name, each.help) for name, each in commands.items()]),
        ("Arguments", [(spelling(each), meaning(each)) for each in arguments]),
        ("Options", [(spelling(each), meaning(each)) for each in flags]),
    ):
        if rows:
            with page.section(title):
                page.write_dl(rows)
    return "\n  ".join([f"{page.getvalue()}\nExamples:", *command.epilog.splitlines()])
