"""Solves point by point what has no plain stand-in, by Benders cuts from nature's replies to trials.

It works in the user's units, and every program is confirmed by arithmetic, so each bound comes as a proof.
"""

from __future__ import annotations

import math
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from dro_spec.arrays import Floats, Sparse
from dro_spec.certificate import ScenarioProof
from dro_spec.certificate.gap import allowed_gap, relative_gap
from dro_spec.checker.choices import Game
from dro_spec.checker.decision import check_decision
from dro_spec.checker.problem import Amount, CheckFailed, require
from dro_spec.core.deadline import Deadline
from dro_spec.core.stopping import Stopped, stoppable
from dro_spec.core.tolerances import BACKWARD, COST, LOOSE_GAP, RELAXED_GAP
from dro_spec.driver import refusals
from dro_spec.driver.routes.master import Master, Solved
from dro_spec.driver.routes.nature import Nature, Reply
from dro_spec.errors import InputError, ProofTooLong, SolverError
from dro_spec.methods.settings import Settings
from dro_spec.model import MatrixForm, Outcome, Round
from dro_spec.model.recession import recession
from dro_spec.solvers import Status

_EMPTY_SET = (
    "ambiguity: no distribution on the support meets all that is asked of it. "
    "Relax a constraint, or widen the support"
)
_STEP = 0.5  # of the way from the best trial to the master's: going all the way makes the trials swing


