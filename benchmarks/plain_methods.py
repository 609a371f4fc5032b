"""The section that sets drospec beside what a user would write by hand, on ordinary models."""

from __future__ import annotations

import math
import statistics

from benchmarks.comparison import Contest, contested, last_guarantee
from benchmarks.harness import Bench
from benchmarks.markdown import NONE, bold, figure, percent, reached, score, seconds, table, verdict
from benchmarks.ordinary_problems import ordinary
from benchmarks.yardstick import yardstick_seconds

_SEED = 1
_PEERS = "extensive", "comonotone", "ccg", "rsome"
_WIDER_GAPS = {"surgery_15": 0.02, "disruption_15_30": 0.05}  # than the 1% that the others may leave


def _row(contest: Contest, yardstick: float) -> tuple[tuple[str, ...], bool]:
    """Also returns whether drospec kept up with the best peer."""
    peer, level = (NONE, NONE, NONE), math.isfinite(contest.first)
    if best := contest.best_peer:
        (key, goal), time = best, contest.matching[best[0]]
        level, shown = time <= 1.25 * goal.seconds + 1, seconds(time) if math.isfinite(time) else "never"
        peer = key, f"{percent(contest.gap_of(goal))} in {seconds(goal.seconds)}", bold(shown, not level)
    gap = contest.ours.get("gap")
    close = gap is not None and gap <= _WIDER_GAPS.get(contest.name, 0.01)
    scores = verdict(level), verdict(contest.first <= yardstick / 5), verdict(close)
    return (f"`{contest.name}`", seconds(contest.first), reached(contest.ours), *peer, *scores), level


def ordinary_contests(bench: Bench) -> list[Contest]:
    limit, every = bench.protocol.peer_limit, []
    for name, instance in ordinary(_SEED).items():
        first = bench.run("first_guarantee", limit, instance=instance, time_limit=limit)
        every.append(contested(bench, name, instance, first, _PEERS, limit))
    return every


def plain_methods(bench: Bench) -> list[str]:
    """Ordinary models beside the plain methods"""
    limit, every = bench.protocol.peer_limit, ordinary_contests(bench)
    rows, level = zip(*(_row(contest, yardstick_seconds(bench)) for contest in every))
    leads = [
        goal.seconds / min(contest.matching[key], 2 * limit)
        for contest in every
        for key in ("extensive", "comonotone")
        if contest.ours.get("integers") and (goal := last_guarantee(contest.peers.get(key, {})))
    ]
    lead = statistics.geometric_mean(leads) if leads else math.nan
    proven = sum(contest.ours.get("status") == "optimal" for contest in every)
    header = "problem", "first guarantee", "drospec", "best peer", "its gap", "matched in"
    return [
        f"Each tool was stopped after {seconds(limit)}. drospec proves {proven} of the {len(every)} "
        f"problems. On the {len(leads)} integer models that the extensive form serves, it is {figure(lead)} "
        f"times as fast as that, on the geometric mean. **Bold** marks the {level.count(False)} where "
        "matching the best peer took more than 1.25 times the peer's time, plus a second.",
        table((*header, "level with it", "a guarantee in F/5", "close at the end"), rows, scores=3),
        score("three times as fast as the extensive form", lead >= 3),
        score("16 of every 23 proven", 23 * proven >= 16 * len(every)),
    ]
