"""The sections on everything around a solve."""

from __future__ import annotations

import csv
import math
from pathlib import Path

from benchmarks.harness import Bench, Record
from benchmarks.markdown import NONE, bold, figure, score, seconds, table, verdict
from benchmarks.yardstick import yardstick_seconds

_SWEEP_SECONDS = 65


def _failure(*records: Record) -> list[str]:
    errors = [f"A run failed: {record['error']}" for record in records if "error" in record]
    return [*errors, score("to finish", False)] if errors else []


def evaluation(bench: Bench) -> list[str]:
    """Applying a policy"""
    record = bench.run("evaluation.measure", 180)
    if failure := _failure(record):
        return failure
    ways = {
        "batch": ("`policy.evaluate` on a batch", 50),
        "c": ("the C export, a point at a time", 100),
        "single": ("`policy.evaluate`, a point at a time", 3),
    }
    rows = [
        (
            "solving the second stage again, from the last basis",
            figure(record["microseconds"]["lp"], " µs"),
            NONE,
            NONE,
            NONE,
            "",
        )
    ]
    for name, (label, target) in ways.items():
        if speedup := record["speedup"].get(name):
            goal = f"{target}×", verdict(speedup >= target)
            each = figure(record["microseconds"][name], " µs")
            rows.append((label, each, figure(speedup, "×"), figure(record["break_even"][name]), *goal))
    streamed = record["eval"]
    return [
        "This table shows the time to find the best reaction to one outcome, for a relief problem with 8 "
        f"zones. Its policy has {record['pieces']} pieces and was built in "
        f"{seconds(record['policy_seconds'])}. The outcomes are drawn uniformly from the support.",
        table(("way", "time for one outcome", "speed-up", "break-even", "target", ""), rows, scores=3),
        f"`drospec eval` takes {seconds(streamed['seconds'])} and {figure(streamed['peak_mib'], ' MiB')} for "
        f"{streamed['rows']:,} rows.",
        score(
            "F/4 and 300 MiB",
            streamed["peak_mib"] <= 300 and streamed["seconds"] <= yardstick_seconds(bench) / 4,
        ),
    ]


def sweeps(bench: Bench) -> list[str]:
    """Sweeps"""
    reuse, idle = bench.run("sweep_reuse", 120), bench.run("throughput", 60, workers=2, count=2)
    count = math.ceil(_SWEEP_SECONDS / bench.run("throughput", 60, workers=1, count=9).get("each", 1.0))
    one, two = (bench.run("throughput", 180, workers=workers, count=count) for workers in (1, 2))
    if failure := _failure(reuse, one, two, idle):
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
                "20 radii: separate solves, or one sweep",
                reuse["separate"],
                reuse["sweep"],
                3,
            ),
            (
                f"{count} solves of {seconds(one['each'])}: one core, or two workers",
                one["seconds"],
                two["seconds"],
                1.7,
            ),
        )
    ]
    return [
        table(("work", "the first way", "the second way", "speed-up", "target", ""), rows, scores=2),
        "A sweep is quicker than separate solves because each solve starts from the cuts of the last. The "
        "second row uses the method `full-vertex`, which reuses nothing. Starting and stopping the workers "
        f"takes about {seconds(idle['seconds'] - one['each'])}, so a shorter sweep gains less.",
    ]


def smps(bench: Bench) -> list[str]:
    """Small stochastic programs"""
    if bench.protocol.smps is None:
        return ["Not measured: `--smps FOLDER` supplies them."]
    folder, rows = Path(bench.protocol.smps), []
    with open(folder / "index.csv", encoding="utf-8", newline="") as stream:
        entries = [entry for entry in csv.DictReader(stream) if entry["expected"] != "refuse"]
    for entry in entries:
        files = [str(folder / entry["name"] / entry[kind]) for kind in ("core", "time", "stoch")]
        record = bench.run("smps", bench.protocol.limit, files=files)
        start = (entry["name"], f"{int(entry['scenarios']):,}")
        if "error" in record:
            rows.append((*start, "refused" if "reason" in record else "**failed**", NONE, NONE, NONE))
            continue
        right = record["status"] == "optimal" and math.isclose(
            record["objective"], float(entry["expected"]), rel_tol=2e-6
        )
        plain = record.get("extensive", math.inf)
        met = right and record["solve"] <= 3 * plain + 1
        times = (
            bold(seconds(record["solve"]), record["solve"] > plain),
            seconds(plain),
        )
        rows.append((*start, *times, "yes" if right else "**no**", verdict(met)))
    return [
        "These are public test problems in the [SMPS format](smps.md), with a known distribution. At these "
        "sizes it is usually quicker to solve the extensive form, and **bold** marks where it was. A dash "
        "means that we did not write the extensive form for that kind of problem.",
        table(
            ("problem", "scenarios", "drospec", "extensive form", "known optimum", "3× plus 1 s"),
            rows,
            scores=2,
        ),
    ]
