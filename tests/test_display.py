import numpy as np
import pytest

from dro_spec.core.display import Summary, Table, number, percent, printable
from dro_spec.result import Result, WorstCase, result_from_dict

HOSTILE = '<script>alert("x")</script>\x1b[2J\n'


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (253.99820181, "253.9982"),
        (108390.0, "108390"),
        (123456789.4, "123456789"),
        (-0.0, "0"),
        (None, "unknown"),
    ],
)
def test_number(value, text):
    assert number(value) == text


def test_a_share_is_not_rounded_to_none_or_all():
    shares = [0, 1e-12, 0.0123456, 0.9994, 0.99996, 1]
    assert list(map(percent, shares)) == ["0%", "below 0.0001%", "1.23%", "99.9%", "over 99.9%", "100%"]


def test_scripts_stay_and_controls_go():
    assert printable("Łódź 東京 می\u200cشود") == "Łódź 東京 می\u200cشود"
    assert printable("a\r\x9b\u2028\udc80") == r"a\r\x9b\u2028\udc80"


def test_columns_line_up_under_wide_letters():
    assert Table([("東京", 1.0), ("Oslo!", 10.5)]).lines() == ["  東京      1", "  Oslo!  10.5"]


def test_users_text_stays_text_in_every_place():
    summary = Summary(HOSTILE, [HOSTILE, Table([(HOSTILE,)], (HOSTILE,), HOSTILE, HOSTILE)])
    assert summary.html().count("&lt;script&gt;") == 6 and "<script" not in summary.html()
    assert "\x1b" not in summary.text() + summary.html()


def large_result():
    names = tuple(f"demand[{place}]" for place in range(100))
    worst = WorstCase(names, np.arange(4000.0).reshape(40, 100), np.arange(40) / 780)
    decision = {f"stock[{place}]": float(place) * (place % 2) for place in range(1000)}
    return Result("optimal", "epg", "ortools", 5.0, 5.0, 5.0, 0.0, decision, 3, worst)


def test_a_large_result_is_cut_to_its_largest_parts():
    result = large_result()
    assert repr(result) == "<Result: optimal, objective 5>"
    for view in (str(result), result._repr_html_()):
        assert "stock[999]" in view and "stock[1]" not in view
        assert "480 smaller values are not shown, and 500 are zero" in view
        assert "3900" in view and "5 shown" in view and "88 more" in view


def test_a_result_survives_its_json():
    content = large_result().to_dict()
    assert result_from_dict(content).to_dict() == content


def test_a_stopped_run_claims_nothing():
    assert "unproven" in str(Result("limit", "epg", "ortools", lower_bound=3.0, first_stage={"x": 1.0}))
    assert "not proven optimal" in str(Result("limit", "epg", "ortools", 4.0, 3.0, 4.0, 0.25, {"x": 1.0}))
