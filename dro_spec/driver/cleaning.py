"""Removes from a block's formulas the tiny terms that cancellation left in place of zeros."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, Indices
from dro_spec.core.tolerances import LAST_DIGITS, ROUNDING
from dro_spec.model import MatrixForm
from dro_spec.policy.parts import Block, Piece


def without_rounding_terms(
    form: MatrixForm, decision: Floats, blocks: tuple[Block, ...]
) -> tuple[Block, ...]:
    """Drop the terms that are too small to matter to any row.

    They would put a reaction just past a bound of zero, or give a cost to a free reaction.
    """
    noise = ROUNDING * _sizes(form, decision)
    return tuple(
        replace(block, values=_without_unpaid_terms(block.values, block.pieces, form.b[block.outputs]))
        for block in _without_constants(blocks, -noise, noise)
    )


def within_zero_bounds(form: MatrixForm, decision: Floats, blocks: tuple[Block, ...]) -> tuple[Block, ...]:
    """Drop only the constants by which the decision's last digit puts a reaction past a bound of zero."""
    noise, bounds = LAST_DIGITS * _sizes(form, decision), form.second_stage
    return _without_constants(blocks, -noise * (bounds.lower == 0), noise * (bounds.upper == 0))


def _sizes(form: MatrixForm, decision: Floats) -> Floats:
    """For each reaction, the least amount that matches the fixed terms of one of its rows."""
    C, least = form.C, np.full(len(form.b), np.inf)
    sizes = np.abs(form.w) + abs(form.B) @ np.abs(decision)
    np.minimum.at(least, C.columns, sizes[C.rows] / np.abs(C.values))
    return np.where(np.isinf(least), 0.0, least)


def _without_constants(blocks: tuple[Block, ...], low: Floats, high: Floats) -> tuple[Block, ...]:
    def cleaned(piece: Piece, outputs: Indices) -> Piece:
        table, variables = piece.decision, outputs[piece.decision.rows]
        kept = (table.columns > 0) | (table.values < low[variables]) | (table.values > high[variables])
        return piece if kept.all() else replace(piece, decision=table.only(kept))

    return tuple(
        replace(block, pieces=tuple(cleaned(piece, block.outputs) for piece in block.pieces))
        for block in blocks
    )


def _without_unpaid_terms(values: Floats, pieces: tuple[Piece, ...], cost: Floats) -> Floats:
    """Drop the terms of a value function that the cost of none of its pieces' reactions has."""
    if not pieces:
        return values
    tables, owners = [piece.decision for piece in pieces], np.array([piece.value for piece in pieces])
    costly = cost[np.concatenate([table.rows for table in tables])] != 0
    columns = np.concatenate([table.columns for table in tables])
    paid = np.zeros(values.shape, bool)
    paid[np.repeat(owners, [len(table.rows) for table in tables])[costly], columns[costly]] = True
    return np.where(paid | ~np.isin(np.arange(len(values)), owners)[:, None], values, 0.0)
