"""The sections of docs/benchmarks.md on the field's standard problems."""

from __future__ import annotations

import json
import math
import statistics
from fractions import Fraction
from pathlib import Path

from benchmarks.harness import Bench, Record
from benchmarks.instances import from_file, generated
from benchmarks.markdown import NONE, figure, percent, seconds, table, verdict
from benchmarks.speed import yardstick_seconds

# The options that draw more like each file. The others are built on public data.
_FAMILIES: dict[str, Record] = {
    "appointments_200": {"family": "appointments", "size": 200},
    "appointments_50_samples": {"family": "appointments", "size": 50, "samples": 20},
    "assembly_50": {"family": "assembly", "size": 50},
    "assembly_100": {"family": "assembly", "size": 100},
    "battery_24": {"family": "battery", "size": 24},
    "budget_items_100": {"family": "budget_items", "size": 100},
    "location_30": {"family": "location", "size": 30, "budget": 15},
    "location_70": {"family": "location", "size": 70, "budget": 21},
    "long_horizon": {"family": "long_horizon", "size": 1440},
    "lotsizing_20": {"family": "lotsizing", "size": 20},
    "lotsizing_30": {"family": "lotsizing", "size": 30},
    "lotsizing_30_samples": {"family": "lotsizing", "size": 30, "samples": 20},
    "nurses_42": {"family": "nurses", "samples": 52},
    "relief_box_200": {"family": "relief", "depots": 60, "zones": 200, "total_rows": False},
    "substitution_100": {"family": "substitution", "size": 100},
    "substitution_50_samples": {"family": "substitution", "size": 50, "samples": 50},
    "wind_bids_48": {"family": "wind_bids", "samples": 92},
}
_RESAMPLED = {"20term_1000": 1000, "ssn_1000": 1000}

# The problem, the gap, and the time allowed in multiples of F.
Target = tuple[str, float, str]
_GUARANTEES: tuple[Target, ...] = (
    ("lotsizing_30", 0.035, "1/4"),
    ("assembly_50", 0.005, "1/4"),
    ("location_30", 0.003, "1/2"),
    ("20term_1000", 1e-4, "1/2"),
    ("ssn_100_ball", 1e-4, "1/2"),
    ("nurses_42", 0.01, "1"),
    ("assembly_100", 0.02, "1"),
    ("20term_100_ball", 0.02, "1"),
    ("network_66", 0.05, "1"),
    ("ssn_1000", 1e-4, "2"),
    ("commitment_24", 0.01, "2"),
    ("commitment_24_samples", 0.02, "2"),
    ("location_70", 0.02, "2"),
    ("commitment_118", 0.05, "2"),
)
_PROOFS: tuple[Target, ...] = (
    *(
        (name, 1e-6, "1/40")
        for name in ("appointments_200", "substitution_100", "budget_items_100", "long_horizon")
    ),
    ("appointments_50_samples", 1e-6, "1/10"),
    *(
        (name, 1e-6, "1/4")
        for name in ("relief_box_200", "substitution_50_samples", "network_20", "lotsizing_20")
    ),
    ("lotsizing_30_samples", 1e-6, "1/3"),
    ("wind_bids_48", 1e-6, "1/3"),
    ("battery_24", 1e-6, "1/2"),
    ("location_30", 1e-4, "1"),
    ("lotsizing_30", 1e-4, "4"),
)
_NO_FILES = "Those built on public data are left out: `--field FOLDER` supplies them."


def _file(bench: Bench, name: str) -> Path | None:
    path = Path(bench.protocol.field or "") / f"{name}.toml"
    return path if bench.protocol.field and path.exists() else None


def _known(bench: Bench) -> dict[str, Record]:
    if not bench.protocol.field:
        return {}
    entries = json.loads((Path(bench.protocol.field) / "expected.json").read_text(encoding="utf-8"))
    return {entry["file"].removesuffix(".toml"): entry for entry in entries}


