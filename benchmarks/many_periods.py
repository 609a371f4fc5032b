"""The section on problems with periods."""

from __future__ import annotations

from pathlib import Path

from benchmarks.harness import Bench
from benchmarks.instances import case, from_file, generated
from benchmarks.markdown import figure, percent, reached, seconds, table, verdict
from benchmarks.yardstick import yardstick_seconds

_PLAIN_SECONDS = 60.0


def many_periods(bench: Bench) -> list[str]:
    """Many periods"""
    unit = round(yardstick_seconds(bench), 1)

    def stock(items: int, weeks: int, samples: int, ambiguity: dict | None = None, **options: bool) -> dict:
        return generated(
            "weekly_stock", ambiguity, items=items, weeks=weeks, samples=samples, seed=0, **options
        )

    ball = {"kind": "wasserstein", "radius": 50, "each_period": False}
    runs = [
        ("2 items, 3 weeks, `mad` in each", case("periods/each_mad"), 1e-5, 0.5),
        ("a reservoir, 20 periods", case("periods/hydro_20"), 1e-5, 0.5),
        ("3 factories, 24 weeks, `robust`", case("periods/factories_24"), 1e-5, 0.5),
        (
            "a battery, 168 hours, 30 samples",
            generated("hourly_battery", hours=168, samples=30, seed=0),
            0.01,
            2,
        ),
        ("10 separate items, 52 weeks, 50 samples", stock(10, 52, 50, shared_room=False), 0.01, 2),
        ("the same, in one store", stock(10, 52, 50), 0.01, 2),
        ("whole paths: 2 items, 3 weeks, `wasserstein`", case("periods/path_ball"), 0.03, 0.5),
        ("whole paths: 2 items, 12 weeks, `mad`", stock(2, 12, 0), 0.01, None),
        ("whole paths: 2 items, 12 weeks, `wasserstein`", stock(2, 12, 8, ball), 0.01, None),
        ("whole paths: 3 items, 52 weeks, `mad`", stock(3, 52, 0), 0.01, None),
    ]
    if path := bench.protocol.brazil:
        brazil = from_file(Path(path))
        runs += [
            ("Brazil's 4 reservoirs, 12 months, 82 samples", brazil, 0.03, 4),
            ("the same, with CVaR", brazil | {"set": {"risk": {"tail": 0.3, "weight": 0.5}}}, 0.015, 4),
        ]
    rows = []
    for label, instance, gap, share in runs:
        record = bench.solve(instance, (share or 1) * unit, gap=gap)
        met = verdict(record.get("status") == "optimal") if share else ""
        limit, memory = seconds((share or 1) * unit), f"{record.get('peak', 0):,.0f} MiB"
        rows.append((label, percent(gap), limit, reached(record), memory, met))
    text = [
        "These problems have [periods](periods.md). In the rows marked *whole paths*, one ambiguity set "
        "covers all periods together. In the others each period has its own.",
        table(("problem", "gap asked for", "time limit", "drospec", "memory", ""), rows, scores=1),
    ]
    if not path:
        return text
    plain = bench.run("sddp", _PLAIN_SECONDS, instance=brazil, time_limit=_PLAIN_SECONDS)["lower_bound"]
    trace = bench.solve(brazil, _PLAIN_SECONDS / 2, traced=True)["trace"]
    time = min((at for at, lower, _ in trace if lower >= plain), default=None)
    ours = f"after {seconds(time)}" if time else f"not within {seconds(_PLAIN_SECONDS / 2)}"
    return [
        *text,
        "The Brazilian model follows *Dual SDDP for risk-averse multistage stochastic programs* by da Costa "
        f"and Leclère. Plain SDDP, written in Python on HiGHS, has a lower bound of {figure(plain)} on it "
        f"after {seconds(_PLAIN_SECONDS)}, and no deterministic upper bound. drospec has that lower bound "
        f"{ours}.",
    ]
