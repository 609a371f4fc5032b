"""The sections on the field's standard problems."""

from __future__ import annotations

import math
from fractions import Fraction

from benchmarks.field_problems import consistent, file_of, known_bounds, one_of_each, other_draws
from benchmarks.harness import Bench, Record
from benchmarks.instances import from_file, generated
from benchmarks.markdown import (
    NONE,
    Scored,
    figure,
    gap_label,
    median,
    percent,
    reached,
    score,
    seconds,
    share_of_yardstick,
    table,
    verdict,
)
from benchmarks.yardstick import yardstick_seconds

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


def _verification(record: Record) -> str:
    return seconds(record.get("verify")) if record.get("verified", True) else "**failed**"


def _table(
    bench: Bench, targets: tuple[Target, ...], patience: float, memory: float, verified: bool = False
) -> str:
    """A run has `patience` times its allowance as its time limit."""
    yard, known, rows = yardstick_seconds(bench), known_bounds(bench), []
    for name, gap, multiple in targets:
        allowed, path = float(Fraction(multiple)) * yard, file_of(bench, name)
        limit = round(max(allowed, min(patience * allowed, yard)), 1)
        instances = ([from_file(path)] if path else []) + other_draws(bench, name)
        records = [
            bench.run(
                "solve", 2 * limit, instance=each, time_limit=limit, gap=gap, verified=verified and not place
            )
            for place, each in enumerate(instances)
        ]
        if records:
            peak = max(record.get("peak", math.inf) for record in records)
            met = all(record.get("status") == "optimal" and record["solve"] <= allowed for record in records)
            times = [reached(record | {"policy": 0.0}) for record in records]
            rows.append(
                (
                    f"`{name}`",
                    gap_label(gap),
                    times[0] if path else NONE,
                    ", ".join(times[bool(path) :]) or NONE,
                    _verification(records[0]) if verified else seconds(limit),
                    figure(peak, " MiB"),
                    consistent(records[0], known.get(name)),
                    f"{share_of_yardstick(float(Fraction(multiple)))} = {seconds(allowed)}",
                    verdict(met and peak <= memory),
                )
            )
    header = "problem", "gap", "the file", "other draws", "`verify`" if verified else "time limit", "peak"
    return table((*header, "consistent", "target", ""), rows, scores=3)


def first_guarantees(bench: Bench) -> dict[str, tuple[Record, float]]:
    """Each run, and the time that it was allowed."""
    found = {}
    for name, instance in one_of_each(bench).items():
        allowed = round(yardstick_seconds(bench) / (1 if name.startswith("commitment") else 4), 1)
        found[name] = bench.run("first_guarantee", allowed, instance=instance, time_limit=allowed), allowed
    return found


def _first_guarantees(bench: Bench) -> str:
    rows = []
    for name, (record, allowed) in first_guarantees(bench).items():
        time = math.inf if record.get("gap") is None else record["solve"]
        agreement = consistent(record, known_bounds(bench).get(name))
        rows.append(
            (
                f"`{name}`",
                seconds(time),
                percent(record.get("gap")),
                agreement,
                seconds(allowed),
                verdict(time <= allowed),
            )
        )
    return Scored(table(("problem", "first guarantee", "its gap", "consistent", "target", ""), rows))


def _growth(subject: str, small: Record, large: Record, most: float, memory: bool) -> list[str]:
    target = f"at most {most:g} times"
    if any(record.get("status") != "optimal" for record in (small, large)):
        return [f"{subject} did not finish.", score(target, False)]
    time, peak = (large[key] / small[key] for key in ("solve", "peak"))
    return [
        f"{subject} took {seconds(large['solve'])} against {seconds(small['solve'])}: {figure(time)} times "
        f"the time and {figure(peak)} times the memory.",
        score(target, max(time, peak * memory) <= most),
    ]


def structure(bench: Bench) -> list[str]:
    """Proofs from structure"""
    limit = round(4 * yardstick_seconds(bench), 1)
    small, large = (bench.solve(generated("appointments", size=size, seed=0), limit) for size in (200, 2000))
    return [
        "Times to a proof for the problems that have [a structure](oracles.md). Other draws come from "
        "`benchmarks/families.py`. `verify` is timed on the first draw, for the bounds alone.",
        _table(bench, _PROOFS, 4, 2048, verified=True),
        *_growth("Under `mad`, 2,000 appointments in place of 200", small, large, 100, False),
        *[_NO_FILES] * (not bench.protocol.field),
    ]


def guarantees(bench: Bench) -> list[str]:
    """Guarantees short of a proof"""
    paragraphs = [
        "Times to a wider `--gap`, or the gap that was left at the time limit. For the public stochastic "
        "programs, the other draws are fresh samples.",
        _table(bench, _GUARANTEES, 1, 4096),
        _first_guarantees(bench),
    ]
    if not (path := file_of(bench, "20term_1000")):
        return [*paragraphs, _NO_FILES]
    limit = round(8 * yardstick_seconds(bench), 1)
    small, large = (bench.solve(from_file(path, (count, 0)), limit, gap=1e-4) for count in (1000, 10_000))
    return [
        *paragraphs,
        *_growth("Ten times the samples of `20term_1000`, at a gap of 1e-4,", small, large, 15, True),
    ]


def policies(bench: Bench) -> list[str]:
    """Policies of large problems"""
    yard, rows, ratios = yardstick_seconds(bench), [], list[list[float]]()
    sizes: list[float] = []
    for name, instance in one_of_each(bench).items():
        record = bench.run(
            "field_policy", round(8 * yard, 1), instance=instance, time_limit=round(yard / 12, 1)
        )
        if "error" in record:
            rows.append((f"`{name}`", *[NONE] * 8, verdict(False)))
            continue
        times, quick = record["microseconds"], record["policy"] <= max(record["solve"], yard / 25)
        ratios.append([times["lp"] / times.get(way, math.nan) for way in ("batch", "c")])
        sizes.append(record["bytes"] / 1e6)
        rows.append(
            (
                f"`{name}`",
                seconds(record["solve"]),
                seconds(record["policy"]),
                figure(sizes[-1], " MB"),
                percent(record["right"]),
                figure(times["lp"], " µs"),
                *(figure(ratio, "×") for ratio in ratios[-1]),
                f"{record['pieces']:,}",
                verdict(record["right"] == 1 and record["bytes"] < 5e6 and quick),
            )
        )
    batch, compiled = (median(own[way] for own in ratios) or math.nan for way in range(2))
    header = (
        "problem",
        "solved in",
        "built in",
        "file",
        "right",
        "a warm re-solve",
        "a batch in Python",
        "C",
        "pieces",
    )
    return [
        f"The policies of {len(rows)} large problems from the literature hold few pieces, and find most "
        f"reactions by the simplex method. At the median, the C export is {figure(compiled)} times as fast "
        f"as solving again from the last basis, and a batch in Python is {figure(batch)} times as fast. The "
        f"largest file has {figure(max(sizes, default=None), ' MB')}.",
        Scored(table((*header, "all right, under 5 MB, in the solve's time or F/25"), rows)),
        score("3 times in C, and once in a batch", compiled >= 3 and batch >= 1),
    ]
