"""The sections of docs/paper.md: the experiments of Qi and Yang, with their figures beside ours."""

from __future__ import annotations

import math
from collections.abc import Sequence
from importlib.util import find_spec

from benchmarks.harness import Bench, Record
from benchmarks.instances import case, generated
from benchmarks.markdown import NONE, figure, mean, median, percent, seconds, table

# From the paper's tables. For each method: how many of ten runs reach 5%, their median time, then 0.01%.
_REACHED = {
    "Small": {
        "epg": (10, 0.392, 10, 0.472),
        "ccg": (10, 0.775, 10, 1.2),
        "scenario-dual": (10, 0.817, 10, 1.61),
    },
    "Medium": {"epg": (10, 22.2, 8, 19.0), "ccg": (7, 55.3, 2, 559), "scenario-dual": (7, 249, 1, 667)},
    "Daskin": {"epg": (10, 3.76, 9, 76.6), "ccg": (8, 402, 1, 1071), "scenario-dual": (8, 600, 1, 630)},
    "Large": {"epg": (10, 14.1, 6, 135), "ccg": (3, 604, 0, None), "scenario-dual": (3, 131, 0, None)},
}
_FULL_VERTEX = {"Small": 0.209, "Medium": 1.73, "Daskin": 2.25, "Large": 27.7}
_AFFINE = {
    "Small": (0.0747, 0.048),
    "Medium": (0.1052, 0.058),
    "Daskin": (0.1746, 0.065),
    "Large": (0.1002, 0.083),
}
# Mean objective pieces, mean value pieces, median seconds of EPG-V.
_PIECES = {
    "Small": (5.3, 12.5, 0.2),
    "Medium": (6.4, 28.1, 3.8),
    "Daskin": (10.0, 95.0, 39.1),
    "Large": (8.8, 107.0, 57.6),
}
# By options a group, for 9 to 12 uncertain values: successes of five and capped median time.
_GRID_EPG = {
    2: ((5, 0.9), (5, 1.3), (5, 1.6), (5, 4.7)),
    3: ((5, 5.2), (5, 29.1), (5, 26.2), (3, 129.7)),
    4: ((5, 6.3), (5, 15.9), (3, 123.1), (0, 180)),
}
_GRID_FULL_VERTEX = {
    2: ((5, 21.6), (5, 65.7), (0, 180), (0, 180)),
    3: ((5, 21.4), (5, 63.9), (0, 180), (0, 180)),
    4: ((5, 21.9), (5, 68.0), (0, 180), (0, 180)),
}


def _families(bench: Bench) -> dict[str, list[Record]]:
    """Without a table of locations, Daskin is the one instance in tests/cases."""
    seeds, locations = range(bench.protocol.paper_seeds), bench.protocol.locations
    families = {
        name: [generated("relief", size=name.lower(), seed=seed) for seed in seeds] for name in _REACHED
    }
    places = [generated("daskin", locations=locations, seed=seed) for seed in seeds]
    return families | {"Daskin": places if locations else [case("relief_daskin")]}


def _epg(bench: Bench, instances: Sequence[Record]) -> list[Record]:
    return [bench.solve(each, bench.protocol.limit, gap=1e-4, threads=1, policy=True) for each in instances]


def _reached(records: Sequence[Record], gap: float) -> str:
    times = [record.get(f"to {gap:g}") for record in records]
    return _tally(sum(time is not None for time in times), len(times), median(times))


def _tally(count: float | None, total: int, time: float | None) -> str:
    return f"{count}/{total}" + (f", {seconds(time)}" if time is not None else "")


def _peak(records: Sequence[Record]) -> str:
    return figure(median(record.get("peak") for record in records), " MiB")


