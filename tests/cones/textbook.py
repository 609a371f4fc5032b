"""The cases whose optima come from conic programs, and a newsvendor to vary."""

import json

from tests.reference import CASES

FOLDER = CASES / "textbook"
EXPECTED = {
    case["file"].removesuffix(".toml"): case["objective"]
    for case in json.loads((FOLDER / "expected.json").read_text())
}
SMALL = [name for name in EXPECTED if not name.startswith("large_")]
COVARIANCE = {"kind": "covariance", "mean": [30, 10], "covariance": [[16, -3], [-3, 9]]}


def path(name):
    return FOLDER / f"{name}.toml"


def newsvendor(ambiguity, demand=None, **sections):
    """One stock, with the price 1 and the penalty 4, serves the demand for tea and twice that for milk."""
    document = {
        "sets": {"products": ["tea", "milk"]},
        "first_stage": {"objective": "order", "variables": {"order": {"lower": 0}}},
        "uncertainty": {"variables": {"demand": {"over": "products", **(demand or {})}}},
        "second_stage": {"objective": "4 * max(demand['tea'] + 2 * demand['milk'] - order, 0)"},
        "ambiguity": ambiguity,
    }
    return document | {key: document.get(key, {}) | value for key, value in sections.items()}


def scarf(mean, variance):
    """The optimum that Scarf published, where the demand may have any sign, for the costs of `newsvendor`."""
    price, penalty = 1, 4
    return price * mean + (variance * price * (penalty - price)) ** 0.5
