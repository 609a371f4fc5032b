import json

import jsonschema
import pytest

from tests.generated import ROOT, files

FILES = files()


@pytest.mark.parametrize("name", FILES)
def test_a_generated_file_has_not_drifted(name):
    assert (ROOT / name).read_text(encoding="utf-8") == FILES[name], "run python -m tests.generated"


@pytest.mark.parametrize("path", sorted((ROOT / "schemas").glob("*.json")), ids=lambda path: path.name)
def test_a_schema_is_one(path):
    jsonschema.Draft202012Validator.check_schema(json.loads(path.read_text(encoding="utf-8")))
