import itertools

import numpy as np
import pytest

from dro_spec import InputError
from dro_spec.readers import generators
from dro_spec.readers.compiler import write_document
from dro_spec.readers.generators import geography
from tests.compiler.forms import compiled, contents
from tests.reference import CASES


@pytest.mark.parametrize(
    ("document", "case"),
    [
        (generators.relief(depots=6, zones=10), "relief_10"),
        (generators.simplices(), "simplices_12"),
        (generators.newsvendor(), "many_items"),
    ],
)
def test_seed_zero_gives_the_recorded_case(document, case, tmp_path):
    write_document(document, tmp_path / "generated.toml", comment="Generated")
    unnamed = {"name": "same", "description": ""}
    assert contents(compiled(tmp_path / "generated.toml", unnamed)) == contents(
        compiled(CASES / f"{case}.toml", unnamed)
    )


@pytest.mark.parametrize(
    ("size", "arcs", "variables"), [("small", 8, 15), ("Medium", 18, 28), ("large", 24, 37)]
)
def test_the_papers_dimensions(size, arcs, variables):
    document = generators.relief(size)
    assert (len(document["sets"]["arcs"]), len(compiled(document).second_stage)) == (arcs, variables)


@pytest.mark.parametrize("seed", range(5))
def test_samples_lie_in_the_support_and_every_depot_has_an_arc(seed):
    document = generators.relief(depots=9, zones=4, arcs_per_zone=1, seed=seed, samples=500)
    form = compiled(document)
    samples, support = form.ambiguity.samples, form.support
    assert (samples @ support.H.dense().T <= support.h).all()
    assert ((support.variables.lower <= samples) & (samples <= support.variables.upper)).all()
    assert {depot for depot, _ in document["sets"]["arcs"]} == set(document["sets"]["depots"])
    assert document != generators.relief(depots=9, zones=4, arcs_per_zone=1, seed=seed + 1, samples=500)


def test_without_total_rows_the_support_is_a_box():
    assert not compiled(generators.relief(total_rows=False)).support.rows


def test_places_along_the_equator(tmp_path):
    path = tmp_path / "places.csv"
    path.write_text("City;Population;Latitude;Longitude\nA;50;0;0\nB;10;0;1,5\nC;20;0;30\nD;10;0;31\n")
    document = generators.daskin(path, depots=2, zones=2)
    assert document["sets"]["zones"] == document["sets"]["depots"] == ["A", "C"]
    assert document["parameters"]["base"]["values"] == [20, 10]
    assert document["parameters"]["shipping_cost"]["values"] == [0.5, 4.5, 4.5, 0.5]


def test_swapping_ends_where_no_swap_helps(monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.readers.EXHAUSTIVE_DISTANCES", 0)
    sites = np.random.default_rng(0).uniform(size=(15, 2))
    distances = np.linalg.norm(sites[:, None] - sites, axis=2)
    chosen = geography.medians(geography.Places([""] * 15, np.ones(15), distances), 3).tolist()
    neighbours = ([*kept, new] for kept in itertools.combinations(chosen, 2) for new in range(15))
    assert distances[chosen].min(axis=0).sum() == min(
        distances[other].min(axis=0).sum() for other in neighbours
    )


def test_daskins_capitals_give_the_recorded_network():
    path = CASES.parents[2] / "shared" / "data" / "daskin49.csv"
    if not path.exists():
        pytest.skip("Daskin's locations are not beside the repository")
    made, recorded = compiled(generators.daskin(path)), compiled(CASES / "relief_daskin.toml")
    assert made.second_stage.names == recorded.second_stage.names
    assert made.b.tolist() == recorded.b.tolist()


@pytest.mark.parametrize(
    "options", [{"size": "huge"}, {"zones": 0}, {"seed": -1}, {"samples": 10**9}, {"arcs_per_zone": 0}]
)
def test_refusals(options):
    with pytest.raises(InputError):
        generators.relief(**options)