def _draws(bench: Bench, name: str) -> list[Record]:
    seeds, path = range(1, 1 + bench.protocol.field_seeds), _file(bench, name)
    if name in _FAMILIES:
        return [generated(**_FAMILIES[name], seed=100 + seed) for seed in seeds]
    return (
        [from_file(path, (_RESAMPLED[name], seed)) for seed in seeds] if path and name in _RESAMPLED else []
    )


def _consistent(record: Record, known: Record | None) -> str:
    if not known or record.get("gap") is None:
        return NONE
    low, high = known.get("at_least", -math.inf), known.get("at_most", math.inf)
    overlap = record["upper_bound"] >= low - 1e-7 * abs(low) and record["lower_bound"] <= high + 1e-7 * abs(
        high
    )
    return "yes" if overlap else "**no**"


def _reached(record: Record) -> str:
    if record.get("status") == "optimal":
        return seconds(record["solve"])
    return "no guarantee" if record.get("gap") is None else f"{percent(record['gap'])} left"


def _verification(record: Record) -> str:
    return seconds(record.get("verify")) if record.get("verified", True) else "**failed**"


def _table(
    bench: Bench, targets: tuple[Target, ...], patience: float, memory: float, verified: bool = False
) -> str:
    """A run has `patience` times its allowance as its time limit."""
    yard, known, rows = yardstick_seconds(bench), _known(bench), []
    for name, gap, multiple in targets:
        allowed, path = float(Fraction(multiple)) * yard, _file(bench, name)
        limit = round(max(allowed, min(patience * allowed, yard)), 1)
        instances = [from_file(path)] * bool(path) + _draws(bench, name)
        records = [
            bench.run(
                "solve",
                2 * limit,
                instance=each,
                time_limit=limit,
                gap=gap,
                verified=verified and each is instances[0],
            )
            for each in instances
        ]
        if records:
            peak = max(record.get("peak", math.inf) for record in records)
            met = all(record.get("status") == "optimal" and record["solve"] <= allowed for record in records)
            rows.append(
                (
                    f"`{name}`",
                    f"{gap:g}",
                    _reached(records[0]) if path else NONE,
                    ", ".join(map(_reached, records[bool(path) :])) or NONE,
                    *[_verification(records[0])] * verified,
                    figure(peak, " MiB"),
                    _consistent(records[0], known.get(name)),
                    f"{multiple} F = {seconds(allowed)}",
                    verdict(met and peak <= memory),
                )
            )
    return table(
        (
            "problem",
            "gap",
            "the file",
            "other draws",
            *["`verify` of the first"] * verified,
            "peak",
            "consistent",
            "target",
            "",
        ),
        rows,
    )


def _first_guarantees(bench: Bench) -> list[str]:
    yard, rows = yardstick_seconds(bench), []
    for name, known in _known(bench).items():
        multiple = "1" if name.startswith("commitment") else "1/4"
        allowed = float(Fraction(multiple)) * yard
        instance = from_file(Path(bench.protocol.field or "") / f"{name}.toml")
        record = bench.run(
            "first_guarantee", round(allowed, 1), instance=instance, time_limit=round(allowed, 1)
        )
        found = record.get("gap") is not None
        time = seconds(record["solve"]) if found else "none"
        rows.append(
            (
                f"`{name}`",
                time,
                percent(record.get("gap")),
                _consistent(record, known),
                f"{multiple} F",
                verdict(found and record["solve"] <= allowed),
            )
        )
    header = ("problem", "first guarantee", "its gap", "consistent", "target", "")
    return [
        "The first decision with two finite, checked bounds, in a run at the default gap:",
        table(header, rows),
    ] * bool(rows)


def _growth(subject: str, small: Record, large: Record, most: float, memory: bool) -> str:
    if any(record.get("status") != "optimal" for record in (small, large)):
        return f"{subject} did not finish: {verdict(False)}."
    time, peak = (large[key] / small[key] for key in ("solve", "peak"))
    return (
        f"{subject} took {seconds(large['solve'])} against {seconds(small['solve'])}: {figure(time)} times "
        f"the time and {figure(peak)} times the memory. The target of {most:g} times is "
        f"{verdict(max(time, peak * memory) <= most)}."
    )


