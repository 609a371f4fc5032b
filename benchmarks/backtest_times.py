"""The section on backtests."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

import dro_spec
from benchmarks.harness import Bench, Record
from benchmarks.markdown import seconds, table, verdict
from benchmarks.yardstick import yardstick_seconds

_HOURS, _WINDOW, _DAYS = 24, 60, 365


def _history() -> Any:
    """Wind with its forecast, and load, by the hour. Weather and forecast errors both last for hours."""
    import pandas
    from scipy.signal import lfilter

    random, count = np.random.default_rng(0), (_WINDOW + _DAYS) * _HOURS
    day, hour = np.divmod(np.arange(count), _HOURS)
    forecast = np.clip(350 + lfilter([30], [1, -0.98], random.normal(size=count)), 0, 800)
    wind = np.clip(forecast + lfilter([40], [1, -0.9], random.normal(size=count)), 0, 800)
    load = 1200 - 250 * np.cos(2 * np.pi * hour / _HOURS) + 150 * np.cos(2 * np.pi * day / 365)
    columns = {"wind": wind, "wind_forecast": forecast, "load": load + random.normal(0, 30, count)}
    return pandas.DataFrame({"day": day, "hours": hour + 1, **columns}).round(1)


def _battery(samples: dict[str, Any]) -> dict[str, Any]:
    def hourly(upper: float) -> dict[str, Any]:
        return {"over": "hours", "lower": 0, "upper": upper}

    prices = [25 + 15 * (8 <= hour <= 20) + hour / 10 for hour in range(1, _HOURS + 1)]
    given = {"wind_forecast": 350, "load": 1200, "price": prices}
    before = "(level[t - 1] if t > 1 else start)"
    return {
        "sets": {"hours": _HOURS},
        "parameters": {"start": 200}
        | {name: {"over": "hours", "values": own} for name, own in given.items()},
        "first_stage": {
            "objective": "sum(price[t] * bought[t] for t in hours)",
            "variables": {"bought": hourly(math.inf)},
        },
        "uncertainty": {"variables": {"wind": hourly(800)}},
        "second_stage": {
            "objective": "sum(120 * short[t] + out[t] for t in hours) - 20 * level[24]",
            "variables": {
                "short": hourly(math.inf),
                "into": hourly(150),
                "out": hourly(150),
                "level": hourly(600),
            },
            "constraints": {
                "meet": "bought[t] + wind[t] + out[t] - into[t] + short[t] >= load[t] for t in hours",
                "flow": f"level[t] == {before} + 0.9 * into[t] - out[t] for t in hours",
            },
        },
        "ambiguity": {"kind": "empirical", "samples": samples},
    }


def year_of_days() -> Record:
    """The separate solves are given each day's samples as numbers, and the state that the backtest had."""
    history = _history()
    source = {"rows": history, "by": "day", "last": _WINDOW, "forecast": {"wind": "wind_forecast"}}
    options: dict[str, Any] = {"known": ["load"], "carry": {"start": "level[24]"}}
    dro_spec.backtest(_battery(source), **options, end=_WINDOW + 1)  # so that imports count for neither
    start = time.perf_counter()
    records = dro_spec.backtest(_battery(source), **options).rows[0]._records
    middle, level = time.perf_counter(), 200.0
    wind, forecast, load = (history[name].to_numpy().reshape(-1, _HOURS) for name in history.columns[2:])
    for day, record in enumerate(records, _WINDOW):
        samples = np.clip(forecast[day] + (wind - forecast)[day - _WINDOW : day], 0, 800)
        changes = {"parameters.load.values": load[day], "parameters.start": level}
        alone = dro_spec.solve(_battery({"rows": samples}), set=changes, no_policy=True)
        assert math.isclose(alone.objective, record.objective, rel_tol=2e-6), "the backtest disagrees"
        level = record.decisions["level[24]"]
    return {"backtest": middle - start, "separate": time.perf_counter() - middle}


def backtest_times(bench: Bench) -> list[str]:
    """Backtests"""
    unit, found = yardstick_seconds(bench), bench.run("backtest_times.year_of_days", 300)
    together, apart = (found.get(key, math.nan) for key in ("backtest", "separate"))
    met = verdict(together <= 2 * unit and together <= apart / 2)
    row = "a battery over 24 hours", seconds(together), seconds(apart), met
    return [
        f"The model is [replayed](backtests.md) on {_DAYS} days of made-up wind and load, with a window of "
        f"{_WINDOW} samples under `empirical`. The backtest's time includes both baselines and the pricing "
        "of every decision. The separate solves only find each day's decision. Both run in one process.",
        table(("problem", "backtest", "separate solves", ""), [row], scores=1),
    ]
