"""Dual dynamic programming with a deterministic upper bound.

A forward pass follows the outcomes at which the two bounds differ most. A backward pass then makes a cut
and a point at each state that was visited.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from dro_spec.arrays import TINY, Floats, cancelled, unique_rows, with_one
from dro_spec.core.logs import logger
from dro_spec.core.tolerances import CUT_GAIN, ROUNDING
from dro_spec.core.tuning import periods as tuning
from dro_spec.errors import ignoring_solver_errors
from dro_spec.kernels.precise.linear import PreciseSolver
from dro_spec.methods.periods.bounds import Bounds
from dro_spec.model.periods.approximation import Approximation, FirstStep
from dro_spec.model.periods.cost_to_go import CostToGo, Examined, outer_program
from dro_spec.model.periods.mean_states import add_mean_state_cuts, mean_state_entries
from dro_spec.model.periods.tree import Tree

log = logger(__name__)


@dataclass(frozen=True, eq=False)
class Visits:
    """States, each with the share of the gap that is thought to lie behind it."""

    states: Floats
    shares: Floats


@dataclass(eq=False)
class _Account:
    """The work and the gain of one kind of pass."""

    states: int = 0
    total_work: float = 0.0
    # Of the last one.
    work: float = 0.0
    seconds: float = 0.0
    rate: float = math.inf  # at which it moved its bound, for its work

    def note(self, states: int, gain: float, work: float, seconds: float) -> None:
        self.states += states
        self.total_work += work
        self.work, self.seconds = work, seconds
        self.rate = gain / max(work, TINY) if gain >= 0 else 0.0


class DynamicProgramming:
    def __init__(self, approximation: Approximation, bounds: Bounds, lower_only: bool = False) -> None:
        """With `lower_only` it makes no points, and gives up once the lower bound has long been stalled."""
        self.approximation, self.bounds, self._lower_only = approximation, bounds, lower_only
        self.best_lower: FirstStep | None = None
        self.best_upper: FirstStep | None = None
        self.gave_up = False
        self._states_at_stall = 0
        self._random = np.random.default_rng(0)
        self._steps = [own for part in approximation.parts for own in part]
        # For each step: how much each outcome has mattered of late, and the states without an upper bound.
        self._interest = {own: own.outcomes.typical for own in self._steps}
        self._waiting: dict[CostToGo, Floats] = {own: np.zeros((0, 1 + own.step.size)) for own in self._steps}
        self._recent = dict(self._waiting)  # the states of the last passes
        self._full, self._lower = _Account(), _Account()
        self._idle, self._has_mean_cuts = 0, False
        self._candidate: FirstStep | None = None

    def _start(self) -> None:
        """The first states are those of plans that foresee a path. Cuts alone would lead far astray."""
        approximation = self.approximation
        approximation.start()
        paths, values = map(with_one, self._plans(tuning.FIRST_PLANS))
        for chain, part in zip(approximation.chains, approximation.parts):
            for own, state in reversed(list(zip(part, chain.states))):
                if not self._lower_only:
                    own.add_directions()
                states = unique_rows(with_one(state.between(paths, values)))[0]
                self._backward(own, states, len(states), not self._lower_only)
                if len(states):
                    for found in own.examine(_beyond(states), upper=False):
                        own.add_cuts(found)

    def drawn_paths(self, count: int) -> Floats:
        """At most `count` random paths, made of the steps' outcomes."""
        paths = np.tile(self.approximation.some_path, (count, 1))
        for own in self._steps:
            paths[:, own.period.values] = own.outcomes.points[self._drawn(own.outcomes.typical, count)]
        return unique_rows(paths)[0]

    def _plans(self, count: int) -> tuple[Floats, Floats]:
        """Paths that are drawn from the outcomes, and the best values of all variables for each."""
        timeline, solver = self.approximation.timeline, self.approximation.solver
        paths, plans, linear = self.drawn_paths(count), [], None
        for path in paths:
            tree = Tree(timeline, path[None])
            program = tree.constraints.with_cost(tree.costs[0].row(0))
            if linear is None or timeline.has_random_matrix:
                linear = PreciseSolver(program, solver.backend, solver.deadline)
            batch = replace(
                program, row_lower=program.row_lower[None], row_upper=program.row_upper[None], sizes=None
            )
            solved, values, _ = linear.unconfirmed(batch, False)
            plans.append(np.where(solved[0], values[0, tree.columns[0]], np.nan))
        kept = ~np.isnan(plans).any(axis=1)
        return paths[kept], np.array(plans)[kept]

    def round(self) -> None:
        """One forward and one backward pass. Raises NoDecision, NoOptimum and Stopped.

        A full pass also works out every point afresh, since its value rests on those of the next step. So it
        must bring many new states to pay. Passes for the lower bound alone fill the time in between.
        """
        if not self._steps or not self._steps[-1].cuts:
            self._start()
        bounds, deadline = self.bounds, self.bounds.settings.deadline
        candidate = self._candidate or self._first_step()
        batch = self._full_batch()
        lower, upper, work, seconds = bounds.lower, bounds.upper, deadline.work, deadline.elapsed
        is_full = batch > 0 and not self._lower_only and not self._wants_lower_pass()
        account, gains = self._full if is_full else self._lower, 0
        batch = batch if is_full else self._least_batch + int(tuning.LOWER_GROWTH * account.states)
        for part, state in zip(self.approximation.parts, candidate.states):
            visited = [self._steadied(part[0], Visits(state[None] + 0.0, np.ones(1)), batch)]
            for own, later in pairwise(part):
                visited.append(self._steadied(later, self._forward(own, visited[-1], batch, is_full), batch))
            for own, visits in zip(reversed(part), reversed(visited)):
                gains += self._backward(own, visits.states, batch, is_full)
                bounds.report_if_due("improving the bounds period by period")
        self._candidate = self._first_step()
        if bounds.lower == -math.inf and not (gains and self._full.states):
            self._look_for_endless_gain()
        if is_full:
            self._idle = 0 if gains else self._idle + 1
            self.gave_up = (
                self._idle >= tuning.IDLE_PASSES
                or max(len(own.points) for own in self._steps) > tuning.MOST_STATES
            )
            self._take_upper(candidate)
        gain = upper - bounds.upper if is_full else bounds.lower - lower
        if self._lower_only:
            self._watch_lower_bound(gain, gains)
        account.note(batch, gain, deadline.work - work, deadline.elapsed - seconds)
        bounds.report("periods", sum(len(own.cuts) for own in self._steps))

    @property
    def is_stalled(self) -> bool:
        return self._lower_only and self._idle >= 2 * tuning.IDLE_PASSES + len(self._steps)

    def _watch_lower_bound(self, gain: float, cuts: int) -> None:
        """A stall need not be the end: new cuts show in the bound only once they pass the mean states'."""
        bounds, states = self.bounds, self._lower.states
        has_moved = gain > tuning.STALLED * min(bounds.upper - bounds.lower, abs(bounds.lower))
        self._idle = 0 if has_moved else self._idle + 1
        if not self.is_stalled:
            self._states_at_stall = states
        self.gave_up = self.is_stalled and (not cuts or states > tuning.STALL_GROWTH * self._states_at_stall)

    def add_mean_state_cuts(self) -> bool:
        """For a state that has too many entries for passes alone. Returns whether they were due."""
        if self._candidate is None or self._has_mean_cuts:
            return False
        work = tuning.LARGE_ENTRY_WORK * mean_state_entries(self.approximation)
        if not self._lower_only and self.bounds.settings.deadline.work < min(work, tuning.RULES_AFTER):
            return False
        self._has_mean_cuts = True
        log.info("Bounding by the mean state of each step, because passes alone are slow.")
        with ignoring_solver_errors():
            add_mean_state_cuts(self.approximation)
        self._candidate = self._first_step()
        self.bounds.report("mean states", sum(len(own.cuts) for own in self._steps))
        return True

    def _look_for_endless_gain(self) -> None:
        """Raises NoOptimum if the directions that are known lower the cost without limit."""
        for own in self._steps:
            for found in own.examine(np.zeros((1, 1 + own.step.size)), lower=False, thorough=True):
                own.values(found)

    def _take_upper(self, candidate: FirstStep) -> None:
        bounds, approximation = self.bounds, self.approximation
        found = approximation.upper(approximation.integers(candidate.values))
        if found and found.cost < bounds.upper:
            self.best_upper, bounds.upper, bounds.size, bounds.start = (
                found,
                found.cost,
                found.size,
                found.values,
            )

    def _first_step(self) -> FirstStep:
        found = self.approximation.lower(gap=self.bounds.allowance / 4)
        if found.cost > self.bounds.lower:
            self.best_lower, self.bounds.lower, self.bounds.multipliers = found, found.cost, found.multipliers
        return found

    @property
    def _least_batch(self) -> int:
        """So many states take as much work as setting up their program."""
        most = max(len(own.outcomes.points) for own in self._steps)
        return math.ceil(tuning.PROGRAM_WORK / most / self.approximation.solver.least_work)

    def _full_batch(self) -> int:
        """How many new states a full pass visits at each step. It gains nothing unless it ends in time."""
        held = int(np.mean([len(own.points) for own in self._steps]))
        batch, full = self._least_batch + int(tuning.FULL_GROWTH * held), self._full
        if math.isinf(remaining := self.bounds.settings.deadline.remaining) or not full.seconds:
            return batch
        if remaining > 3 * full.seconds:
            return batch
        return batch // 2 if remaining > 1.8 * full.seconds else 0

    def _wants_lower_pass(self) -> bool:
        full, lower = self._full, self._lower
        if self._idle or full.work < tuning.LONG_PASS * len(self._steps):
            return False
        share = tuning.LOWER_SHARES[lower.rate > full.rate]
        return lower.total_work < share * (full.total_work + full.work)

    def _forward(self, own: CostToGo, visits: Visits, batch: int, is_full: bool) -> Visits:
        if not len(visits.states):
            return Visits(np.zeros((0, 1 + own.step.next_size)), np.zeros(0))
        program, outcomes = outer_program(own.step, own.following), own.outcomes
        is_long = program.work * len(outcomes.points) > tuning.FULL_FORWARD_WORK and not self._idle
        if outcomes.is_fixed and outcomes.complete and (is_long or not is_full):
            chances = self._interest[own] if is_full or outcomes.risk else outcomes.typical
            states = visits.states[self._drawn(visits.shares, batch)]
            points = outcomes.points[self._drawn(chances, batch)]
            return self._chosen(own.solve([program], states, points)[0].next_states, np.ones(batch), batch)
        shares = dict(zip(map(np.ndarray.tobytes, visits.states), visits.shares))
        reached, priorities = [], []
        for examined in own.examine(visits.states, upper=is_full):
            assert examined.lower is not None
            weights = np.array([shares[state.tobytes()] for state in examined.states])
            reached.append(examined.lower.next_states[examined.pairs.ravel()])
            priorities.append((weights[:, None] * _priorities(examined)).ravel())
        return self._chosen(np.vstack(reached), np.concatenate(priorities), batch)

    def _steadied(self, own: CostToGo, visits: Visits, batch: int) -> Visits:
        """Also visits states on the way to any that is far from the recent ones.

        Where there are few cuts they lead far astray. One pass then tries all distances, at all steps.
        """
        states, shares, recent = visits.states, visits.shares, self._recent[own]
        if not len(recent) or not len(states) or self._idle:
            return visits
        low, centre, high = np.sort(recent, axis=0)[(np.array([0.2, 0.5, 0.8]) * len(recent)).astype(int)]
        # By its own size, an entry that has been zero so far would shrink at each step, down to rounding.
        size = np.abs(centre[1:]).max(initial=0.0)
        reach = tuning.NEAR_SPREADS * (high - low) + tuning.NEAR_SHARE * size + TINY
        distances = np.minimum((np.abs(states - centre) / reach).max(axis=1), tuning.FARTHEST) * states[:, 0]
        if not (far := shares * (distances > 1)).any():
            return visits
        count = math.ceil(far.sum() * batch)
        chosen = self._drawn(far, count)
        powers = self._random.uniform(0, 1.2, (count, 1))
        nearer = centre + (states[chosen] - centre) / distances[chosen, None] ** powers
        priorities = np.append(
            shares - far * (1 - tuning.FAR_SHARE), np.full(count, far.sum() * (1 - tuning.FAR_SHARE) / count)
        )
        return self._chosen(np.vstack([states, nearer]), priorities, batch + 1)

    def _drawn(self, weights: Floats, count: int) -> np.ndarray:
        """By systematic sampling, which spreads the draws more evenly than chance does."""
        edges = np.cumsum(weights) / weights.sum()
        places = np.searchsorted(edges, (np.arange(count) + self._random.random()) / count)
        return self._random.permutation(np.minimum(places, len(weights) - 1))

    def _chosen(self, states: Floats, priorities: Floats, batch: int) -> Visits:
        kept = (priorities > 0) & states.any(axis=1)
        states, owner = unique_rows(states[kept])
        priorities = np.bincount(owner, priorities[kept], len(states)) + 0.0
        keys = priorities / self._random.exponential(size=len(states))
        order = np.argsort(-keys)
        threshold = keys[order[batch]] if len(order) > batch else 0.0
        shares = np.maximum(priorities[order[:batch]], threshold)
        return Visits(states[order[:batch]] + 0.0, shares / max(shares.sum(), TINY))

    def _backward(self, own: CostToGo, states: Floats, batch: int, is_full: bool) -> int:
        """Returns how many cuts and points it adds."""
        # An entry that is zero but for rounding would ask for more digits than a solver has.
        largest = np.abs(np.vstack([states, self._recent[own]])[:, 1:]).max(initial=0.0)
        states = np.hstack([states[:, :1], cancelled(states[:, 1:], largest, ROUNDING)]) + 0.0
        own.drop_idle(own.visits / 2 - batch)
        own.visits += len(states)
        recent = np.vstack([states[states[:, 0] > 0], self._recent[own]])
        self._recent[own] = recent[: 2 * len(states) + tuning.FIRST_PLANS]
        found = own.examine(states, upper=is_full) if len(states) else []
        gains = sum(map(own.add_cuts, found))
        if found and own.outcomes.complete and (is_full or own.outcomes.risk):
            self._interest[own] = (
                self._interest[own] + _priorities(found[0]).mean(axis=0) + own.outcomes.typical / 4
            ) / 2.25
        if not is_full:
            return gains
        gains += own.add_points(point for examined in found for point in own.values(examined))
        fresh = {state.tobytes() for state in states}
        older = [*(point.state for point in own.points if point.state[0] and own.later), *self._waiting[own]]
        if older := [state for state in older if state.tobytes() not in fresh]:
            found = own.examine(np.array(older), lower=False)
            gains += own.add_points(point for examined in found for point in own.values(examined))
        known = {point.state.tobytes() for point in own.points}
        tried = unique_rows(np.vstack([states, self._waiting[own]]))[0]
        self._waiting[own] = tried[[state.tobytes() not in known for state in tried]][: 2 * batch]
        return gains