class Generation:
    def __init__(self, form: MatrixForm, settings: Settings, constant: float) -> None:
        self.game, self._settings, self._constant = Game(form), settings, constant
        self._nature = Nature(self.game, settings)
        self.master = Master(self.game, settings.backend, settings.deadline)
        self._relaxed = bool(form.integer.any())  # its integers, for now
        self._proof = Solved(Status.LIMIT, np.zeros(0))  # of the lower bound
        self.last = self._proof  # once solved, the master with any integers at the decision's values
        self._upper = Amount(math.inf)
        self._incumbent: Floats = np.zeros(0)
        self._centre: tuple[Reply, Floats] | None = None  # the trial that seems best
        self._rounds = 0

    @cached_property
    def _far_out(self) -> Nature:
        return Nature(Game(recession(self.game.form)), self._settings)

    def solve(self) -> tuple[Outcome, ScenarioProof]:
        """Raises InfeasibleError, UnboundedError, and InputError for an empty ambiguity set."""
        with suppress(ProofTooLong), stoppable() as token:
            while not self._closed(self._upper):
                self._round()
                self._rounds += 1
                bounds = min(self._proof.bound, self._upper.value), self._upper.value
                self._settings.on_round(
                    Round(self._rounds, self._settings.deadline.elapsed, *bounds, len(self.master), "points")
                )
        outcome, choices = self._conclusion()
        return replace(outcome, stopped_by=token.reason or "proof"), choices

    def _closed(self, cost: Amount, gap: float | None = None) -> bool:
        lower, gap = self._proof.bound, self._settings.gap if gap is None else gap
        if not math.isfinite(cost.value - lower):
            return False
        rounding = cost.doubt(BACKWARD) + self._proof.rounding
        return cost.value - lower <= max(allowed_gap(gap, lower, cost.value, self._constant), rounding)

    def _round(self) -> None:
        width, integers = len(self.game.cost), self.game.form.integer.any() and not self._relaxed
        if integers:
            left = self._upper.value - self._proof.bound
            solved = self.master.mixed(left / 10 if math.isfinite(left) else 0.0)
        else:
            solved = self.master.linear(dropping=True)
        if solved.status is Status.UNBOUNDED:
            self._follow(solved.values)
            return
        if solved.bound > self._proof.bound:
            self._proof = solved
        trial, progress = solved.values[:width], 0.0
        if self._centre and not integers:
            progress = self._try(self._centre[1] + _STEP * (trial - self._centre[1]), solved)
        if not progress or self._seems_within(RELAXED_GAP):
            progress += self._try(trial, solved)
        if self._relaxed:
            if not progress or self._seems_within(RELAXED_GAP):
                self._relaxed, self._centre = False, None
            return
        late = self._seems_within(LOOSE_GAP) or self._settings.deadline.used > 0.5
        due = self._seems_within(self._settings.gap / 2) or (late and self._upper.value == math.inf)
        if due and self._centre and not self._centre[0].proven:
            centre, self._centre = self._centre[1], None
            progress += self._try(centre, solved, prove=True)
        if not progress and not self._closed(self._upper):
            progress = self._try(trial, solved, prove=True)
            # The master's own gap shrinks with the one that is left.
            stalled = not progress and (not integers or self._upper.value - self._proof.bound >= left / 2)
            if stalled and not self._closed(self._upper):
                raise SolverError(
                    "no answer could be proven: the gap cannot be closed below "
                    f"{relative_gap(self._proof.bound, self._upper.value):.1e}"
                )

    def _seems_within(self, gap: float) -> bool:
        return self._centre is not None and self._closed(self._centre[0].cost, gap)

    def _try(self, trial: Floats, solved: Solved, prove: bool = False) -> float:
        """Returns by how much its cuts raise the master's solution."""
        first, reply = not self.master.is_priced, self._nature.reply(trial, prove)
        if reply.proven and reply.cost.value < self._upper.value and not self._relaxed:
            with suppress(CheckFailed):  # a step between two decisions may miss a row by rounding
                check_decision(self.game.form, self.game.split(trial)[0])
                self._upper, self._incumbent = reply.cost, trial if reply.trial is None else reply.trial
        if reply.choices and (self._centre is None or reply.cost.value < self._centre[0].cost.value):
            self._centre = reply, trial
        raised = self.master.add(reply, solved.values)
        if first and reply.choices:
            self._bound_the_threshold(reply)
            return math.inf
        return raised if raised > reply.cost.doubt(BACKWARD / 10) else 0.0

    def _bound_the_threshold(self, reply: Reply) -> None:
        """Any choice stays one with all of it in the tail, or none."""
        own = reply.choices[0]
        both = tuple(replace(own, in_tail=np.full(len(own.centres), flag)) for flag in (False, True))
        self.master.add(replace(reply, choices=both))

    def _follow(self, direction: Floats) -> None:
        """Nature's reply far out along it cuts it off, unless the problem is as unbounded as the master."""
        form, trial = self.game.form, direction[: len(self.game.cost)]
        for prove in (False, True):
            reply = self._far_out.reply(trial, prove)
            falls = reply.cost.value < -COST * (reply.cost.terms + np.abs(self.game.cost * trial).sum())
            if falls and reply.proven:
                break
            if self.master.add(reply, direction, 0.0) > 0 and not falls:
                return
        else:
            raise SolverError("no answer could be proven: the problem seems unbounded, but only by rounding")
        if not (form.c.any() or form.b.any() or form.b_xi.values.any() or form.offset.values.any()):
            raise InputError(_EMPTY_SET)
        # Having no decision, or no distribution, outranks having no best one.
        if Generation(form.with_costs_times(0.0), self._settings.silent, 0.0).solve()[0].status != "optimal":
            raise Stopped
        raise refusals.unbounded(form.first_stage, self.game.split(trial)[0], "first")

    def _conclusion(self) -> tuple[Outcome, ScenarioProof]:
        game, proof, upper = self.game, self._proof, self._upper
        closed, worst, decision, prices = self._closed(upper), None, None, self._incumbent[:0]
        require(
            proof.bound <= upper.value + upper.doubt(COST) + proof.rounding,
            "the lower bound passes the upper bound",
        )
        lower, self.last = min(proof.bound, upper.value), proof
        allowed = allowed_gap(self._settings.gap, lower, upper.value, self._constant) if closed else math.inf
        if upper.value - lower > allowed:
            lower = upper.value  # they differ by the rounding of terms that cancel
        if upper.value < math.inf:
            decision, prices = self._incumbent[: len(game.form.c)] + 0.0, self._incumbent[len(game.form.c) :]
            self.master.deadline = clock = Deadline(None if closed else 1.0)
            with nullcontext() if closed else suppress(Stopped, SolverError):
                self.last = self.master.linear(self._incumbent) if game.form.integer.any() else proof
                if found := self.master.worst_case(self.last):
                    game.check_admissible(found)
                    game.check_attained(decision, found, (lower, upper.value), self._settings.backend, clock)
                    worst = found
        sources = worst.sources if worst and worst.sources else Sparse.of((0, 0))
        outcome = Outcome(
            "optimal" if closed else "limit", lower, upper.value, decision, worst, len(self.last.cuts)
        )
        return outcome, ScenarioProof(proof.cuts, proof.rays, prices, sources, proof.multipliers)
