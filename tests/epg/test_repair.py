"""Multipliers that a large master leaves slightly infeasible."""

import numpy as np
import pytest

from dro_spec.methods.epg.master.repair import repaired
from dro_spec.model.parts import split_into_parts
from dro_spec.solvers import load_backend
from tests.structured_problems import flows


@pytest.mark.parametrize("seed", range(10))
def test_they_become_feasible_and_hardly_move(seed):
    recourse = split_into_parts(flows(seed, "robust").problem().form, separate=False)[0]
    random, backend = np.random.default_rng(seed), load_backend()
    program = recourse.system.program(backend, recourse.b)
    sides = recourse.C @ np.minimum(recourse.upper, random.integers(0, 30, len(recourse.b)))
    program.set_row_bounds(np.arange(len(sides)), sides, np.where(recourse.equality, sides, np.inf))
    exact = program.solve().duals
    fit = repaired(recourse, exact + 1e-7 * random.normal(size=len(exact)), 1.0, backend)
    reduced = recourse.b - recourse.C.dense().T @ fit
    assert reduced[np.isinf(recourse.upper)].min(initial=0) > -1e-13
    assert fit[~recourse.equality].min(initial=0) > -1e-15 and fit == pytest.approx(exact, abs=1e-5)