def _priorities(found: Examined) -> Floats:
    """For each state, how its gap divides among the outcomes. Outcomes without a bound come first."""
    assert found.lower is not None
    lower, typical = found.lower.costs[found.pairs], found.outcomes.typical
    upper = np.full(lower.shape, np.inf) if found.upper is None else found.upper.costs[found.pairs]
    weights = np.mean(
        [
            [typical if own is None else own.weights for own in worst]
            for worst in (found.lower_worst, found.upper_worst)
        ],
        axis=0,
    )
    with np.errstate(invalid="ignore"):
        gaps = np.where(lower == np.inf, 0.0, upper - lower)
    gaps[~(gaps > CUT_GAIN * found.lower.sizes[found.pairs])] = 0
    unknown = np.isinf(gaps)
    priorities = np.where(
        unknown.any(axis=1, keepdims=True),
        unknown * (weights + (found.upper is not None) / len(typical)),
        weights * np.where(unknown, 0.0, gaps),
    )
    return np.asarray(priorities / np.maximum(priorities.sum(axis=1, keepdims=True), TINY))


def _beyond(states: Floats) -> Floats:
    """States further and further out on both sides of these. Without cuts, they would seem cheap."""
    centre = np.median(states, axis=0)
    steps, reach = states - centre, np.ptp(states, axis=0)
    farthest = steps[(np.abs(steps) / (reach + TINY)).sum(axis=1).argmax()]
    return unique_rows(
        centre + np.outer(np.outer(tuning.FIRST_REACHES, [1, -1]), np.copysign(reach, farthest))
    )[0]