def methods(bench: Bench) -> list[str]:
    """Exact methods"""
    protocol, rows, spread = bench.protocol, [], 0.0
    backend = "gurobi" if find_spec("gurobipy") else "ortools"
    others = {
        "EPG as printed": ("epg", {"algorithm": "paper", "backend": backend}),
        "C&CG": ("ccg", {"method": "ccg"}),
        "scenario-dual": ("scenario-dual", {"method": "scenario-dual"}),
        "Full Vertex": ("", {"method": "full-vertex"}),
    }
    for family, instances in _families(bench).items():
        runs = {"EPG": ("", _epg(bench, instances))}
        for label, (name, options) in others.items():
            few = instances[: protocol.baseline_seeds]
            runs[label] = (
                name,
                [bench.solve(each, protocol.baseline_limit, gap=1e-4, threads=1, **options) for each in few],
            )
        for label, (name, records) in runs.items():
            theirs = (
                (10, _FULL_VERTEX[family]) * 2 if label == "Full Vertex" else _REACHED[family][name or "epg"]
            )
            gaps = (math.inf if record.get("gap") is None else record["gap"] for record in records)
            ours = _reached(records, 5e-2), _reached(records, 1e-4), percent(median(gaps)), _peak(records)
            rows.append(
                (family, label, *ours, _tally(theirs[0], 10, theirs[1]), _tally(theirs[2], 10, theirs[3]))
            )
            for record, reference in zip(records, runs["EPG"][1]):
                if record.get("status") == reference.get("status") == "optimal":
                    spread = max(spread, abs(record["objective"] / reference["objective"] - 1))
    return [
        "How many runs reach each gap, and the median time of those that do, on one thread. EPG has "
        f"{seconds(protocol.limit)} a run. The other methods run on the first {protocol.baseline_seeds} "
        f"seeds for {seconds(protocol.baseline_limit)}, where the paper allows 1,200 s, so their counts "
        "compare with the paper's only under `--full`.",
        table(("family", "method", "5%", "0.01%", "final gap", "peak", "paper: 5%", "paper: 0.01%"), rows),
        f'"EPG as printed" is `algorithm="paper"` on the `{backend}` backend: one vertex a round, separated '
        "by the bilinear program where the backend has one. Our C&CG and scenario-dual use the same "
        "discovery and oracles as EPG, not bilinear separation. Wherever two methods finished, their "
        f"objectives differ by at most {percent(spread)}.",
    ]


def pieces(bench: Bench) -> list[str]:
    """Pieces"""
    rows = []
    for family, instances in _families(bench).items():
        records = [record for record in _epg(bench, instances) if record.get("complete")]
        keys = ("objective_pieces", "value_pieces", "pieces", "used")
        objective, value, policy, used = (figure(mean(record[key] for record in records)) for key in keys)
        counts = [record["value_pieces"] for record in records] or [0]
        theirs = _PIECES[family]
        rows.append(
            (
                family,
                f"{objective} ({theirs[0]:g})",
                f"{value} ({theirs[1]:g})",
                f"{min(counts)} to {max(counts)}",
                policy,
                used,
                f"{seconds(median(record['policy'] for record in records))} ({seconds(theirs[2])})",
            )
        )
    header = (
        "family",
        "objective pieces",
        "value pieces",
        "their range",
        "policy pieces",
        "stocked depots",
        "EPG-V",
    )
    return [
        "Mean counts and the median time, with the paper's in brackets.",
        table(header, rows),
        "The number of value pieces belongs to the instance and its first-stage decision, not to the "
        "method, and the range shows how much it moves between seeds. It tends to grow with the number of "
        "depots that hold stock, since each can run out in a different part of the support. Counting "
        "differs too: we count distinct functions of ξ, whereas the paper counts dual vertices, and "
        "several vertices are the same function when a depot is empty. The paper's instances are not at "
        "hand, so we cannot say how much of a difference is due to each cause.",
    ]


