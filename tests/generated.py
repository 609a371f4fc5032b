"""The files that are generated from the code. `python -m tests.generated` writes them again."""

import argparse
import json
from pathlib import Path

from dro_spec.cli.authoring import schema_text
from dro_spec.cli.parser import build_parser, full_help
from dro_spec.cli.result_schema import VERSION as RESULT_VERSION
from dro_spec.policy.schema import VERSION as POLICY_VERSION
from dro_spec.spec.schema import VERSION as PROBLEM_VERSION

ROOT = Path(__file__).parent.parent
MARK = "<!-- The rest of this page is written by `python -m tests.generated`. -->\n"


def commands(parser=None):
    """The parser of each command, and of each family of `generate`."""
    for action in (parser or build_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for command in action.choices.values():
                yield command
                yield from commands(command)


def command_section(parser):
    lines = [f"### {parser.prog}", "", parser.description, "", "```console"]
    lines += [
        *(f"$ {example}" for example in parser.examples),
        "```",
        "",
        "| argument | meaning |",
        "| --- | --- |",
    ]
    for action in sorted(parser._actions, key=lambda action: bool(action.option_strings)):
        if action.dest in ("help", "traceback"):
            continue
        name = " ".join(filter(None, [", ".join(action.option_strings), action.metavar]))
        meaning = full_help(action) or "one of " + ", ".join(action.choices)
        required = "; required" if action.required and action.option_strings else ""
        lines.append(f"| `{name}{'...' if action.nargs == '+' else ''}` | {meaning}{required} |")
    return "\n".join(lines)


def command_reference():
    written = (ROOT / "docs/commands.md").read_text(encoding="utf-8").partition(MARK)[0]
    keys = ["## Keys of a solve result", "", "| key | meaning |", "| --- | --- |"]
    properties = json.loads(schema_text("result"))["properties"]
    keys += [f"| `{key}` | {schema['description']} |" for key, schema in properties.items()]
    return "\n".join(
        [written + MARK, *keys, "", "## Commands", "", "\n\n".join(map(command_section, commands())), ""]
    )


def files():
    versions = {"problem": PROBLEM_VERSION, "policy": POLICY_VERSION, "result": RESULT_VERSION}
    schemas = {
        f"schemas/{kind}-v{version}.schema.json": schema_text(kind) for kind, version in versions.items()
    }
    return {**schemas, "docs/commands.md": command_reference()}


if __name__ == "__main__":
    for name, text in files().items():
        (ROOT / name).write_text(text, encoding="utf-8", newline="")
