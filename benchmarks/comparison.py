"""Runs of drospec and its peers on the same problems, and the targets on the field's standard ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from benchmarks.field import first_guarantees
from benchmarks.field_problems import one_of_each
from benchmarks.harness import Bench, Record
from benchmarks.markdown import NONE, bold, percent, reached, score, seconds, table
from benchmarks.peers import PEERS
from benchmarks.traces import GAP, Step, gap_of, matches, steps


@dataclass(frozen=True)
class Contest:
    """On one problem."""

    name: str
    ours: Record
    first: float  # the time of our first guarantee
    peers: dict[str, Record]
    matching: dict[str, float]  # the time in which we have a guarantee as good as each peer's last

    @property
    def best_lower(self) -> float:
        return max(
            (step.lower for record in (self.ours, *self.peers.values()) for step in steps(record)),
            default=-math.inf,
        )

    def gap_of(self, goal: Step) -> float:
        """That of a peer's guarantee. One without a lower bound gets the best that any tool found."""
        gap = gap_of(goal.lower if math.isfinite(goal.lower) else self.best_lower, goal.upper)
        return gap if gap > GAP else 0.0

    @property
    def guarantees(self) -> list[tuple[str, Step]]:
        """The last of each peer that has one."""
        return [(key, goal) for key, record in self.peers.items() if (goal := last_guarantee(record))]

    @property
    def best_peer(self) -> tuple[str, Step] | None:
        """The one with the narrowest gap, and of those the quickest, with its last guarantee."""
        return min(self.guarantees, key=lambda each: (self.gap_of(each[1]), each[1].seconds), default=None)


def last_guarantee(record: Record) -> Step | None:
    return next((step for step in reversed(steps(record)) if math.isfinite(step.upper)), None)


def _time(record: Record) -> float:
    return math.inf if record.get("gap") is None else record["solve"]


def contested(
    bench: Bench, name: str, instance: Record, first: Record, keys: Sequence[str], limit: float
) -> Contest:
    """Against those of the named peers that take the problem's kind of ambiguity."""
    ours = bench.solve(instance, limit, gap=GAP, traced=True)
    serving = [key for key in keys if ours.get("kind") in PEERS[key].kinds]
    peers = {key: bench.run("peer", limit, name=key, instance=instance, time_limit=limit) for key in serving}
    matching = dict.fromkeys(peers, _time(first))
    for key, record in peers.items():
        if goal := last_guarantee(record):
            again = bench.run("matching", limit, instance=instance, time_limit=limit, goal=list(goal))
            matching[key] = (
                _time(again) if any(matches(step, goal) for step in steps(again)[-1:]) else math.inf
            )
    return Contest(name, ours, _time(first), peers, matching)


def contests(bench: Bench) -> list[Contest]:
    firsts, keys = first_guarantees(bench), ("rsome", "ccg", "extensive", "lshaped")
    return [
        contested(bench, name, instance, firsts[name][0], keys, bench.protocol.peer_limit)
        for name, instance in one_of_each(bench).items()
    ]


def _peer_cells(contest: Contest, key: str, limit: float) -> tuple[str, str, bool]:
    """What the peer has, when drospec has as much, and whether that is within half of the peer's time."""
    record, time = contest.peers[key], contest.matching[key]
    if (goal := last_guarantee(record)) is None:
        failure = record.get("reason") or record.get("error")
        has = "out of memory" if "memory" in str(failure).lower() else "failed" if failure else "none"
        allowed = limit
    else:
        has, allowed = f"{percent(contest.gap_of(goal))} in {seconds(goal.seconds)}", goal.seconds
    shown = seconds(time) if math.isfinite(time) else "never"
    return has, bold(shown, time > allowed / 2), time <= allowed / 2


def peers(bench: Bench) -> list[str]:
    """The standard problems beside the peers"""
    limit, every, tables, ahead = bench.protocol.peer_limit, contests(bench), [], []
    for keys, titles in (
        (("rsome", "ccg"), ("RSOME", "C&CG")),
        (("extensive", "lshaped"), ("extensive form", "mpi-sppy")),
    ):
        rows = []
        for contest in (each for each in every if keys[0] in each.peers):
            cells = [_peer_cells(contest, key, limit) for key in keys]
            ahead += [cell[2] for cell in cells]
            own = seconds(contest.first) if math.isfinite(contest.first) else NONE, reached(contest.ours)
            rows.append((f"`{contest.name}`", *own, *(text for cell in cells for text in cell[:2])))
        header = (
            "problem",
            "first guarantee",
            "drospec",
            *(text for title in titles for text in (title, "matched in")),
        )
        tables += [table(header, rows)] * bool(rows)
    return [
        f"Each tool was stopped after {seconds(limit)}. In {sum(ahead)} of the {len(ahead)} pairings, "
        "drospec has a guarantee as good as the peer's within half of the peer's time. **Bold** marks the "
        "others.",
        *tables,
        score("every pairing", bool(ahead) and all(ahead)),
    ]
