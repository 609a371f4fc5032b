"""Ordinary models of families on which the method was not developed."""

from __future__ import annotations

from benchmarks.harness import Record
from benchmarks.instances import generated

_TAIL = {"risk.tail": 0.1, "risk.weight": 0.5}
_TV = {"kind": "divergence", "divergence": "tv", "radius": 0.1}


def ordinary(seed: int) -> dict[str, Record]:
    def drawn(family: str, ambiguity: Record | None = None, risk: bool = False, **options: int) -> Record:
        return generated(family, ambiguity, seed=seed, **options) | {"set": _TAIL if risk else {}}

    errors = {"order": "inf", "norm": "inf", "radius": 2}
    return {
        "disruption_15_30": drawn("disruption", plants=15),
        "expansion_24": drawn("expansion", buses=24),
        "microgrid_30": drawn("microgrid", samples=30),
        "setups_120": drawn("setups", items=10, samples=1),
        "setups_120_samples": drawn("setups", items=10, samples=20),
        "setups_60_mad": drawn("setups", items=5),
        "sites_20_40_risk": drawn("sites", risk=True, plants=20, samples=40),
        "sites_20_40_tv": drawn("sites", _TV, plants=20, samples=40),
        "surgery_15": drawn("surgery", cases=15, samples=30),
        "design_12_10": drawn("network_design", nodes=12, goods=10, samples=20),
        "flexibility_8": drawn("flexibility", size=8),
        "knapsack_40": drawn("knapsack", items=40, samples=100),
        "base_stock_20": drawn("base_stock", weeks=20),
        "blending_20": drawn("blending", crudes=12, products=20),
        "call_centre_32": drawn("call_centre", skills=8, samples=50),
        "crashing_38": drawn("crashing", rows=4, columns=6),
        "newsvendor_40_euclid": drawn("shop", {"norm": 2}, items=40, samples=100),
        "newsvendor_40_risk": drawn("shop", risk=True, items=40, samples=100),
        "portfolio_50": drawn("portfolio", assets=50, samples=250),
        "portfolio_50_euclid": drawn("portfolio", {"norm": 2}, assets=50, samples=250),
        "production_48": drawn("production", products=6, weeks=8),
        "production_48_ball": drawn("production", products=6, weeks=8, samples=40),
        "production_96_errors": drawn("production", errors, products=8, weeks=12, samples=40),
        "site_24": drawn("campus", samples=60),
        "vehicles_25_euclid": drawn("vehicles", {"norm": 2, "radius": 4}, stations=25, samples=30),
        "vehicles_25_max": drawn("vehicles", {"norm": "inf", "radius": 1}, stations=25, samples=30),
        "vehicles_25_risk": drawn("vehicles", risk=True, stations=25, samples=30),
        "vehicles_60_factors": drawn("vehicles", stations=60, factors=12),
    }
