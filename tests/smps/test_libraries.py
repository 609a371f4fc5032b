"""Seeded models, written by each library, have that library's own optimum."""

import csv
import re

import pytest

import dro_spec
from dro_spec.readers.smps import convert_model
from tests.seeds import SEEDS
from tests.smps.drawn import drawn
from tests.smps.libraries import ByHand, Gurobi, Highs, Pulp, Pyomo

SAMPLES = 3
# The only refusals allowed: the file itself does not tell which of two models it holds.
AMBIGUOUS = "is both a column and a header|may be a name or"

pytestmark = pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning", "ignore::DeprecationWarning")


def patterns(names):
    return [re.sub(r"[*?]", r"[\g<0>]", name) for name in names]


def check(library, endings, seed, folder):
    """Returns how many of its files were refused."""
    model, refused = drawn(seed, library.names, library.kinds, SAMPLES), 0
    built, uncertain = library(model), [row for row in model.rows if row.samples]
    written = [(path, *built.write(path)) for path in (folder / f"model.{own}" for own in endings)]
    optima = {None: built.optimum(), folder / "samples.csv": library(model.extensive(SAMPLES)).optimum()}
    for path, columns, rows in written:
        early, names = [columns[c.name] for c in model.columns if c.early], [rows[r.name] for r in uncertain]
        with (folder / "samples.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows([names, *zip(*(row.samples for row in uncertain))])
        try:
            for samples, optimum in optima.items():
                document = convert_model(path, patterns(early), patterns(names), samples)
                found = dro_spec.solve(document, no_policy=True).objective
                assert found == pytest.approx(optimum, rel=1e-5, abs=1e-4), (seed, path.name, samples)
        except dro_spec.InputError as error:
            assert path.suffix == ".lp" and re.search(AMBIGUOUS, str(error)), seed
            refused += 1
    return refused


@pytest.mark.parametrize("library", [Gurobi, Highs, Pulp, Pyomo, ByHand])
def test_the_optimum_is_the_librarys_own(library, tmp_path):
    endings, seeds = ["lp"] if library is ByHand else ["lp", "mps"], range(max(SEEDS // 6, 10))
    files = len(seeds) * len(endings)
    checked = files - sum(check(library, endings, seed, tmp_path) for seed in seeds)
    assert checked >= (0.9 * files if library in (Pulp, ByHand) else files)
