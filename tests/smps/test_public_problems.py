"""The field's standard test problems, which are not part of this repository."""

import csv
from pathlib import Path

import pytest

import dro_spec
from dro_spec.readers.smps import convert
from tests.compiler.forms import compiled
from tests.smps.extensive import extensive_optimum

FOLDER = Path(__file__).parents[3] / "shared" / "data" / "smps"
STAGES = FOLDER.with_name("smps-stages")
if not (FOLDER.is_dir() and STAGES.is_dir()):
    pytest.skip("the public SMPS problems are not beside the repository", allow_module_level=True)
PROBLEMS = {
    row["name"]: row for row in csv.DictReader((FOLDER / "index.csv").read_text("utf-8").splitlines())
}
# As published with the test set of Ariyawansa and Felt.
WITHOUT_REFERENCE = {"chem": -13009.166667, "assets": -723.838613, "lands-3stage": 719.2066667}
REFUSALS = {
    "gbd": "646,425 scenarios.*--sample N --seed S",
    "pgp2-normal": "NORMAL: continuous distributions",
}

pytestmark = pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning")


def converted(name, **options):
    return convert(*(FOLDER / name / PROBLEMS[name][part] for part in ("core", "time", "stoch")), **options)


@pytest.mark.parametrize("name", sorted(PROBLEMS.keys() - REFUSALS.keys() - WITHOUT_REFERENCE.keys()))
def test_the_extensive_form_has_the_known_optimum(name):
    form = compiled(converted(name))
    assert len(form.ambiguity.samples) == int(PROBLEMS[name]["scenarios"])
    assert extensive_optimum(form) == pytest.approx(float(PROBLEMS[name]["expected"]), rel=1e-6)


@pytest.mark.parametrize("name", sorted(PROBLEMS.keys() - REFUSALS.keys()))
def test_solve_finds_the_known_optimum(name):
    result = dro_spec.solve(converted(name), no_policy=True)
    assert result.objective == pytest.approx(
        WITHOUT_REFERENCE.get(name) or float(PROBLEMS[name]["expected"]), rel=2e-6
    )


@pytest.mark.parametrize("name", REFUSALS)
def test_what_is_out_of_scope_is_named(name):
    with pytest.raises(dro_spec.InputError, match=REFUSALS[name]):
        converted(name)


def test_a_sample_of_gbd_comes_near_its_optimum():
    form = compiled(converted("gbd", sample=300, seed=1))
    assert extensive_optimum(form) == pytest.approx(float(PROBLEMS["gbd"]["expected"]), rel=0.08)


@pytest.mark.parametrize(
    "row",
    list(csv.DictReader((STAGES / "index.csv").read_text("utf-8").splitlines())),
    ids=lambda row: row["name"],
)
def test_more_than_two_stages(row):
    document = convert(*(next((STAGES / row["name"]).glob(f"*.{kind}*")) for kind in ("cor", "tim", "sto")))
    result = dro_spec.solve(document)
    assert result.objective == pytest.approx(float(row["expected"]), rel=2e-6)
    assert dro_spec.verify(document, result.policy).passed
