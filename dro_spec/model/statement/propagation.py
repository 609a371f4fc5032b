"""Bound propagation, and a search for points that attain its bounds. Both treat all variables at once."""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices, Sparse, cancelled
from dro_spec.core.deadline import Deadline
from dro_spec.core.tolerances import CANCELLATION, POINT_INSIDE
from dro_spec.core.tuning import model as tuning
from dro_spec.solvers.diagnosis import System


class Propagation:
    """Bounds are stored in two rows: the lower bounds of the variables, and those of their negatives."""

    def __init__(self, system: System) -> None:
        matrix, (count, width) = system.matrix, system.matrix.shape
        twice = matrix.only(system.equality[matrix.rows])
        # Every row is at most its side, so an equation makes two.
        self._rows = rows = Sparse.of(
            (2 * count, width),
            np.append(matrix.rows, count + twice.rows),
            np.append(matrix.columns, twice.columns),
            np.append(-matrix.values, twice.values),
        )
        self._sides = np.append(-system.side, system.side * system.equality)
        self._starts = np.flatnonzero(np.diff(rows.rows, prepend=-1))
        self._owner = np.cumsum(np.diff(rows.rows, prepend=-1) > 0) - 1
        self._easing = 1 * (rows.values < 0)  # the side of an entry's variable that leaves its row most slack
        self.limited: Flags = np.zeros((2, width), bool)  # by some row
        self.limited[1 - self._easing, rows.columns] = True

    def _ranked(self, sizes: Floats) -> Indices:
        """Sort the entries by row, and within a row by descending size."""
        return np.lexsort((-sizes, self._rows.rows))

    def implied(self, least: Floats) -> Floats:
        """Tighten each bound from each row and the other variables' bounds. The system must be feasible."""
        rows, owner, sizes = self._rows, self._owner, np.abs(self._rows.values)
        for _ in range(tuning.PROPAGATION_PASSES):
            terms = sizes * least[self._easing, rows.columns]
            # Taking the largest term out of a sum again would lose the others.
            largest = self._ranked(np.abs(terms))[self._starts]
            apart = terms[largest][owner]
            terms[largest] = apart[largest] = 0
            others = np.add.reduceat(terms, self._starts)[owner] - np.where(np.isinf(terms), 0, terms) + apart
            sides = self._sides[rows.rows]
            found = np.where(np.isinf(others), others, cancelled(others - sides, np.abs(sides), CANCELLATION))
            better = least.copy()
            np.maximum.at(better, (1 - self._easing, rows.columns), found / sizes)
            # Bounds that cross by rounding would cross further with each pass.
            better[0] = np.minimum(better[0], -least[1])
            better[1] = np.minimum(better[1], -better[0])
            if not (gained := better > least + POINT_INSIDE).any():
                break
            least = np.where(gained, better, least)
        return least

    def attained(self, point: Floats, least: Floats, wanted: Flags, deadline: Deadline) -> Flags:
        """Flag the wanted bounds that a point is found to attain. From a feasible point one variable moves to
        its bound, and each row that this violates is repaired by moving another."""
        rows, width = self._rows, len(point)
        sides, columns = (wanted & np.isfinite(least)).nonzero()
        slack = np.maximum(self._sides - rows @ point, 0.0)
        relief = np.abs(rows.values) * (np.array([point, -point]) - least)[self._easing, rows.columns]
        # A variable moves only once, so each row has a first and a second choice.
        ranked, ends = self._ranked(relief), np.append(self._starts[1:], len(relief))
        choices = np.zeros((2, len(slack)), int)
        choices[:, rows.rows[self._starts]] = ranked[
            np.minimum(self._starts + np.arange(2)[:, None], ends - 1)
        ]
        steps = (1 - 2 * sides) * least[sides, columns] - point[columns]
        moves = Sparse((len(columns), width), np.arange(len(columns)), columns, steps)
        found, heights = np.zeros(least.shape, bool), np.bincount(rows.columns, minlength=width)
        for _ in range(tuning.REPAIR_ROUNDS):
            deadline.check()
            if not len(moves.rows) or heights[moves.columns].sum() > tuning.REPAIR_TERMS + 2 * len(relief):
                break
            change = rows.times(moves.T)
            broken = change.only(change.values > slack[change.rows] + POINT_INSIDE)
            candidates, moved = broken.columns, moves.rows * width + moves.columns
            done = np.setdiff1d(moves.rows, candidates)
            found[sides[done], columns[done]] = True
            options = choices[:, broken.rows]
            usable = ~np.isin(candidates * width + rows.columns[options], moved) & (relief[options] > 0)
            entries = np.where(usable[0], *options)
            amounts = np.minimum(broken.values - slack[broken.rows], relief[entries]) / rows.values[entries]
            places, first = np.unique(candidates * width + rows.columns[entries], return_index=True)
            moves = Sparse(
                moves.shape,
                *np.divmod(np.append(moved, places), width),
                np.append(moves.values, -amounts[first]),
            )
            moves = moves.only(~np.isin(moves.rows, np.append(done, candidates[~usable.any(axis=0)])))
        return found
