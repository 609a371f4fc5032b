"""The relaxation over the choices that nature has made so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, unique_rows
from dro_spec.certificate import ScenarioCut
from dro_spec.checker.choices import Game
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import BACKWARD, CANCELLATION, NEGLIGIBLE
from dro_spec.driver.refusals import no_decision
from dro_spec.driver.routes.nature import Reply
from dro_spec.errors import InfeasibleError, SolverError
from dro_spec.kernels.precise.integer import MixedSolver
from dro_spec.kernels.precise.linear import solve_precisely
from dro_spec.kernels.precise.problem import LinearProblem
from dro_spec.model.ambiguity import Distribution
from dro_spec.model.wording import realisation, row_names
from dro_spec.solvers import Backend, Status

_MOST_LEVELS = 32
_FEW_CUTS, _PATIENCE = 200, 8  # among more, one that has had no multiplier for so many solves is dropped


@dataclass(eq=False)
class _Cut:
    choice: ScenarioCut
    level: int  # −1 for a ray
    row: Floats
    idle: int = 0


@dataclass(frozen=True, eq=False)
class Solved:
    status: Status
    values: Floats  # a trial and the levels; if unbounded, their direction
    bound: float = -math.inf
    cuts: tuple[ScenarioCut, ...] = ()  # those that prove it
    rays: tuple[ScenarioCut, ...] = ()
    # For a linear program: those of the first stage's rows, the cuts and the rays.
    multipliers: Floats = field(default_factory=lambda: np.zeros(0))
    rounding: float = 0.0  # of the bound, whose terms may cancel


class Master:
    def __init__(self, game: Game, backend: Backend, deadline: Deadline) -> None:
        self._game, self._backend, self.deadline = game, backend, deadline
        count = len(game.conditions.centres)
        self._groups = np.array_split(np.arange(count), min(count, _MOST_LEVELS))
        self._cuts: dict[tuple[int, bytes], _Cut] = {}
        self._bound = -math.inf

    def __len__(self) -> int:
        return len(self._cuts)

    def add(self, reply: Reply, values: Floats | None = None, constant: float = 1.0) -> float:
        """Returns by how much the cuts that are new raise the cost of a solution, or with `constant` zero of
        a direction; infinity if a ray cuts it off."""
        parts = [
            (_part(own, group), level) for own in reply.choices for level, group in enumerate(self._groups)
        ]
        parts += [(ray, -1) for ray in reply.rays]
        rows = (self._game.ray_rows if reply.rays else self._game.rows)([own for own, _ in parts])
        width, raised = len(self._game.cost), np.zeros(len(self._groups) + 1)
        for (choice, level), row in zip(parts, rows):
            if (key := (level, row.tobytes())) not in self._cuts:
                self._cuts[key] = _Cut(choice, level, row)
                if values is not None:
                    height = values[width + level] if level >= 0 else 0.0
                    excess = row @ np.append(constant, values[:width]) - height
                    raised[level] = max(raised[level], excess)
        return math.inf if raised[-1] > 0 else float(raised.sum())

    def _program(self) -> LinearProblem:
        cuts = self._cuts.values()
        rows = np.array([own.row for own in cuts]).reshape(len(cuts), 1 + len(self._game.cost))
        program = self._game.program(rows, np.array([own.level for own in cuts], int), len(self._groups))
        # Until a decision has had its reactions, any decision will do.
        return program if self.is_priced else replace(program, cost=0 * program.cost)

    @property
    def is_priced(self) -> bool:
        return any(own.level >= 0 for own in self._cuts.values())

    def linear(self, held: Floats | None = None, dropping: bool = False) -> Solved:
        """The integers are relaxed, or else those of the trial `held`. Raises InfeasibleError."""
        program, cuts, height = self._program(), list(self._cuts.values()), len(self._game.form.a)
        if held is not None:
            whole, values = self._game.integer(program), np.resize(held, len(program.cost))
            program = replace(
                program,
                lower=np.where(whole, values, program.lower),
                upper=np.where(whole, values, program.upper),
            )
        proof = solve_precisely(program, self._backend, self.deadline)
        if proof.status is Status.INFEASIBLE:
            raise self._refusal(proof.multipliers != 0)
        if proof.status is Status.UNBOUNDED or not self.is_priced:
            return Solved(proof.status, proof.values)
        bound, shares = float(program.dual_bound(proof.multipliers)[0]), proof.multipliers[height:]
        for cut, share in zip(cuts, shares):
            cut.idle = 0 if share > 0 or cut.level < 0 else cut.idle + 1
        if dropping and len(cuts) > _FEW_CUTS and bound > self._bound:
            self._cuts = {key: own for key, own in self._cuts.items() if own.idle < _PATIENCE}
        self._bound = bound
        used = sorted(np.flatnonzero(shares > 0), key=lambda place: cuts[place].level < 0)
        multipliers = np.append(proof.multipliers[:height], shares[used])
        return Solved(
            proof.status,
            proof.values,
            bound,
            *_by_kind([cuts[place] for place in used]),
            multipliers,
            _rounding(program, proof.values, height),
        )

    def mixed(self, gap: float) -> Solved:
        program = self._program()
        solver = MixedSolver(program, self._game.integer(program), self._backend, self.deadline, gap)
        solution = solver.solve().solution
        if solution.status is Status.INFEASIBLE:
            raise self._refusal(np.ones(len(program.row_lower), bool), ["the first stage's integers"])
        if solution.status is Status.UNBOUNDED:
            return self.linear()
        if solution.status is Status.LIMIT or solution.values is None:
            self.deadline.check()
            raise SolverError("an integer program could not be solved to the precision of its own terms")
        bound = solution.bound if self.is_priced else -math.inf
        return Solved(
            solution.status,
            solution.values,
            bound,
            *_by_kind(list(self._cuts.values())),
            rounding=_rounding(program, solution.values, len(self._game.form.a)),
        )

    def _refusal(self, used: np.ndarray, more: Sequence[str] = ()) -> InfeasibleError:
        form = self._game.form
        rays = [
            own.choice
            for own, flag in zip(self._cuts.values(), used[len(form.a) :])
            if flag and own.level < 0
        ]
        names = row_names(form.first_rows, np.flatnonzero(used[: len(form.a)]))
        names += [name for ray in rays for name in row_names(form.second_rows, ray.multipliers.columns)]
        where = [realisation(form.support.variables.names, ray.points[0]) for ray in rays]
        return no_decision([*names, *more, "the bounds of the variables"], where)

    def worst_case(self, solved: Solved) -> Distribution | None:
        """Heaviest point first."""
        if not len(shares := solved.multipliers[len(self._game.form.a) :]):
            return None
        centres, points = (
            np.concatenate([getattr(own, key) for own in solved.cuts]) for key in ("centres", "points")
        )
        masses = np.concatenate([own.masses * share for own, share in zip(solved.cuts, shares)])
        kept = masses > NEGLIGIBLE
        points, owner = unique_rows(points[kept])
        chances = np.bincount(owner, masses[kept]) / masses[kept].sum()
        order = np.argsort(-chances, kind="stable")
        shape = len(self._game.conditions.centres), len(points)
        sources = Sparse.of(shape, centres[kept], np.argsort(order)[owner], masses[kept] / masses[kept].sum())
        return Distribution(points[order], chances[order], sources)


def _rounding(program: LinearProblem, values: Floats, first_cut: int) -> float:
    sizes = abs(program.matrix) @ np.abs(values) + program.side_sizes
    tight = program.matrix @ values - program.row_lower <= BACKWARD * sizes
    return CANCELLATION * float((sizes * tight)[first_cut:].max(initial=0.0)) * _MOST_LEVELS


def _part(choice: ScenarioCut, group: Indices) -> ScenarioCut:
    return ScenarioCut(
        group,
        choice.points[group],
        choice.masses[group],
        choice.in_tail[group],
        choice.multipliers.take(group),
    )


def _by_kind(cuts: list[_Cut]) -> tuple[tuple[ScenarioCut, ...], tuple[ScenarioCut, ...]]:
    rays = tuple(own.choice for own in cuts if own.level < 0)
    return tuple(own.choice for own in cuts if own.level >= 0), rays
