import csv
import io
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from dro_spec import InputError
from dro_spec.core.tuning import policy as tuning
from dro_spec.policy import streaming
from tests.policy import builders


def evaluated(policy, path):
    output = io.StringIO()
    counts = streaming.evaluate_file(policy, path, output)
    return counts, list(csv.reader(io.StringIO(output.getvalue())))


def test_chunks_give_every_row_in_order_with_every_digit(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "STREAMED_CELLS", 600)
    policy, points = builders.everything(), builders.scattered(500)
    points[7, 0], points[8, 1] = np.nan, np.inf
    np.savetxt(tmp_path / "p.csv", points[:, ::-1], "%.17g", ",", header="xi[2],xi[1],xi[0]", comments="")
    counts, (header, *rows) = evaluated(policy, tmp_path / "p.csv")
    out = policy.evaluate(points)
    assert header == ["status", "value", *policy.decision_names]
    assert [row[0] for row in rows] == out.status.tolist()
    assert counts == Counter(out.status.tolist())
    assert all(row[1:] == [""] * 5 for row in rows if row[0] != "ok")
    numbers = [[float(cell or "nan") for cell in row[1:]] for row in rows]
    np.testing.assert_allclose(numbers, np.column_stack([out.values, out.decisions]), rtol=0, atol=1e-14)


def test_names_stay_text(tmp_path):
    (tmp_path / "p.csv").write_text("xi[0],xi[1],xi[2]\n0,0,5\n")
    policy = replace(builders.everything(), decision_names=("ship[a,b]", '"', "=1+1", "a\nb"))
    assert evaluated(policy, tmp_path / "p.csv")[1] == [
        ["status", "value", "ship[a,b]", '"', "'=1+1", "a\nb"],
        ["ok", "18.0", "1.0", "3.5", "0.0", "4.0"],
    ]


def test_an_unreadable_table_writes_nothing(tmp_path):
    (tmp_path / "p.csv").write_text("a,b\n1,2\n")
    output = io.StringIO()
    with pytest.raises(InputError):
        streaming.evaluate_file(builders.everything(), tmp_path / "p.csv", output)
    assert not output.getvalue()


@pytest.mark.parametrize("zeros", [0.1, 0.8, 1.0])
def test_many_numbers_are_written_as_few_are(monkeypatch, zeros):
    random = np.random.default_rng(0)
    table = np.where(random.random((50, 7)) < zeros, 0.0, random.normal(size=(50, 7)).round(3))
    table[3], table[4, 2] = np.nan, -0.0
    fronts = [f"{row}%s,ok" for row in range(50)]
    few = streaming._lines(fronts, table)
    monkeypatch.setattr(tuning, "FAST_FORMAT_CELLS", 0)
    assert streaming._lines(fronts, table) == few
