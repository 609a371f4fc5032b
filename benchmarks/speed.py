"""The sections on how a solve grows, what checking costs, and how the oracles compare."""

from __future__ import annotations

import math

from benchmarks.harness import Bench, Record
from benchmarks.instances import WASSERSTEIN, case, generated
from benchmarks.markdown import NONE, figure, percent, score, seconds, table, verdict


def scaling(bench: Bench) -> list[str]:
    """Growth"""
    limit = bench.protocol.limit

    def solved(instance: Record) -> Record:
        record = bench.run("solve_after_imports", limit, instance=instance, time_limit=limit)
        return record if record.get("status") == "optimal" else {}

    pairs = {
        "50 to 500 samples, Large, Wasserstein": [
            solved(generated("relief", WASSERSTEIN, size="large", samples=count)) for count in (50, 500)
        ],
        "500 to 5,000 samples, Large, empirical": [
            solved(generated("relief", {"kind": "empirical"}, size="large", samples=count))
            for count in (500, 5000)
        ],
        "100 to 1,000 newsvendor items": [
            solved(generated("newsvendor", items=count)) for count in (100, 1000)
        ],
        "compiling 50,000 to 500,000 nonzeros": [
            bench.run("compile_sparse", limit, nonzeros=count) for count in (50_000, 500_000)
        ],
    }
    rows = []
    for label, records in pairs.items():
        times, peaks = ([record.get(key, math.nan) for record in records] for key in ("solve", "peak"))
        ratios = times[1] / times[0], peaks[1] / peaks[0]
        cells = (" to ".join(map(seconds, times)), " to ".join(map(figure, peaks)) + " MiB")
        met = all(ratio <= 15 for ratio in ratios)
        rows.append((label, cells[0], figure(ratios[0], "×"), cells[1], figure(ratios[1], "×"), verdict(met)))
    names = ("relief_large", "relief_12")
    built = [bench.solve(case(name), limit, gap=1e-4, policy=True, max_pieces=10**6) for name in names]
    each = [
        1e3 * record["policy"] / record["pieces"] if record.get("pieces") else math.nan for record in built
    ]
    return [
        "Here a small solve comes first in each process, so that imports do not flatter the ratios.",
        table(("ten times the size", "time", "ratio", "peak", "ratio", "at most 15×"), rows, scores=1),
        f"EPG-V takes {figure(each[0], ' ms')} a piece on `relief_large` ({built[0].get('pieces')} pieces) "
        f"and {figure(each[1], ' ms')} on `relief_12` ({built[1].get('pieces')} pieces).",
        score("the second at most four times the first", each[1] <= 4 * each[0]),
    ]


def checking(bench: Bench) -> list[str]:
    """The cost of checking"""
    limit = bench.protocol.limit
    large = bench.run("checking", limit, instance=case("relief_large"), repeats=15)
    total, spent = (large.get(key, math.nan) for key in ("total", "checking"))
    share = spent / (total - spent)
    small, big = (
        bench.run("checking", limit, instance=generated("newsvendor", items=count), repeats=3).get(
            "checking", math.nan
        )
        for count in (100, 1000)
    )
    return [
        f"The checker takes {seconds(spent)} of the {seconds(total)} for `relief_large` with its policy, at "
        "the median of 15 solves in one process. From 100 to 1,000 newsvendor items, which is ten times the "
        f"nonzeros, it grows from {seconds(small)} to {seconds(big)}.",
        score("it adds at most 15%", share <= 0.15),
        score("it grows at most 15 times", big <= 15 * small),
    ]


def oracles(bench: Bench) -> list[str]:
    """Oracles"""
    from dro_spec.methods.epg.oracles import oracle_names

    limit = bench.protocol.baseline_limit
    problems = {
        "`relief_large`": case("relief_large"),
        "`relief_large`, Wasserstein": case("relief_large", **WASSERSTEIN),
        "`relief_12`": case("relief_12"),
        "`relief_16`": case("relief_16"),
        "`relief_box_20`": case("relief_box_20"),
        "`simplices_12`": case("simplices_12"),
    }

    def cell(instance: Record, name: str) -> str:
        backend = "gurobi" if name == "bilinear" else "ortools"
        record = bench.solve(instance, limit, gap=1e-4, oracle=name, backend=backend)
        if record.get("status") == "limit":
            return f"gap {percent(record['gap'])}" if record["gap"] is not None else "no bound"
        return NONE if "error" in record else seconds(record["solve"])

    rows = [
        (label, *(cell(instance, name) for name in oracle_names())) for label, instance in problems.items()
    ]
    return [
        "The time of a whole solve to a gap of 1e-4 with `--oracle`, or the gap left after "
        f"{seconds(limit)}. A dash means that the oracle does not serve the problem or could not run; "
        "`bilinear` needs Gurobi.",
        table(("problem", *(f"`{name}`" for name in oracle_names())), rows),
    ]
