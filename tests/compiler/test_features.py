import numpy as np
import pytest

from dro_spec.errors import InputError
from dro_spec.readers.compiler.features import Affine, parse_feature

NAMES = ["xi", "d[north]", "d[New York]", "f[2,a]"]
POINTS = np.random.default_rng(0).normal(size=(50, 4))
XI, NORTH, YORK, FLOW = POINTS.T


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("max(xi - 1/4, 0)", np.maximum(XI - 0.25, 0)),
        ("min(d[north], d['New York'], 0.5)", np.minimum(np.minimum(NORTH, YORK), 0.5)),
        ("3 - abs(f[2, a] - 2 * xi) / 2", 3 - abs(FLOW - 2 * XI) / 2),
        (
            "-2 * max(abs(xi), 1 + min(xi, d[north])) + xi",
            -2 * np.maximum(abs(XI), 1 + np.minimum(XI, NORTH)) + XI,
        ),
    ],
)
def test_values(text, expected):
    assert parse_feature(text, NAMES).evaluate(POINTS) == pytest.approx(expected)


def test_an_affine_expression_is_one_leaf():
    feature = parse_feature("2 * (xi - sqrt(4)) - d[north]", NAMES)
    assert isinstance(feature, Affine)
    assert (feature.constant, feature.coefficients.tolist()) == (-4, [2, -1, 0, 0])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("xi * xi", "piecewise"),
        ("1 / xi", "piecewise"),
        ("sqrt(xi)", "piecewise"),
        ("d[nort]", "d.north"),
        ("max(", "ends"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(InputError, match=words):
        parse_feature(text, NAMES)
