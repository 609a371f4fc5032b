import sys

import numpy as np
import pytest

from dro_spec.errors import InputError, SolverError
from dro_spec_gurobi import GurobiBackend


def test_a_missing_package_is_one_sentence(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    monkeypatch.delitem(sys.modules, "dro_spec_gurobi.program", raising=False)
    with pytest.raises(InputError, match=r"^the gurobi backend needs .*dro-spec\[gurobi\].*backend$"):
        GurobiBackend()


def test_a_bad_licence_is_one_sentence(monkeypatch, tmp_path, capfd):
    pytest.importorskip("gurobipy")
    licence = tmp_path / "gurobi.lic"
    licence.write_text("TYPE=NODE\nEXPIRATION=2001-01-01\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(licence))
    with pytest.raises(SolverError, match=r"^Gurobi has no valid licence .*ortools backend$"):
        GurobiBackend()
    assert capfd.readouterr().out == ""


def test_a_small_licence_is_one_sentence():
    pytest.importorskip("gurobipy")
    program = GurobiBackend().linear_program()
    program.add_variables(np.zeros(2500), np.ones(2500), np.ones(2500))
    try:
        program.solve()
    except SolverError as error:
        assert str(error).startswith("this problem is too large for the size-limited Gurobi licence")
    else:
        pytest.skip("this licence has no size limit")
