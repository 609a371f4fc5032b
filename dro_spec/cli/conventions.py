"""What every command has: `--help`, `--verbose`, `--traceback`, and one format for usage errors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import Field, fields, is_dataclass
from functools import partial
from inspect import Parameter, Signature, signature
from typing import TYPE_CHECKING, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from dro_spec.cli import console, usage
from dro_spec.cli.help import help_text

if TYPE_CHECKING:
    from typer._click import Context


def examples(*lines: str) -> str:
    """An epilog. A usage error quotes its first line."""
    return "\n".join(f"drospec {line}" for line in lines)


def command(app: typer.Typer, name: str, *lines: str) -> Callable[[Callable[..., int]], Any]:
    """Register a function that returns an exit code. Its help is its docstring, with `lines` as examples.

    A parameter whose type is a dataclass is a group of flags: Typer sees a flag for each of its fields.
    """

    def register(function: Callable[..., int]) -> Any:
        parameters, groups = [], dict[str, Any]()
        for parameter in signature(function).parameters.values():
            if is_dataclass(parameter.annotation):
                groups[parameter.name] = parameter.annotation
                parameters += [_flag(each) for each in fields(parameter.annotation)]
            else:
                parameters.append(parameter)

        def run(**values: Any) -> int:
            for key, group in groups.items():
                values[key] = group(**{each.name: values.pop(each.name) for each in fields(group)})
            return function(**values)

        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return app.command(name, cls=Command, help=function.__doc__, epilog=examples(*lines))(run)

    return register


def _flag(field: Field[Any]) -> Parameter:
    return Parameter(field.name, Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type)


def _show_help(context: Context, _: object, wanted: bool) -> None:
    if wanted and not context.resilient_parsing:
        console.say(help_text(context))
        raise typer.Exit


def _note(context: Context, switch: TyperOption, wanted: bool) -> None:
    if wanted:
        setattr(context.ensure_object(console.Run), str(switch.name), True)


@contextmanager
def _usage_errors(context: Context) -> Iterator[None]:
    try:
        yield
    except typer.TyperException as error:
        message = error.format_message().replace("\n\t", " ").removesuffix(".")
        example = (context.command.epilog or "").partition("\n")[0]
        raise console.UsageError(
            f"{message[0].lower()}{message[1:]}\nsee `{context.command_path} --help`; for example: {example}"
        ) from error


def _with_switches(settings: dict[str, Any]) -> dict[str, Any]:
    switch = partial(TyperOption, is_flag=True, is_eager=True, expose_value=False, callback=_note)
    switches = [
        switch(param_decls=["--verbose"], help="show each choice of algorithm, on standard error"),
        switch(param_decls=["--traceback"], help="show where an error arose"),
        switch(param_decls=["-h", "--help"], help="show this help", callback=_show_help),
    ]
    return {**settings, "params": [*settings["params"], *switches], "add_help_option": False}


class Command(TyperCommand):
    allow_extra_args = True  # so that they are refused in the same words as unknown flags

    def __init__(self, **settings: Any) -> None:
        super().__init__(**_with_switches(settings))

    def parse_args(self, context: Context, words: list[str]) -> list[str]:
        if context.resilient_parsing:  # a line that is still being typed
            return super().parse_args(context, words)
        with _usage_errors(context):
            flags, arguments, unknown = usage.read(words, self.params)
            extra = super().parse_args(context, [*flags, "--", *arguments])
            usage.refuse_unknown([*unknown, *extra], self.params)
            usage.refuse_conflicts(context.params, self.params)
        return extra

    def invoke(self, context: Context) -> Any:
        run = context.ensure_object(console.Run)
        log = console.showing_the_log() if run.verbose else nullcontext()
        with _usage_errors(context), console.one_line_warnings(everything=run.traceback), log:
            return super().invoke(context)


class Group(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**_with_switches(settings))

    def parse_args(self, context: Context, words: list[str]) -> list[str]:
        if context.resilient_parsing:
            return super().parse_args(context, words)
        with _usage_errors(context):
            flags, arguments, unknown = usage.read(words, self.params, up_to_command=True)
            rest = super().parse_args(context, [*flags, "--", *arguments])
            usage.refuse_unknown(unknown, self.params)
            usage.check_command(arguments, list(self.commands), self.subcommand_metavar.split()[0])
        return rest
