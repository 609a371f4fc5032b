"""`drospec init`, `compile`, `convert` and `schema`: the commands that help to write problem files."""

import json
import os
import shlex
from importlib import import_module
from typing import Annotated, Literal

from typer import Argument, Option, Typer

from dro_spec.cli import console, options
from dro_spec.cli.conventions import command
from dro_spec.cli.shared import check_destination, destination, loaded, write_problem
from dro_spec.errors import InputError
from dro_spec.files import write_text

_SCHEMA_HOMES = {
    "problem": "dro_spec.spec",
    "policy": "dro_spec.policy",
    "result": "dro_spec.cli.result_schema",
}

app = Typer()


@command(app, "init", "init mine.toml")
def init(path: Annotated[str, Argument(metavar="FILE", help="the new file")] = "problem.toml") -> int:
    """Write a commented problem to start from."""
    from importlib import resources

    if not path.lower().endswith(".toml"):
        raise InputError(f"{path}: the starter problem is TOML, so give a name that ends in .toml")
    if os.path.lexists(path):
        raise InputError(f"{path} exists already and is left as it is; give another name")
    write_text(path, resources.files("dro_spec.cli").joinpath("starter.toml").read_text(encoding="utf-8"))
    console.say_line(f"Wrote {path}. Solve it with: drospec solve {shlex.quote(path)}")
    return 0


@command(app, "compile", "compile stock.toml -o matrices.json")
def compile_problem(
    file: options.ProblemFile, output: options.ProblemOutput = None, overrides: options.Overrides = None
) -> int:
    """Write a problem in its matrix form."""
    from dro_spec.compiler import matrices_document

    check_destination(output, file)
    write_problem(matrices_document(loaded(file, overrides, output).form), output)
    return 0


@command(app, "convert", "convert plan.cor plan.tim plan.sto -o plan.toml")
def convert(
    core: Annotated[str, Argument(metavar="CORE", help="the file with the model")],
    time: Annotated[str, Argument(metavar="TIME", help="the file with the stages")],
    stoch: Annotated[str, Argument(metavar="STOCH", help="the file with the random data")],
    output: options.ProblemOutput = None,
    sample: Annotated[
        int | None, options.count("--sample", "draw N scenarios in place of listing them all")
    ] = None,
    seed: Annotated[
        int | None, Option(metavar="S", parser=options.natural, help="the seed of that draw")
    ] = None,
) -> int:
    """Turn a stochastic program in SMPS files into a problem file."""
    from dro_spec import smps

    check_destination(output, core, time, stoch)
    write_problem(smps.convert(core, time, stoch, sample=sample, seed=seed), output)
    return 0


def schema_text(kind: str) -> str:
    content = getattr(import_module(_SCHEMA_HOMES[kind]), f"{kind}_schema")()
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


@command(app, "schema", "schema problem -o problem.schema.json")
def schema(
    kind: Annotated[Literal["problem", "policy", "result"], Argument(metavar="KIND", help="whose schema")],
    output: Annotated[str | None, options.output("the file to write; standard output if left out")] = None,
) -> int:
    """Print a JSON Schema."""
    text = schema_text(kind)
    with destination(output) as stream:
        stream.write(text)
    return 0
