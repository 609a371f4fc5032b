"""drospec gives the optimum that Pyomo or CVXPY gives for the extensive form, or the expected refusal."""

import pytest

from dro_spec import InputError, solve
from tests.importers import drawn_cvxpy, drawn_pyomo
from tests.seeds import SEEDS, seeded


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("library", [drawn_pyomo, drawn_cvxpy], ids=["pyomo", "cvxpy"])
@seeded(SEEDS // 3, least=0.75)
def test_seeded_models_have_the_optimum_of_their_library(library, seed):
    drawn = library.Drawn(seed)
    if drawn.refusal:
        with pytest.raises(InputError, match=drawn.refusal):
            drawn.imported()
        return False
    result = solve(drawn.imported(), no_policy=True)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(drawn.optimum(), rel=1e-5, abs=1e-5)
    return True
