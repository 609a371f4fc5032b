import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest

from dro_spec.cli import main

CASES = Path(__file__).parent.parent / "cases"


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not strict JSON"))


@pytest.fixture
def drospec(tmp_path, monkeypatch, capfd):
    """Runs a command in this process, in a scratch folder that holds two small problems."""
    monkeypatch.chdir(tmp_path)
    for name in ("four_pieces.toml", "relief_small.toml", "relief_small.csv"):
        shutil.copy(CASES / name, name)

    def run(*arguments):
        code = main([str(argument) for argument in arguments])
        return Run(code, *capfd.readouterr())

    return run


@pytest.fixture
def cases():
    return CASES
