"""A newsvendor whose costs have a closed form, to check the studies against."""

import numpy as np


def newsvendor(samples, *, penalty=10.0, upper=100.0, sense="min", **ambiguity):
    sign = "" if sense == "min" else "-"
    return {
        "sense": sense,
        "parameters": {"penalty": penalty, "room": 1000},
        "first_stage": {
            "objective": f"{sign}stock",
            "variables": {"stock": {"lower": 0}},
            "constraints": {"fits": "stock <= room"},
        },
        "uncertainty": {"variables": {"demand": {"lower": 0, "upper": upper}}},
        "second_stage": {
            "objective": f"{sign}penalty * short",
            "variables": {"short": {"lower": 0}},
            "constraints": {"cover": "stock + short >= demand"},
        },
        "ambiguity": {"kind": "empirical", "samples": np.reshape(samples, (-1, 1)), **ambiguity},
    }


def costs(stock, demand, penalty=10.0):
    return stock + penalty * np.maximum(np.asarray(demand) - stock, 0)
