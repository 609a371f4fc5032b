"""The second-stage program as the kernel reads it, and the memory in which that works."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dro_spec.arrays import Floats, Indices, Sparse
from dro_spec.policy.parts import SecondStage
from dro_spec.policy.scaling import EPSILON

# Arrays for numba, and lists for plain Python. The exports declare them by these names.
Reals: TypeAlias = Any
Wholes: TypeAlias = Any
Table: TypeAlias = Any  # reals that are never written
Positions: TypeAlias = Any  # whole numbers that are never written

FAR = 1e300  # stands for a missing bound, since not every compiler keeps infinities
# The entries of a workspace's `state`. It is ready for its first use when they are all zero.
FILLED, FACTORED, ETAS, UPDATES, ENTRIES, PIVOTS = range(6)

_PLAY = 1e-8  # of a scaled row: what the rounding of a certified decision may leave it short by
_COST_NOISE = 1e-11  # of a reduced cost's terms, unless a penalty would then hide
_FINEST_COST = 1e-5  # this much of the smallest cost


class Tables(NamedTuple):
    """A scaled minimisation. Item k owns the entries from `..._start[k]` up to `..._start[k + 1]`."""

    height: int
    width: int
    decisions: int  # the first so many variables are the user's
    starts: int
    moving: int  # whether the matrix or the objectives depend on the point
    penalised: int  # whether the rounding of the largest cost can hide a part of the smallest
    factor_room: int
    room: int
    most_updates: int
    most_pivots: int
    tolerance: float
    cost_noise: float
    cost_unit: float
    column_start: Positions
    column_row: Positions
    by_column: Table
    row_start: Positions
    row_column: Positions
    by_row: Table
    cost: Table
    tiebreak: Table
    side: Table
    play: Table
    lower: Table
    upper: Table
    unit: Table
    # What the point adds to `side`, `by_column`, `by_row`, `cost` and `tiebreak`, in that order.
    term_start: Positions
    term_place: Positions
    term_input: Positions
    term_coefficient: Table
    start_start: Positions
    start_variable: Positions
    score_constant: Table
    score_start: Positions
    score_input: Positions
    score_coefficient: Table


class Workspace(NamedTuple):
    by_column: Reals
    by_row: Reals
    cost: Reals
    tiebreak: Reals
    lower: Reals
    upper: Reals
    value: Reals
    freedom: Reals
    weight: Reals
    reduced: Reals
    second: Reals  # the reduced tiebreak
    noise: Reals
    tableau: Reals  # one row of it
    side: Reals
    shift: Reals  # by how much each side has given way
    terms: Reals  # the sum of the sizes of each row's
    column: Reals
    inverse: Reals
    prices: Reals
    urgency: Reals
    eta_scale: Reals
    entry_value: Reals
    total: Reals
    state: Wholes
    basic: Wholes
    listed: Wholes
    allowed: Wholes
    head: Wholes
    row_count: Wholes
    column_count: Wholes
    pair_row: Wholes
    pair_column: Wholes
    eta_row: Wholes
    eta_start: Wholes
    eta_end: Wholes
    entry_row: Wholes


def workspace_sizes(tables: Tables) -> dict[str, tuple[int, bool]]:
    """For each array its length, and whether it holds reals."""
    lengths = {
        "by_column by_row": len(tables.by_column),
        "cost tiebreak column_count": tables.width,
        "side shift terms column inverse prices urgency head row_count pair_row pair_column": tables.height,
        "eta_scale eta_row eta_start eta_end": 2 * tables.height + tables.most_updates,
        "entry_value entry_row": tables.room,
        "state total": 6,
    }
    known = {name: length for names, length in lengths.items() for name in names.split()}
    first_whole = Workspace._fields.index("state")
    return {
        name: (known.get(name, tables.width + tables.height) + 1, place < first_whole)
        for place, name in enumerate(Workspace._fields)
    }


def new_workspace(tables: Tables) -> Workspace:
    sizes = workspace_sizes(tables).values()
    return Workspace(*(np.zeros(length, float if real else np.int32) for length, real in sizes))


def _lines(owners: Indices, count: int) -> Indices:
    return np.append(0, np.cumsum(np.bincount(owners, minlength=count)))


def tables_of(program: SecondStage, sign: float, decisions: int, tolerance: Floats) -> Tables:
    """`sign` is −1 for a maximisation, and `tolerance` is how far each uncertain value may be off."""
    height, width = program.matrix.shape
    rows, unit, products = program.row_scale, program.column_scale, program.products
    factors = np.append(rows, [sign / program.cost_scale, 1.0])
    moved = products.values * factors[products.rows] * unit[products.columns]
    inner, matrix = products.rows < height, program.matrix.scaled(rows, unit)
    keys = np.append(matrix.rows * width + matrix.columns, (products.rows * width + products.columns)[inner])
    places, owner = np.unique(keys, return_inverse=True)
    by_row = np.bincount(owner[: len(matrix.values)], matrix.values, len(places)) + 0.0
    row_of, column_of = np.divmod(places, max(width, 1))
    order, in_row = np.argsort(column_of, kind="stable"), owner[len(matrix.values) :]

    sides = program.sides.scaled(rows)
    slopes = sides.take(columns=1 + np.arange(len(tolerance)))
    constants, cost = sides @ np.eye(1, sides.shape[1])[0], program.cost * unit * factors[height]
    first = np.argsort(-np.abs(slopes.values), kind="stable")  # huge terms cancel before the others join
    terms = [
        (slopes.rows[first], slopes.columns[first], slopes.values[first]),
        *((own, products.uncertain[inner], moved[inner]) for own in (np.argsort(order)[in_row], in_row)),
        *(
            (products.columns[own], products.uncertain[own], moved[own])
            for own in (products.rows == height, products.rows == height + 1)
        ),
    ]
    term_place, term_input, term_coefficient = (np.concatenate(axis) for axis in zip(*terms))

    lower, upper = (np.clip(bound / unit, -FAR, FAR) for bound in (program.lower, program.upper))
    lower[program.unused] = upper[program.unused] = 0.0
    changes = [np.append(start.basic, width + start.tight) for start in program.starts]
    scores = np.reshape([start.value for start in program.starts], (-1, 1 + len(tolerance))) * factors[height]
    scoring = Sparse.from_dense(scores[:, 1:])
    cost_noise = min(_FINEST_COST / float(np.abs(cost).max(initial=1.0)), _COST_NOISE)
    most_updates = int(np.clip(height // 20, 40, 200))
    factor_room = len(places) + height + min(min(height, width) ** 2, 1_000_000 + 20 * len(places))
    tables = Tables(
        height=height,
        width=width,
        decisions=decisions,
        starts=len(changes),
        moving=int(len(moved) > 0),
        penalised=int(cost_noise < 4 * EPSILON),
        factor_room=factor_room,
        room=factor_room + 12 * height,
        most_updates=most_updates,
        most_pivots=1000 + 20 * (height + width),
        tolerance=float(program.tolerance),
        cost_noise=max(cost_noise, 4 * EPSILON),
        cost_unit=float(sign * program.cost_scale),
        column_start=_lines(column_of, width),
        column_row=row_of[order],
        by_column=by_row[order],
        row_start=_lines(row_of, height),
        row_column=column_of,
        by_row=by_row,
        cost=cost,
        tiebreak=program.tiebreak * unit,
        side=constants,
        play=abs(slopes) @ tolerance + _PLAY + EPSILON * np.abs(constants),
        lower=np.append(lower, np.where(program.equality, 0.0, -FAR)),
        upper=np.append(upper, np.zeros(height)),
        unit=unit + 0.0,
        term_start=np.cumsum([0, *(len(own[0]) for own in terms)]),
        term_place=term_place,
        term_input=term_input,
        term_coefficient=term_coefficient,
        start_start=np.cumsum([0, *map(len, changes)]),
        start_variable=np.concatenate([order[:0], *changes]),
        score_constant=scores[:, 0] + 0.0,
        score_start=_lines(scoring.rows, len(changes)),
        score_input=scoring.columns,
        score_coefficient=scoring.values,
    )
    return Tables._make(map(_narrowed, tables))


def _narrowed(field: Any) -> Any:
    return field.astype(np.int32) if isinstance(field, np.ndarray) and field.dtype.kind == "i" else field
