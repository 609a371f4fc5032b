"""The commands and their flags. The command reference in the docs is generated from this."""

from __future__ import annotations

import argparse
from argparse import ArgumentParser
from typing import Any, NoReturn

from dro_spec import __version__
from dro_spec.cli import console, options
from dro_spec.cli.options import SOLVER, TABLE, add, add_batch, add_output

_PROBLEM_OUTPUT = "the problem file to write, .toml or .json; TOML on standard output if left out"


def full_help(action: argparse.Action) -> str:
    """An argument's help, with its choices and its default."""
    notes = []
    if action.choices and action.metavar and action.nargs is None:
        notes.append("one of " + " ".join(action.choices))
    if type(action.default) in (int, float, str) and action.default != argparse.SUPPRESS:
        notes.append(f"default {action.default}")
    return f"{action.help} ({'; '.join(notes)})" if notes else action.help or ""


class _Formatter(argparse.RawDescriptionHelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=28)

    def _get_help_string(self, action: argparse.Action) -> str:
        return full_help(action).replace("%", "%%")


class Parser(ArgumentParser):
    def __init__(self, *, examples: tuple[str, ...], **settings: Any) -> None:
        self.examples = [f"drospec {example}" for example in examples]
        epilog = "\n  ".join(["example:" if len(examples) == 1 else "examples:", *self.examples])
        # An abbreviation that works today would break scripts when a flag is added.
        super().__init__(epilog=epilog, formatter_class=_Formatter, allow_abbrev=False, **settings)
        self.add_argument(
            "--traceback", action="store_true", default=argparse.SUPPRESS, help="show where an error arose"
        )

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuse an unknown flag in the command that met it, which knows the flags that were possible."""
        arguments, unknown = super().parse_known_args(args, namespace)
        if unknown:
            from difflib import get_close_matches

            nearest = get_close_matches(unknown[0].partition("=")[0], self._option_string_actions, 1)
            self.error(
                f"unknown argument {unknown[0]!r}" + "".join(f" (did you mean {name}?)" for name in nearest)
            )
        return arguments, unknown

    def error(self, message: str) -> NoReturn:
        console.complain("error", f"{message}\nsee `{self.prog} --help`; for example: {self.examples[0]}")
        self.exit(2)


def _command(commands: Any, name: str, run: str, does: str, *examples: str) -> Parser:
    parser = commands.add_parser(
        name, help=does, description=f"{does[0].upper()}{does[1:]}.", examples=examples
    )
    parser.set_defaults(run=run)
    return parser


def build_parser() -> Parser:
    parser = Parser(
        prog="drospec",
        description="Certified decisions for two-stage problems whose distribution is only partly known.",
        examples=("init stock.toml", "solve stock.toml", "solve --help"),
    )
    parser.add_argument("--version", action="version", version=f"drospec {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for add_commands in (_solving, _policies, _studies, _authoring):
        add_commands(commands)
    return parser


def _solving(commands: Any) -> None:
    parser = _command(
        commands,
        "solve",
        "solving:solve",
        "find the best decision, prove it, and write the policy",
        "solve stock.toml",
        "solve stock.toml --set ambiguity.kind=wasserstein --set ambiguity.radius=2",
        "solve stock.toml --gap 0.01 --time-limit 60 --no-policy --json",
    )
    add(parser, "problem", "--json", "--set")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--policy", metavar="FILE", help="where the policy goes; STEM.policy.json if left out")
    where.add_argument("--no-policy", action="store_true", help="find the decision only")
    add(parser, "--max-pieces", *SOLVER, "--method", "--oracle")
    parser.add_argument(
        "--algorithm",
        metavar="NAME",
        choices=("tuned", "paper"),
        default="tuned",
        help="paper runs the algorithms as published, for comparisons",
    )
    parser.add_argument(
        "--start-at",
        metavar="X,X",
        type=options.point,
        help="start from the dual vertex that is optimal at this realisation",
    )
    parser.add_argument("--trace", metavar="FILE", help="write each round's bounds, pieces and time as CSV")

    parser = _command(
        commands,
        "validate",
        "checking:validate",
        "list the faults of problem or policy files, without solving",
        "validate stock.toml stock.policy.json",
    )
    parser.add_argument("files", metavar="FILE", nargs="+", help="problem files and policy files")
    add(parser, "--json", "--set")

    parser = _command(
        commands,
        "verify",
        "checking:verify",
        "recheck a policy against its problem, without trusting the solve",
        "verify stock.toml stock.policy.json",
    )
    add(parser, "problem", "policy", "--json", "--set", "--backend")

    parser = _command(
        commands,
        "rules",
        "studies:rules",
        "say which simple decision rules are exact, and what the others lose",
        "rules stock.toml",
        'rules stock.toml --feature "max(demand[north] - 40, 0)"',
    )
    add(parser, "problem")
    parser.add_argument(
        "--feature",
        metavar="EXPR",
        action="append",
        default=[],
        help="a feature of your own rule: affine in the uncertain values, under max, min and abs; repeatable",
    )
    add(parser, "--json", "--set", "--max-pieces", *SOLVER)


def _policies(commands: Any) -> None:
    parser = _command(
        commands,
        "eval",
        "policies:evaluate",
        "apply a policy to realisations, and print the reactions as CSV",
        "eval stock.policy.json demand.csv",
        "eval stock.policy.json demand.csv -o reactions.csv",
    )
    add(parser, "policy", "points")
    add_output(parser, "the CSV file to write; standard output if left out")
    add(parser, *TABLE)

    parser = _command(
        commands,
        "export",
        "policies:export",
        "write a policy as one source file with no dependency",
        "export stock.policy.json --to c -o stock.c",
    )
    add(parser, "policy")
    parser.add_argument(
        "--to", metavar="LANGUAGE", choices=("c", "javascript", "python"), required=True, help="the language"
    )
    add_output(parser, "the source file to write; standard output if left out")
    parser.add_argument("--prefix", metavar="NAME", default="policy", help="the start of every name in C")

    parser = _command(
        commands,
        "simulate",
        "policies:simulate",
        "show how a policy would have done on other data",
        "simulate stock.policy.json demand.csv",
        "simulate stock.policy.json demand.csv --problem stock.toml -o costs.csv",
    )
    add(parser, "policy", "points")
    parser.add_argument(
        "--problem",
        metavar="FILE",
        help="the policy's problem, to solve for the points that it does not cover",
    )
    parser.add_argument("--weights", metavar="COLUMN", help="the column that holds each point's weight")
    parser.add_argument(
        "--tail", metavar="SHARE", type=options.share, default=0.05, help="the worst share that CVaR averages"
    )
    add_output(parser, "also write each point's status and total as CSV")
    add(parser, "--json", "--set", "--backend", *TABLE)


def _studies(commands: Any) -> None:
    parser = _command(
        commands,
        "tune",
        "studies:tune",
        "choose the Wasserstein radius by cross-validation",
        "tune stock.toml",
        "tune stock.toml --radii 0,1,2,5 --folds 3 --set ambiguity.norm=inf",
    )
    add(parser, "problem")
    parser.add_argument(
        "--radii",
        metavar="VALUES",
        help="a list or a range, as for sweep; from the samples' spread if left out",
    )
    parser.add_argument(
        "--folds",
        metavar="K",
        type=options.positive,
        help="how many parts the samples are cut into; 5 if left out",
    )
    add(parser, "--seed", "--json", "--set", *SOLVER, "--oracle")
    add_batch(parser)

    parser = _command(
        commands,
        "sweep",
        "studies:sweep",
        "solve once for each value of some keys",
        "sweep stock.toml --vary parameters.capacity=80,100,120",
        "sweep stock.toml --set ambiguity.kind=wasserstein --vary ambiguity.radius=0:10:2.5 -o radii.csv",
    )
    add(parser, "problem")
    parser.add_argument(
        "--vary",
        metavar="KEY=VALUES",
        action="append",
        required=True,
        help="a dotted key with a list A,B,C or a range START:STOP:STEP; repeat it for every combination",
    )
    add_output(parser, "also write the rows: as JSON if the name ends in .json, otherwise as CSV")
    shape = parser.add_mutually_exclusive_group()
    shape.add_argument("--csv", action="store_true", help="print CSV in place of the table")
    add(shape, "--json")
    add(parser, "--set", *SOLVER, "--method", "--oracle")
    add_batch(parser)

    parser = _command(
        commands,
        "report",
        "studies:report",
        "solve, and write one HTML page that explains the result",
        "report stock.toml",
        'report stock.toml --along "demand[north]" -o north.html',
    )
    add(parser, "problem")
    add_output(parser, "the page to write; STEM.report.html if left out")
    parser.add_argument(
        "--along",
        metavar="NAME",
        action="append",
        default=[],
        help="an uncertain value to draw the policy along; give it once or twice",
    )
    add(parser, "--set", "--max-pieces", *SOLVER)


def _authoring(commands: Any) -> None:
    parser = _command(
        commands, "init", "authoring:init", "write a commented problem to start from", "init mine.toml"
    )
    parser.add_argument("file", metavar="FILE", nargs="?", default="problem.toml", help="the new file")

    parser = _command(
        commands,
        "compile",
        "authoring:compile_problem",
        "write a problem in its matrix form",
        "compile stock.toml -o matrices.json",
    )
    add(parser, "problem")
    add_output(parser, _PROBLEM_OUTPUT)
    add(parser, "--set")

    parser = _command(
        commands,
        "convert",
        "authoring:convert",
        "turn a stochastic program in SMPS files into a problem file",
        "convert plan.cor plan.tim plan.sto -o plan.toml",
    )
    for name, holds in (("core", "the model"), ("time", "the stages"), ("stoch", "the random data")):
        parser.add_argument(name, metavar=name.upper(), help=f"the file with {holds}")
    add_output(parser, _PROBLEM_OUTPUT)
    parser.add_argument(
        "--sample", metavar="N", type=options.positive, help="draw N scenarios in place of listing them all"
    )
    parser.add_argument("--seed", metavar="S", type=options.natural, help="the seed of that draw")

    parser = _command(
        commands,
        "generate",
        "authoring:generate",
        "write a random instance of one of the paper's families",
        "generate relief --size medium --seed 3 -o relief.toml",
    )
    _families(parser.add_subparsers(title="families", metavar="FAMILY", dest="family", required=True))

    parser = _command(
        commands, "schema", "authoring:schema", "print a JSON Schema", "schema problem -o problem.schema.json"
    )
    parser.add_argument("kind", metavar="KIND", choices=("problem", "policy", "result"), help="whose schema")
    add_output(parser, "the file to write; standard output if left out")


def _families(families: Any) -> None:
    def family(name: str, does: str, example: str, **sizes: str) -> Parser:
        parser = _command(families, name, "authoring:generate", does, f"generate {name} {example}")
        add_output(parser, _PROBLEM_OUTPUT)
        add(parser, "--seed")
        for size, meaning in sizes.items():
            parser.add_argument(
                f"--{size.replace('_', '-')}", metavar="N", type=options.positive, help=meaning
            )
        return parser

    network = {
        "depots": "how many depots hold stock",
        "zones": "how many zones have an uncertain demand",
        "arcs_per_zone": "how many depots can serve each zone",
        "samples": "how many samples of demand to draw",
    }
    relief = family(
        "relief", "relief supplies on a random network", "--depots 5 --zones 10 -o ten.toml", **network
    )
    relief.add_argument(
        "--size",
        metavar="NAME",
        type=str.lower,
        choices=("small", "medium", "large"),
        default="small",
        help="the paper's size, which the other flags alter",
    )
    daskin = family(
        "daskin", "relief supplies between real places", "capitals.csv -o capitals.toml", **network
    )
    daskin.add_argument(
        "locations_csv", metavar="LOCATIONS", help="a table of places, coordinates and populations"
    )
    for parser in (relief, daskin):
        parser.add_argument(
            "--no-total-rows", dest="total_rows", action="store_false", help="leave total demand free: a box"
        )
    family(
        "simplices",
        "a second stage whose dual is a product of simplices",
        "--factors 8 -o simplices.toml",
        groups="how many simplices",
        options="how many vertices each has",
        factors="how many uncertain values",
        levers="how many first-stage variables",
    )
    family("newsvendor", "many independent items", "--items 20 -o items.toml", items="how many items")
