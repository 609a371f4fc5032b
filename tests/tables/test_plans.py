"""Gaps in a plan for `fix`."""

import math

import pandas as pd
import pytest

from dro_spec import InputError, ModelWarning
from dro_spec.tables.plans import read_plan

NAMES = ["stock[north]", "stock[south]", "open"]

pytestmark = pytest.mark.filterwarnings("error::dro_spec.ModelWarning")


@pytest.fixture
def read(tmp_path):
    def read(text):
        (path := tmp_path / "plan.csv").write_text(text)
        return read_plan(path, NAMES, {})

    return read


@pytest.mark.parametrize("gap", ["", "NaN", "#N/A"])
@pytest.mark.parametrize("header", ["stock", "value"])
def test_an_empty_cell_leaves_its_variable_free_with_a_warning(read, header, gap):
    with pytest.warns(ModelWarning, match=r"leaves 'stock\[south\]' free"):
        assert read(f"depot,{header}\nnorth,5\nsouth,{gap}\n") == {"stock[north]": 5}


def test_so_do_an_empty_column_and_a_gap_in_a_data_frame(read):
    with pytest.warns(ModelWarning, match="leaves 'open' free"):
        assert read("depot,stock,open\nnorth,5,\nsouth,6,\n") == {"stock[north]": 5, "stock[south]": 6}
    frame = pd.DataFrame({"depot": ["north", "south"], "stock": [5, math.nan]})
    with pytest.warns(ModelWarning, match="south"):
        assert read_plan(frame, NAMES, {}) == {"stock[north]": 5}


def test_a_member_without_a_row_and_a_gap_that_frees_nothing_need_no_warning(read):
    assert read("depot,stock\nnorth,5\n") == {"stock[north]": 5}
    assert read("depot,stock,open\nnorth,5,1\nsouth,6,\n") == dict(zip(NAMES, [5, 6, 1]))


def test_a_gap_beside_a_flat_name_is_refused(read):
    with pytest.raises(InputError, match="the cell is empty"):
        read("name,value\nopen,1\nstock[north],\n")
    with pytest.raises(InputError, match="give a finite number"):
        read_plan({"open": math.nan}, NAMES, {})
