"""Reading long tables, and converting the models of other libraries."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.harness import Bench, Record
from benchmarks.markdown import NONE, figure, score, seconds, table, verdict
from benchmarks.yardstick import yardstick_seconds

_ITEMS, _ROUTES = 500, 5
_ROBUST = {"kind": "robust"}


def read_long_table(rows: int) -> Record:
    import dro_spec

    with tempfile.TemporaryDirectory() as folder:
        with open(path := Path(folder) / "sales.csv", "w", encoding="utf-8") as stream:
            stream.write("date,site,item,units\n")
            stream.writelines(
                f"day {row // _ITEMS},north,item {row % _ITEMS},{row * 7919 % 9973 / 100}\n"
                for row in range(rows)
            )
        document = {
            "sets": {"items": [f"item {item}" for item in range(_ITEMS)]},
            "uncertainty": {"variables": {"demand": {"over": "items"}}},
            "second_stage": {"objective": "sum(demand[i] for i in items)"},
            "ambiguity": {"kind": "empirical", "samples": {"file": path, "by": "date", "column": "units"}},
        }
        return _timed(partial(dro_spec.load, document))


def _timed(work: Callable[[], Any]) -> Record:
    start = time.perf_counter()
    work()
    return {"seconds": time.perf_counter() - start}


def converted(source: str, nonzeros: int) -> Record:
    """Each town is served by a few depots, and each route stands in two rows."""
    import dro_spec
    from dro_spec.readers.smps import convert_model

    towns = nonzeros // (2 * _ROUTES + 2)
    if source == "cvxpy":
        import cvxpy

        stock, short, ship = (
            cvxpy.Variable(shape, nonneg=True) for shape in (towns, towns, (towns, _ROUTES))
        )
        demand = cvxpy.Parameter(towns)
        leaving = sum(ship[[(town + k) % towns for town in range(towns)], k] for k in range(_ROUTES))
        rows = [leaving <= stock, cvxpy.sum(ship, axis=1) + short >= demand]
        program = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(stock + 5 * short)), rows)
        return _timed(
            partial(
                dro_spec.from_cvxpy,
                program,
                first_stage=[stock],
                uncertain=[(demand, 0, 9)],
                ambiguity=_ROBUST,
            )
        )
    import pyomo.environ as pyomo

    model, places, routes = pyomo.ConcreteModel(), range(towns), range(_ROUTES)
    model.stock, model.short, model.ship = (
        pyomo.Var(*sets, bounds=(0, None)) for sets in ([places], [places], [places, routes])
    )
    model.demand = pyomo.Param(places, initialize=1, mutable=True)
    model.supply = pyomo.Constraint(
        places, rule=lambda m, t: sum(m.ship[(t + k) % towns, k] for k in routes) <= m.stock[t]
    )
    model.need = pyomo.Constraint(
        places, rule=lambda m, t: sum(m.ship[t, k] for k in routes) + m.short[t] >= m.demand[t]
    )
    model.cost = pyomo.Objective(expr=sum(model.stock[t] + 5 * model.short[t] for t in places))
    if source == "pyomo":
        return _timed(
            partial(
                dro_spec.from_pyomo,
                model,
                first_stage=[model.stock],
                uncertain=[(model.demand, 0, 9)],
                ambiguity=_ROBUST,
            )
        )
    with tempfile.TemporaryDirectory() as folder:
        model.write(path := f"{folder}/model.{source}", io_options={"symbolic_solver_labels": True})
        return _timed(partial(convert_model, path, ["stock*"], ["*need*"]))


def inputs(bench: Bench) -> list[str]:
    """Long tables and existing models"""
    long, rows = bench.run("inputs.read_long_table", 60, rows=1_000_000), []
    for source, label in (
        ("pyomo", "Pyomo"),
        ("cvxpy", "CVXPY"),
        ("lp", "an LP file"),
        ("mps", "an MPS file"),
    ):
        small, large = (
            bench.run("conversion", 120, source=source, nonzeros=count).get("seconds")
            for count in (50_000, 500_000)
        )
        ratio = large / small if small and large else None
        rows.append(
            (
                label,
                seconds(small),
                seconds(large),
                figure(ratio, "×") if ratio else NONE,
                "15×",
                verdict(bool(ratio and ratio <= 15)),
            )
        )
    met = "seconds" in long and long["seconds"] <= yardstick_seconds(bench) / 4 and long["peak"] <= 500
    return [
        f"A problem whose samples are a long table of a million rows loads in {seconds(long.get('seconds'))} "
        f"and {figure(long.get('peak'), ' MiB')}.",
        score("F/4 and 500 MiB", met),
        table(("converting from", "50,000 nonzeros", "500,000", "ratio", "target", ""), rows, scores=2),
    ]
