"""Holds pieces against the rows and bounds of the program.

On wide numbers a stored region is too blunt: a tolerance, or the rounding of a huge term, can hide an
ordinary one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse, distinct, unique_rows, with_one
from dro_spec.policy.parts import Block, Domain, Piece, SecondStage
from dro_spec.policy.scaling import EPSILON

# Of a scaled row or variable.
_SLIP = 1e-12  # what a piece may miss a limit by
_HARMLESS = 1e-9  # rounding that no answer shows


class Limits:
    """All that one block's reaction must meet. Functions are scaled, and over `inputs`."""

    def __init__(self, block: Block, program: SecondStage, support: Domain, inputs: Indices) -> None:
        """For a block without helpers, and a program whose matrix is fixed. `inputs` include the block's."""
        rows = distinct(block.rows, program.matrix.take(columns=block.outputs).rows)
        sides = program.sides.scaled(program.row_scale).take(rows)
        self._priced = np.searchsorted(rows, block.rows)
        self.inputs = distinct(inputs, sides.columns[sides.columns > 0] - 1)
        self._places = np.append(0, 1 + np.searchsorted(self.inputs, block.inputs))
        self._lower, self._upper = (with_one(own[self.inputs]) for own in (support.lower, support.upper))
        self.extent = with_one(support.magnitude[self.inputs])
        self.units = program.column_scale[block.outputs]

        matrix = program.matrix.scaled(program.row_scale).take(rows, block.outputs)
        limits = sides.take(columns=np.append(0, 1 + self.inputs)).dense()
        (equal,) = program.equality[rows].nonzero()
        bounds = np.append(program.lower[block.outputs], -program.upper[block.outputs])
        (finite,), count = np.isfinite(bounds).nonzero(), len(block.outputs)
        signs = np.where(finite < count, 1.0, -1.0)
        on_bounds = Sparse((len(finite), count), np.arange(len(finite)), finite % max(count, 1), signs)
        self._matrix = matrix.above(-matrix.take(equal), on_bounds.scaled(1 / self.units[on_bounds.columns]))
        ends = np.outer(bounds[finite] / self.units[on_bounds.columns], np.eye(1, len(self.extent)))
        self._sides = np.vstack([limits, -limits[equal], ends])

    def widened(self, functions: Floats) -> Floats:
        """From the block's own inputs."""
        wide = np.zeros((*functions.shape[:-1], len(self.extent)))
        wide[..., self._places] = functions
        return wide

    def slacks(self, piece: Piece) -> Floats:
        """Those that the piece's reaction can make negative. A row that has a price must also be tight."""
        decision = self.widened(piece.decision.dense())
        slacks = self._matrix @ decision - self._sides
        terms = abs(self._matrix) @ np.abs(decision) + np.abs(self._sides)
        residue = np.clip(_HARMLESS / np.maximum(self.extent, EPSILON), 2 * EPSILON * terms, 1e-13 * terms)
        slacks[np.abs(slacks) <= residue] = 0.0
        slacks = np.vstack([slacks, -slacks[self._priced[piece.dual != 0]]])
        return slacks[np.minimum(slacks * self._lower, slacks * self._upper).sum(axis=1) < 0]

    def cancellation(self, functions: Floats) -> Floats:
        """The rounding of each near zero, where that can show. One huge term alone has nothing to cancel."""
        terms = np.abs(functions) * self.extent
        rounding = 4 * EPSILON * (terms.sum(axis=1) - terms.max(axis=1))
        return np.where(rounding > _HARMLESS, rounding, 0.0)


def _optimal(block: Block, program: SecondStage, sign: float) -> list[Piece]:
    """The pieces whose multipliers are dual feasible. A penalty can hide other costs from the walk."""
    transposed, own, kept = program.matrix.take(block.rows, block.outputs).T, block.outputs, []
    cost, harmless = sign * program.cost[own], _HARMLESS * program.cost_scale / program.column_scale[own]
    for piece in block.pieces:
        prices = np.where(program.equality[block.rows], piece.dual, np.maximum(piece.dual, 0.0))
        reduced, decision = cost - transposed @ prices, piece.decision.dense()
        pressed = np.abs(reduced) > harmless + 4 * EPSILON * (abs(transposed) @ np.abs(prices))
        bounds = np.where(reduced > 0, program.lower[own], program.upper[own])
        if (
            np.allclose(decision[pressed, 0], bounds[pressed], 4 * EPSILON, 0)
            and not decision[pressed, 1:].any()
        ):
            kept.append(piece)
    return kept


def held_to_limits(block: Block, program: SecondStage, support: Domain, sign: float) -> Block:
    """With regions that hold only where the reaction is optimal. The program answers everywhere else."""
    whole, empty = block.revealed(), Block.empty(block.outputs, block.rows)
    height, width = program.matrix.shape
    if not block.pieces or (block.rows >= height).any() or (block.helpers >= width).any():
        return empty
    limits, pieces, values = Limits(whole, program, support, block.inputs), [], []
    for piece in _optimal(whole, program, sign):
        decision = limits.widened(piece.decision.dense())
        if limits.cancellation(decision / limits.units[:, None]).any():
            continue
        region = limits.slacks(piece)
        region[:, 0] += _SLIP - limits.cancellation(region)
        values.append(program.cost[whole.outputs] @ decision)
        shown = Sparse.from_dense(decision[: len(block.outputs)])
        pieces.append(Piece(0, limits.widened(piece.tiebreak), region, shown, piece.dual))
    if not pieces:
        return empty
    functions, places = unique_rows(np.array(values))
    return replace(
        empty,
        inputs=limits.inputs,
        values=functions,
        pieces=tuple(replace(piece, value=place) for piece, place in zip(pieces, places.tolist())),
        feasible=functions[:0],
    )