def guarantees(bench: Bench) -> list[str]:
    """The field's problems: a decision with a guarantee"""
    paragraphs = [
        "Each run has the target's time as its limit, and writes no policy. A time is that to the gap asked. "
        "*Consistent* compares the bounds with those that other programs found for the file. Other draws "
        "come from `benchmarks/families.py`, or for the public stochastic programs are fresh samples.",
        _table(bench, _GUARANTEES, 1, 4096),
        *_first_guarantees(bench),
    ]
    if not (path := _file(bench, "20term_1000")):
        return [*paragraphs, _NO_FILES]
    limit = round(8 * yardstick_seconds(bench), 1)
    small, large = (bench.solve(from_file(path, (count, 0)), limit, gap=1e-4) for count in (1000, 10_000))
    return [
        *paragraphs,
        _growth("Ten times the samples of `20term_1000`, at a gap of 1e-4,", small, large, 15, True),
    ]


def structure(bench: Bench) -> list[str]:
    """The field's problems: proofs from structure"""
    limit = round(4 * yardstick_seconds(bench), 1)
    small, large = (bench.solve(generated("appointments", size=size, seed=0), limit) for size in (200, 2000))
    return [
        "The columns are as above. A run's time limit is four times its target, but at most F unless the "
        "target is longer. `verify` is timed in the solve's process, on a policy without pieces, so that "
        "both times are those of the bounds alone.",
        _table(bench, _PROOFS, 4, 2048, verified=True),
        _growth("Under `mad`, 2,000 appointments in place of 200", small, large, 100, False),
        *[_NO_FILES] * (not bench.protocol.field),
    ]


def policies(bench: Bench) -> list[str]:
    """The field's problems: the policy"""
    yard, rows, ratios = yardstick_seconds(bench), [], list[list[float]]()
    for name in _known(bench) or _FAMILIES:
        instance = from_file(path) if (path := _file(bench, name)) else generated(**_FAMILIES[name], seed=101)
        record = bench.run(
            "field_policy", round(8 * yard, 1), instance=instance, time_limit=round(yard / 12, 1)
        )
        if "error" in record:
            rows.append((f"`{name}`", *[NONE] * 7, verdict(False)))
            continue
        times = record["microseconds"]
        ratios.append([times["lp"] / times.get(way, math.nan) for way in ("batch", "c")])
        rows.append(
            (
                f"`{name}`",
                seconds(record["policy"]),
                f"{record['pieces']:,}",
                figure(record["bytes"] / 1e6, " MB"),
                percent(record["right"]),
                figure(times["lp"], " µs"),
                *(figure(ratio, "×") for ratio in ratios[-1]),
                verdict(
                    record["right"] == 1
                    and record["bytes"] < 5e6
                    and record["policy"] <= max(record["solve"], yard / 25)
                ),
            )
        )
    batch, compiled = (statistics.median(own) for own in zip(*ratios)) if ratios else (math.nan,) * 2
    return [
        "Each solve is stopped at its first guarantee after F/12. Its policy is then given 1,000 fresh "
        "points. *Right* is "
        "the share that get a feasible reaction with the value of a direct solve, in Python and in C. The "
        "target "
        "is all of them, from a file under 5 MB that is built in the time of the solve or F/25.",
        table(
            (
                "problem",
                "built in",
                "pieces",
                "file",
                "right",
                "a warm re-solve",
                "a batch in Python",
                "C",
                "",
            ),
            rows,
        ),
        f"At the median, C is {figure(compiled)} times as fast as the re-solve, against a target of 3, and "
        "a batch "
        f"{figure(batch)} times, against 1: {verdict(compiled >= 3 and batch >= 1)}.",
    ]
