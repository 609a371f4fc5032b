import io
import json
import re
import shutil
from dataclasses import dataclass

import pytest
from typer.main import get_command

from dro_spec.cli import main
from dro_spec.cli.application import app
from tests.reference import CASES

FLAGS = {
    name: {flag for option in own.params for flag in option.opts}
    for name, own in get_command(app).commands.items()
    if name != "generate"
}


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not strict JSON"))


def check_advice(arguments, done):
    """A flag that a message names is one of the command that printed it."""
    if known := FLAGS.get(arguments[0] if arguments else ""):
        named = set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", done.err)) - {
            own.partition("=")[0] for own in arguments
        }
        assert named <= known | {"--help", "--traceback"}, done.err


@pytest.fixture
def drospec(tmp_path, monkeypatch, capfd):
    """Runs a command in this process, in a scratch folder that holds two small problems."""
    monkeypatch.chdir(tmp_path)
    for name in ("four_pieces.toml", "relief_small.toml", "relief_small.csv"):
        shutil.copy(CASES / name, name)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        done = Run(code, *capfd.readouterr())
        check_advice(list(map(str, arguments)), done)
        return done

    return run


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def terminal(monkeypatch):
    for name in ("NO_COLOR", "FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "40")
    return Terminal()
