"""drospec gives the optimum that Pyomo or CVXPY gives for the extensive form, or the expected refusal."""

import pytest

from dro_spec import InputError, solve
from tests.importers import drawn_cvxpy, drawn_pyomo
from tests.seeds import SEEDS


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("library", [drawn_pyomo, drawn_cvxpy], ids=["pyomo", "cvxpy"])
def test_seeded_models_have_the_optimum_of_their_library(library):
    seeds, compared = range(SEEDS // 3), 0
    for seed in seeds:
        drawn = library.Drawn(seed)
        if drawn.refusal:
            with pytest.raises(InputError, match=drawn.refusal):
                drawn.imported()
            continue
        result = solve(drawn.imported(), no_policy=True)
        assert result.status == "optimal", seed
        assert result.objective == pytest.approx(drawn.optimum(), rel=1e-5, abs=1e-5), seed
        compared += 1
    assert compared >= 0.75 * len(seeds)
