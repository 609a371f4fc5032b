"""The section that sets drospec beside what a user would write by hand, on ordinary models."""

from __future__ import annotations

import math
import statistics

from benchmarks.comparison import Contest, contested, last_guarantee
from benchmarks.harness import Bench
from benchmarks.markdown import NONE, figure, percent, reached, score, seconds, table, verdict
from benchmarks.ordinary_problems import ordinary
from benchmarks.traces import GAP, Step, gap_of
from benchmarks.yardstick import yardstick_seconds

_SEED = 1
_PEERS = {"extensive": "extensive form", "comonotone": "extensive form", "ccg": "C&CG", "rsome": "RSOME"}
_WIDER_GAPS = {"surgery_15": 0.02, "disruption_15_30": 0.05}  # than the 1% that the others may leave


def _best_peer(contest: Contest) -> tuple[str, Step, float] | None:
    """The one with the narrowest gap, and of those the quickest; its last guarantee, and that gap."""
    found = []
    for key, record in contest.peers.items():
        if goal := last_guarantee(record):
            gap = gap_of(goal.lower if math.isfinite(goal.lower) else contest.best_lower, goal.upper)
            found.append((key, goal, gap if gap > GAP else 0.0))
    return min(found, key=lambda each: (each[2], each[1].seconds), default=None)


def _row(contest: Contest, limit: float) -> tuple[tuple[str, ...], bool]:
    """Also returns whether drospec kept up with the best peer."""
    peer, level = (NONE, NONE, NONE), math.isfinite(contest.first)
    if best := _best_peer(contest):
        (key, goal, gap), time = best, contest.matching[best[0]]
        level, shown = time <= 1.25 * goal.seconds + 1, seconds(time) if math.isfinite(time) else "never"
        peer = _PEERS[key], f"{percent(gap)} in {seconds(goal.seconds)}", shown if level else f"**{shown}**"
    gap = contest.ours.get("gap")
    close = gap is not None and gap <= _WIDER_GAPS.get(contest.name, 0.01)
    scores = verdict(level), verdict(contest.first <= limit / 5), verdict(close)
    return (f"`{contest.name}`", seconds(contest.first), reached(contest.ours), *peer, *scores), level


def plain_methods(bench: Bench) -> list[str]:
    """Times and gaps"""
    limit, every = round(yardstick_seconds(bench), 1), []
    for name, instance in ordinary(_SEED).items():
        first = bench.run("first_guarantee", limit, instance=instance, time_limit=limit)
        every.append(contested(bench, name, instance, first, list(_PEERS), limit))
    rows, level = zip(*(_row(contest, limit) for contest in every))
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
        f"Each tool was asked for a gap of 1e-4, and stopped after {seconds(limit)}. That is the time of "
        "[the yardstick](benchmarks.md#the-yardstick) in the same run. A *guarantee* is a decision with a "
        f"proven limit on its cost. drospec proves {proven} of the {len(every)} problems. On the "
        f"{len(leads)} integer models that the extensive form serves, it is {figure(lead)} times as fast as "
        "that, on the geometric mean.",
        "The column *drospec* has the time to the proof, or the gap that was left. The *best peer* is the "
        "one that ended with the narrowest gap, and a dash means that none gave a guarantee. *Matched in* "
        "is a separate run of drospec, stopped once its guarantee was as low and its gap as narrow. "
        f"**Bold** marks the {level.count(False)} where that took more than 1.25 times the peer's time, plus "
        "a second.",
        table((*header, "level with it", "a guarantee in F/5", "close after F"), rows, scores=3),
        score("three times as fast as the extensive form", lead >= 3),
        score("16 of every 23 proven", 23 * proven >= 16 * len(every)),
        "The models are drawn by `benchmarks/ordinary_problems.py`, and those down to `knapsack_40` have "
        "binary decisions. [Benchmarks](benchmarks.md#beside-the-peers) describes the peers. Under `mad`, "
        "the extensive form is given the worst case where a theorem supplies it.",
    ]
