"""The sections of docs/benchmarks.md on solving. Each measures what it lacks, and returns its paragraphs."""

from __future__ import annotations

import json
import math
import statistics
from dataclasses import dataclass, field

from benchmarks.harness import Bench, Record
from benchmarks.instances import CASES, case, generated
from benchmarks.markdown import NONE, figure, percent, seconds, table, verdict

WASSERSTEIN = {"kind": "wasserstein", "norm": 1, "radius": 5.0}


def _yardsticks(bench: Bench) -> dict[str, Record]:
    return {
        name: bench.run("yardstick", 600, solver=name, time_limit=600) for name in bench.protocol.yardsticks
    }


def yardstick_seconds(bench: Bench) -> float:
    return min((record.get("seconds", math.nan) for record in _yardsticks(bench).values()), key=_nan_last)


def _nan_last(value: float) -> float:
    return math.inf if math.isnan(value) else value


def yardstick(bench: Bench) -> list[str]:
    """The yardstick F"""
    records = _yardsticks(bench)
    rows = [
        (name, record["error"], *[NONE] * 4)
        if "error" in record
        else (
            name,
            seconds(record["seconds"]),
            f"{record['objective']:.7g}",
            *(f"{record[key]:,}" for key in ("vertices", "variables", "rows")),
        )
        for name, record in records.items()
    ]
    return [
        f"**F = {seconds(yardstick_seconds(bench))}** is the time that the fastest solver below needs, "
        "on one thread, for the Full Vertex linear program of `relief_large`. Enumerating the vertices and "
        "building the program are not counted. `--full` tries the simplex and interior-point methods of "
        "HiGHS, GLOP and CLP.",
        table(("solver", "time", "objective", "vertices", "variables", "rows"), rows),
    ]


@dataclass(frozen=True)
class _Target:
    case: str
    gap: float
    multiples: tuple[float, ...]  # of F
    family: Record  # the options that generate more like the case
    memory: float = 1024
    policy: bool = False
    ambiguity: Record = field(default_factory=dict)

    def instances(self, seeds: int) -> list[Record]:
        others = [
            generated(**self.family, ambiguity=self.ambiguity, seed=seed) for seed in range(1, 1 + seeds)
        ]  # seed 0 is the case
        return [case(self.case, **self.ambiguity), *others]

    @property
    def label(self) -> str:
        return f"`{self.case}`" + " with its policy" * self.policy + ", Wasserstein" * bool(self.ambiguity)


def _relief(depots: int, zones: int, **options: object) -> Record:
    return {"family": "relief", "depots": depots, "zones": zones, **options}


_LARGE = {"family": "relief", "size": "large"}
_TWENTY = _Target("relief_20", 1e-2, (4,), _relief(10, 20))
_TARGETS = (
    _Target("relief_large", 1e-6, (1 / 100,), _LARGE, memory=300, policy=True),
    _Target("relief_large", 1e-6, (1 / 500,), _LARGE),
    _Target("relief_large", 1e-6, (1 / 30,), _LARGE, ambiguity=WASSERSTEIN),
    _Target("relief_10", 1e-4, (1 / 50,), _relief(6, 10)),
    _Target("relief_12", 1e-4, (1 / 15, 1 / 40), _relief(6, 12)),
    _Target("relief_16", 1e-4, (1,), _relief(8, 16)),
    _TWENTY,
    _Target("relief_box_30", 1e-6, (1 / 10,), _relief(12, 30, total_rows=False)),
    _Target("simplices_12", 1e-6, (1 / 100,), {"family": "simplices"}),
    _Target("many_items", 1e-6, (1 / 50,), {"family": "newsvendor"}),
)


def _time(record: Record) -> float:
    done = record.get("status") == "optimal" and record.get("complete", True)
    return record["solve"] + record["policy"] if done else math.inf


def _gap(record: Record) -> float:
    return math.inf if record.get("gap") is None else record["gap"]


def _agrees(target: _Target, record: Record) -> str:
    """Whether the case's objective is its known optimum, within the gap."""
    for entry in json.loads((CASES / "expected.json").read_text(encoding="utf-8")):
        named = entry["file"] == f"{target.case}.toml" and entry.get("ambiguity", {}) == target.ambiguity
        if named and "objective" in entry and record.get("status") == "optimal":
            close = math.isclose(record["objective"], entry["objective"], rel_tol=target.gap + 1e-8)
            return "yes" if close else "**no**"
    return NONE


