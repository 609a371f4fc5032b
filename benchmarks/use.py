"""The sections of docs/benchmarks.md on everything around a solve."""

from __future__ import annotations

import csv
import math
from pathlib import Path

from benchmarks.harness import Bench, NotMeasured, Record
from benchmarks.markdown import NONE, figure, seconds, table, verdict
from benchmarks.speed import yardstick_seconds


def _failure(*records: Record) -> list[str]:
    return [
        f"A run failed, so its target is **missed**: {record['error']}"
        for record in records
        if "error" in record
    ]


def evaluation(bench: Bench) -> list[str]:
    """Evaluating a policy"""
    record = bench.run("evaluation", 180)
    if failure := _failure(record):
        return failure
    ways = {
        "batch": ("`policy.evaluate` on a batch", 50),
        "c": ("the C export, a point at a time", 100),
        "single": ("`policy.evaluate`, a point at a time", 3),
    }
    rows = [
        ("a warm re-solve of the recourse", figure(record["microseconds"]["lp"], " µs"), NONE, NONE, NONE, "")
    ]
    for name, (label, target) in ways.items():
        if speedup := record["speedup"].get(name):
            goal = (f"{target}×", verdict(speedup >= target)) if target else (NONE, "")
            each = figure(record["microseconds"][name], " µs")
            rows.append((label, each, figure(speedup, "×"), figure(record["break_even"][name]), *goal))
    streamed = record["eval"]
    return [
        f"On `{record['problem']}`, at points drawn uniformly from the support. EPG-V builds its "
        f"{record['pieces']} pieces in {seconds(record['policy_seconds'])}; the break-even count is the "
        "number of evaluations that saves as much.",
        table(("way", "a point", "speed-up", "break-even", "target", ""), rows),
        f"`drospec eval` takes {seconds(streamed['seconds'])} and {figure(streamed['peak_mib'], ' MiB')} for "
        f"{streamed['rows']:,} rows, against targets of F/4 and 300 MiB: "
        f"{verdict(streamed['peak_mib'] <= 300 and streamed['seconds'] <= yardstick_seconds(bench) / 4)}.",
    ]


def sweeps(bench: Bench) -> list[str]:
    """Sweeps"""
    count = 24
    reuse = bench.run("sweep_reuse", 120)
    one, two = (bench.run("throughput", 180, workers=workers, count=count) for workers in (1, 2))
    if failure := _failure(reuse, one, two):
        return failure
    rows = [
        (
            label,
            seconds(slow),
            seconds(fast),
            figure(slow / fast, "×"),
            f"{target:g}×",
            verdict(slow >= target * fast),
        )
        for label, slow, fast, target in (
            (
                "20 radii of `relief_large`: separate solves, then one sweep",
                reuse["separate"],
                reuse["sweep"],
                3,
            ),
            (
                f"{count} solves of {seconds(one['each'])}: in process, then on two workers",
                one["seconds"],
                two["seconds"],
                1.6,
            ),
        )
    ]
    return [
        table(("work", "before", "after", "speed-up", "target", ""), rows),
        "The second row solves `relief_daskin` by Full Vertex, which reuses nothing between rows. Its time "
        "includes starting and stopping the cluster.",
    ]


def smps(bench: Bench) -> list[str]:
    """SMPS problems"""
    if bench.protocol.smps is None:
        raise NotMeasured
    folder, rows = Path(bench.protocol.smps), []
    with open(folder / "index.csv", encoding="utf-8", newline="") as stream:
        entries = [entry for entry in csv.DictReader(stream) if entry["expected"] != "refuse"]
    for entry in entries:
        files = [str(folder / entry["name"] / entry[kind]) for kind in ("core", "time", "stoch")]
        record = bench.run("smps", bench.protocol.limit, files=files)
        start = (entry["name"], f"{int(entry['scenarios']):,}")
        if "error" in record:
            rows.append((*start, NONE, NONE, NONE, "refused" if "reason" in record else verdict(False)))
            continue
        right = record["status"] == "optimal" and math.isclose(
            record["objective"], float(entry["expected"]), rel_tol=2e-6
        )
        met = right and record["solve"] <= 3 * record["extensive"] + 1
        times = seconds(record["solve"]), seconds(record["extensive"])
        rows.append((*start, *times, "yes" if right else "**no**", verdict(met)))
    return [
        "Public two-stage problems after `drospec convert`. The target is three times what the default "
        "backend needs for the extensive form, plus a second.",
        table(("problem", "scenarios", "drospec", "extensive form", "known optimum", ""), rows),
    ]


def startup(bench: Bench) -> list[str]:
    """Starting up"""
    record = bench.run("start_up", 60)
    if failure := _failure(record):
        return failure
    unit = record["numpy"]
    rows = [
        (
            label,
            seconds(record[key]),
            figure(record[key] / unit, "×"),
            f"{most}×",
            verdict(record[key] <= most * unit),
        )
        for key, label, most in (
            ("help", "`drospec --help`", 2),
            ("solve", "`drospec solve relief_small.toml`", 6),
        )
    ]
    return [
        f'Whole processes, the median of nine, against `python -c "import numpy"` at {seconds(unit)}.',
        table(("command", "time", "ratio", "target", ""), rows),
    ]
