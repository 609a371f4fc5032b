import subprocess
import sys

import numpy as np
import pytest
from ortools.linear_solver.pywraplp import Solver

from dro_spec.arrays import Sparse
from dro_spec.errors import SolverError
from dro_spec_ortools import OrToolsBackend, highs_library
from dro_spec_ortools.glop import Glop
from dro_spec_ortools.loading import Calls, Handles
from tests.backends.test_conformance import check_a_changing_program


def test_highs_answers_alike_when_glop_has_trouble(monkeypatch):
    monkeypatch.setattr(Glop, "solve", lambda *_, **__: None)
    assert len(set().union(*(check_a_changing_program(OrToolsBackend(), seed) for seed in range(8)))) == 3


def test_the_public_interface_alone_suffices(monkeypatch, tmp_path):
    """Without pywraplp's private module and the HiGHS library, even for programs that count as large."""
    monkeypatch.setattr(Handles, "calls", Calls(None))
    monkeypatch.setattr("ortools.__file__", str(tmp_path / "__init__.py"))
    monkeypatch.setattr(highs_library, "library", highs_library.library.__wrapped__)
    for kind in ("LINEAR", "INTEGER"):
        monkeypatch.setattr(f"dro_spec.core.tuning.kernels.HIGHS_{kind}_SIZE", 0)
    assert highs_library.library() is None and Handles.calls.Solver_Solve is Solver.Solve
    assert len(set().union(*(check_a_changing_program(OrToolsBackend(), seed) for seed in range(8)))) == 3
    program = OrToolsBackend().integer_program()
    program.add_variables(np.zeros(1), np.full(1, 9.0), np.ones(1), np.ones(1, bool))
    program.add_rows(Sparse.from_dense(np.ones((1, 1))), np.array([1.5]), np.array([np.inf]))
    assert program.solve().objective == 2


def test_a_kept_basis_is_a_start_and_no_more(monkeypatch):
    monkeypatch.setattr("dro_spec.core.tuning.kernels.HIGHS_LINEAR_SIZE", 0)
    program = OrToolsBackend().linear_program()
    program.add_variables(np.zeros(2), np.array([3.0, np.inf]), np.array([1.0, 2.0]))
    program.add_rows(Sparse.from_dense(np.ones((1, 2))), np.array([2.0]), np.array([np.inf]))
    assert program.solve().objective == 2
    low = program.basis()
    for side, cost in ((5.0, 7), (1.0, 1)):
        program.set_row_bounds(np.arange(1), np.array([side]), np.array([np.inf]))
        program.start_from(low)
        assert program.solve().objective == cost


@pytest.mark.parametrize("kind", ["linear_program", "integer_program"])
def test_a_program_that_no_solver_takes_is_an_error(kind):
    program = getattr(OrToolsBackend(), kind)()
    program.add_variables(np.zeros(1), np.ones(1), np.ones(1))
    program.add_rows(Sparse.from_dense(np.array([[np.nan]])), np.zeros(1), np.ones(1))
    with pytest.raises(SolverError, match="1 variables and 1 rows"):
        program.solve()


@pytest.mark.parametrize("order", ["highspy, dro_spec_ortools", "dro_spec_ortools, highspy"])
def test_both_orders_of_import(order):
    code = f"import {order}; highspy.Highs(); dro_spec_ortools.OrToolsBackend().one_off_program().solve()"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