def targets(bench: Bench) -> list[str]:
    """Time to a certificate"""
    yard, protocol, rows = yardstick_seconds(bench), bench.protocol, []

    def shown(time: float) -> str:
        return seconds(time) if time < math.inf else "unfinished"

    for target in _TARGETS:
        options = {"gap": target.gap, "policy": target.policy}
        records = [bench.solve(each, protocol.limit, **options) for each in target.instances(protocol.seeds)]
        times, peak = list(map(_time, records)), max(record.get("peak", math.inf) for record in records)
        seeded = times[1:] or times
        for multiple in target.multiples:
            allowed = multiple * yard
            within = sum(time <= allowed for time in times)
            outcome = verdict(within == len(times) and peak <= target.memory)
            # A run that was cut short before its allowance ran out has not missed it.
            cut_short = sum(record.get("status") == "limit" for record in records) * (
                protocol.limit < allowed
            )
            if cut_short and within + cut_short == len(times) and peak <= target.memory:
                outcome = "**not shown**"
            share = f"F/{1 / multiple:g}" if multiple < 1 else f"{multiple:g} F".removeprefix("1 ")
            rows.append(
                (
                    target.label,
                    f"{target.gap:.0e}".replace("e-0", "e-"),
                    f"{share} = {seconds(allowed)}, {target.memory:g} MiB",
                    *map(shown, (times[0], statistics.median(seeded), max(seeded))),
                    figure(peak, " MiB"),
                    _agrees(target, records[0]),
                    f"{outcome} ({within} of {len(times)})",
                )
            )
    stopped = [_gap(bench.solve(each, 10.0)) for each in _TWENTY.instances(protocol.seeds)]
    seeded, closest = stopped[1:] or stopped, bench.solve(case("relief_20"), protocol.limit, gap=1e-4)
    header = ("problem", "gap", "target", "case", "median seed", "worst seed", "peak", "known optimum", "")
    return [
        f"Each row runs the case from `tests/cases` and {protocol.seeds} seeds of its family, without the "
        f"policy unless it says so, for at most {seconds(protocol.limit)}. A target is met only if every "
        'run meets it. "Not shown" means that the limit, shorter than the target, stopped some runs.',
        table(header, rows),
        table(
            ("stopped early", "target", "case", "median seed", "worst seed", ""),
            [
                (
                    "`relief_20`: gap after 10 s",
                    "4%",
                    *map(percent, (stopped[0], statistics.median(seeded), max(seeded))),
                    verdict(max(stopped) <= 0.04),
                ),
                (
                    f"`relief_20` asked for 0.01%: gap after {seconds(closest.get('solve'))}",
                    NONE,
                    percent(_gap(closest)),
                    NONE,
                    NONE,
                    "",
                ),
            ],
        ),
    ]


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
        "Ten times the size may cost fifteen times the time and the memory. Here a small solve comes first "
        "in each process, so that imports do not flatter the ratios.",
        table(("ten times the size", "time", "ratio", "peak", "ratio", ""), rows),
        f"EPG-V takes {figure(each[0], ' ms')} a piece on `relief_large` ({built[0].get('pieces')} pieces) "
        f"and {figure(each[1], ' ms')} on `relief_12` ({built[1].get('pieces')} pieces). The ratio is "
        f"{figure(each[1] / each[0])}, against a target of 4: {verdict(each[1] <= 4 * each[0])}.",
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
        f"the median of 15 solves in one process. That adds {percent(share)}, against a target of 15%: "
        f"{verdict(share <= 0.15)}. From 100 to 1,000 newsvendor items, which is ten times the nonzeros, it "
        f"grows from {seconds(small)} to {seconds(big)}, or {figure(big / small, '×')}: "
        f"{verdict(big <= 15 * small)}."
    ]


def oracles(bench: Bench) -> list[str]:
    """Oracles"""
    from dro_spec.epg.oracles import oracle_names

    limit = bench.protocol.baseline_limit
    problems = {
        "`relief_small`": case("relief_small"),
        "`relief_large`": case("relief_large"),
        "`relief_large`, Wasserstein": case("relief_large", **WASSERSTEIN),
        "`relief_12`": case("relief_12"),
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