def rules(bench: Bench) -> list[str]:
    """Decision rules"""
    limit, rows = bench.protocol.limit, []
    for family, instances in _families(bench).items():
        cells = []
        for method in ("affine", "lifted"):
            records = [bench.solve(each, limit, threads=1, method=method) for each in instances]
            losses = [
                record["objective"] / optimum["objective"] - 1
                for record, optimum in zip(records, _epg(bench, instances))
                if record.get("status") == "approximate" and optimum.get("status") == "optimal"
            ]
            span = f"{percent(min(losses, default=None))} to {percent(max(losses, default=None))}"
            cells += [
                f"{percent(median(losses))} ({span})",
                seconds(median(each.get("solve") for each in records)),
            ]
        rows.append((family, *cells, percent(_AFFINE[family][0]), seconds(_AFFINE[family][1])))
    header = ("family", "affine: loss", "time", "lifted: loss", "time", "paper, affine: loss", "time")
    return [
        "The median loss against the optimum, with its range. Our times include finding a lower bound.",
        table(header, rows),
        "The loss of the best affine rule is also a property of the instance, and varies widely between "
        "random networks. RSOME, below, finds the same affine objectives as we do.",
    ]


def rsome(bench: Bench) -> list[str]:
    """RSOME"""
    limit, rows = bench.protocol.limit, []

    def cell(record: Record) -> str:
        return (
            NONE
            if record.get("objective") is None
            else f"{record['objective']:.4f} ({seconds(record['solve'])})"
        )

    for name in ("relief_small", "relief_medium", "relief_daskin", "relief_large"):
        ours = {
            method: bench.solve(case(name), limit, threads=1, method=method)
            for method in ("epg", "affine", "lifted")
        }
        theirs = {
            rule: bench.run("rsome", limit, instance=case(name), rule=rule)
            for rule in ("affine", "lifted", "capped")
        }
        records = (
            ours["epg"],
            ours["affine"],
            theirs["affine"],
            ours["lifted"],
            theirs["lifted"],
            theirs["capped"],
        )
        rows.append((f"`{name}`", *map(cell, records)))
    header = (
        "problem",
        "optimum by EPG",
        "affine",
        "RSOME affine",
        "lifted",
        "RSOME lifted",
        "RSOME, capped",
    )
    return [
        "Objectives and times. RSOME builds its model and solves it with its default solver, SciPy's HiGHS.",
        table(header, rows),
        "RSOME's usual lifted model bounds each deviation only from below, by the distance from the mean, so "
        "its rule must stay feasible for deviations that cannot occur. Ours also bounds each from above. The "
        "last column gives RSOME that bound.",
    ]


def grid(bench: Bench) -> list[str]:
    """Scalability"""
    protocol, rows = bench.protocol, []
    limit = protocol.grid_limit

    def cell(records: Sequence[Record]) -> str:
        if all("reason" in record for record in records):
            return "refused: memory"
        times = [record.get("to 0.02") for record in records]
        capped = median(limit if time is None else time for time in times)
        return _tally(sum(time is not None for time in times), len(times), capped)

    for options in (2, 3, 4):
        for place, factors in enumerate((9, 10, 11, 12)):
            instances = [
                generated("simplices", options=options, factors=factors, seed=seed)
                for seed in range(protocol.seeds)
            ]
            epg = [bench.solve(each, limit, gap=2e-2, threads=1) for each in instances]
            few = instances[: max(protocol.baseline_seeds // 2, 1)]
            extensive = [bench.solve(each, limit, threads=1, method="full-vertex") for each in few]
            theirs = [
                _tally(count, 5, time)
                for count, time in (_GRID_EPG[options][place], _GRID_FULL_VERTEX[options][place])
            ]
            kept = figure(median(record.get("objective_pieces") for record in epg))
            rows.append((f"{options**5:,}", factors, cell(epg), kept, _peak(epg), cell(extensive), *theirs))
    header = (
        "dual vertices",
        "uncertain values",
        "EPG",
        "pieces",
        "peak",
        "Full Vertex",
        "paper: EPG",
        "paper: Full Vertex",
    )
    return [
        "Runs that reach a gap of 2% on the `simplices` family, and the median time with failures counted at "
        f"the limit: {seconds(limit)} here, 180 s in the paper.",
        table(header, rows),
    ]
