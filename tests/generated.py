"""The files that are generated from the code. `python -m tests.generated` writes them again."""

import json
from pathlib import Path

from typer.main import get_command

from dro_spec.cli.application import app
from dro_spec.cli.commands.authoring import schema_text
from dro_spec.cli.help import meaning, spelling
from dro_spec.cli.result_schema import VERSION as RESULT_VERSION
from dro_spec.policy.schema import VERSION as POLICY_VERSION
from dro_spec.readers.spec.schema import VERSION as PROBLEM_VERSION
from tests import api_reference

ROOT = Path(__file__).parent.parent
MARK = "<!-- The rest of this page is written by `python -m tests.generated`. -->\n"


def commands(name="drospec", command=None):
    """`drospec` itself, each command, and each family of `generate`, by their full names."""
    found = {name: command or get_command(app)}
    for word, inner in getattr(found[name], "commands", {}).items():
        found |= commands(f"{name} {word}", inner)
    return found


def command_section(name, command):
    lines = [f"### {name}", "", command.help, "", "```console"]
    lines += [f"$ {example}" for example in command.epilog.splitlines()]
    lines += ["```", "", "| argument | meaning |", "| --- | --- |"]
    if hasattr(command, "commands"):
        lines.append(f"| `{command.subcommand_metavar.split()[0]}` | one of {', '.join(command.commands)} |")
    shown = [each for each in command.params if each.name not in ("help", "traceback", "verbose")]
    return "\n".join([*lines, *(f"| `{spelling(each)}` | {meaning(each)} |" for each in shown)])


def head(name):
    """What a page says before its generated sections."""
    return (ROOT / name).read_text(encoding="utf-8").partition(MARK)[0] + MARK


def python_reference():
    return "\n".join([head("docs/api.md"), "\n\n".join(api_reference.sections()), ""])


def command_reference():
    keys = ["## Keys of a solve result", "", "| key | meaning |", "| --- | --- |"]
    properties = json.loads(schema_text("result"))["properties"]
    keys += [f"| `{key}` | {schema['description']} |" for key, schema in properties.items()]
    sections = [command_section(name, command) for name, command in commands().items() if name != "drospec"]
    return "\n".join([head("docs/commands.md"), *keys, "", "## Commands", "", "\n\n".join(sections), ""])


def files():
    versions = {"problem": PROBLEM_VERSION, "policy": POLICY_VERSION, "result": RESULT_VERSION}
    schemas = {
        f"schemas/{kind}-v{version}.schema.json": schema_text(kind) for kind, version in versions.items()
    }
    return {**schemas, "docs/commands.md": command_reference(), "docs/api.md": python_reference()}


if __name__ == "__main__":
    for name, text in files().items():
        (ROOT / name).write_text(text, encoding="utf-8", newline="")
