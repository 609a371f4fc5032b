"""The inverse of a basis as a product of *etas*: matrices that differ from the identity in one column.

This module keeps to the same small part of Python as `kernel`.
"""

from __future__ import annotations

from dro_spec.core.tolerances import DROP
from dro_spec.policy.pivoting.tables import (
    ENTRIES,
    ETAS,
    UPDATES,
    Integers,
    Positions,
    Reals,
    Tables,
    Workspace,
)

HOLE = 1e-200  # added to an entry of a sparse vector, so that one which cancels is not listed twice


def forward(work: Workspace, vector: Reals) -> None:
    """Multiplies by the inverse of the basis."""
    for eta in range(work.state[ETAS]):
        amount = vector[work.eta_row[eta]]
        if amount != 0.0:
            amount = amount * work.eta_scale[eta] if abs(amount) > DROP else 0.0
            vector[work.eta_row[eta]] = amount
            for entry in range(work.eta_start[eta], work.eta_end[eta]):
                vector[work.entry_row[entry]] -= work.entry_value[entry] * amount


def backward(work: Workspace, vector: Reals) -> None:
    """Multiplies by the transpose of that inverse."""
    for eta in range(work.state[ETAS] - 1, -1, -1):
        amount = vector[work.eta_row[eta]]
        for entry in range(work.eta_start[eta], work.eta_end[eta]):
            amount -= work.entry_value[entry] * vector[work.entry_row[entry]]
        vector[work.eta_row[eta]] = amount * work.eta_scale[eta]


def open_eta(work: Workspace, eta: int, row: int, pivot: float) -> None:
    work.eta_row[eta] = row
    work.eta_scale[eta] = 1.0 / pivot
    work.eta_start[eta] = work.state[ENTRIES]
    work.eta_end[eta] = work.state[ENTRIES]


def extend_eta(work: Workspace, eta: int, row: int, amount: float) -> None:
    entry = work.eta_end[eta]
    work.entry_row[entry] = row
    work.entry_value[entry] = amount
    work.eta_end[eta] = entry + 1
    work.state[ENTRIES] = entry + 1


def column_as_eta(program: Tables, work: Workspace, eta: int, row: int, column: int) -> bool:
    pivot = 0.0
    for entry in range(program.column_start[column], program.column_start[column + 1]):
        if program.column_row[entry] == row:
            pivot = work.by_column[entry]
    if abs(pivot) < DROP:
        return False
    work.head[row] = column
    open_eta(work, eta, row, pivot)
    for entry in range(program.column_start[column], program.column_start[column + 1]):
        if program.column_row[entry] != row:
            extend_eta(work, eta, program.column_row[entry], work.by_column[entry])
    return True


def pair_singletons(
    work: Workspace,
    starts: Positions,
    members: Positions,
    crossing_starts: Positions,
    crossing: Positions,
    counts: Integers,
    crossing_counts: Integers,
    paired: Integers,
    partners: Integers,
    lines: int,
    found: int,
) -> int:
    waiting = 0
    for line in range(lines):
        if counts[line] == 1:
            work.listed[waiting] = line
            waiting += 1
    while waiting > 0:
        waiting -= 1
        line = work.listed[waiting]
        for entry in range(starts[line], starts[line + 1]):
            partner = members[entry]
            if counts[line] == 1 and crossing_counts[partner] >= 0:
                paired[found] = line
                partners[found] = partner
                counts[line] = -1
                crossing_counts[partner] = -1
                found += 1
                for place in range(crossing_starts[partner], crossing_starts[partner + 1]):
                    touched = crossing[place]
                    if counts[touched] > 0:
                        counts[touched] -= 1
                        if counts[touched] == 1:
                            work.listed[waiting] = touched
                            waiting += 1
    return found


def triangular_part(program: Tables, work: Workspace, by_rows: bool, found: int) -> int:
    """Repeatedly takes singleton rows, or columns, as pivots. A count of -1 marks one that is taken."""
    if by_rows:
        return pair_singletons(
            work, program.row_start, program.row_column, program.column_start, program.column_row,
            work.row_count, work.column_count, work.pair_row, work.pair_column, program.height, found,
        )  # fmt: skip
    return pair_singletons(
        work, program.column_start, program.column_row, program.row_start, program.row_column,
        work.column_count, work.row_count, work.pair_column, work.pair_row, program.width, found,
    )  # fmt: skip


def eliminate(program: Tables, work: Workspace, column: int, first: int, eta: int, mirror: int) -> bool:
    """Eliminates one column. Its part of L becomes `eta`, and its part of U becomes `mirror`."""
    size = 0
    for entry in range(program.column_start[column], program.column_start[column + 1]):
        work.listed[size] = program.column_row[entry]
        work.column[program.column_row[entry]] = work.by_column[entry] + HOLE
        size += 1
    for earlier in range(first, eta):
        amount = work.column[work.eta_row[earlier]]
        if abs(amount) > DROP:
            for entry in range(work.eta_start[earlier], work.eta_end[earlier]):
                row = work.entry_row[entry]
                if work.column[row] == 0.0:
                    work.listed[size] = row
                    size += 1
                work.column[row] = (work.column[row] - work.entry_value[entry] * amount) + HOLE
    largest = 0.0
    for place in range(size):
        if work.row_count[work.listed[place]] >= 0:
            largest = max(largest, abs(work.column[work.listed[place]]))
    # Threshold pivoting: take the sparsest row whose entry is large enough.
    best = -1
    for place in range(size):
        row = work.listed[place]
        safe = work.row_count[row] >= 0 and abs(work.column[row]) >= 0.1 * largest
        if safe and (best < 0 or work.row_count[row] < work.row_count[best]):
            best = row
    regular = largest > 100.0 * DROP and work.state[ENTRIES] + size <= program.factor_room
    if regular:
        pivot = work.column[best]
        work.column[best] = 0.0
        work.head[best] = column
        work.row_count[best] = -1
        open_eta(work, eta, best, 1.0)
        for place in range(size):
            row = work.listed[place]
            if work.row_count[row] >= 0 and abs(work.column[row]) > DROP:
                extend_eta(work, eta, row, work.column[row] / pivot)
                work.row_count[row] += 1
        open_eta(work, mirror, best, pivot)
        for place in range(size):
            row = work.listed[place]
            if work.row_count[row] < 0 and abs(work.column[row]) > DROP:
                extend_eta(work, mirror, row, work.column[row])
    for place in range(size):
        work.column[work.listed[place]] = 0.0
    return regular


def factorise(program: Tables, work: Workspace) -> bool:
    """An LU factorisation. The triangular parts need no arithmetic, and stand before and after the rest."""
    wanted = 0
    for row in range(program.height):
        work.head[row] = program.width + row
        work.row_count[row] = -work.basic[program.width + row]
        wanted += 1 + work.row_count[row]
    basics = 0
    for column in range(program.width):
        work.column_count[column] = work.basic[column] - 1
        if work.basic[column] != 0:
            basics += 1
            for entry in range(program.column_start[column], program.column_start[column + 1]):
                if work.row_count[program.column_row[entry]] >= 0:
                    work.row_count[program.column_row[entry]] += 1
                    work.column_count[column] += 1
    if basics != wanted:
        return False
    work.state[ENTRIES] = 0
    front = triangular_part(program, work, True, 0)
    back = triangular_part(program, work, False, front)
    rest = wanted - back
    for place in range(back):
        eta = place if place < front else front + 2 * rest + back - 1 - place
        if not column_as_eta(program, work, eta, work.pair_row[place], work.pair_column[place]):
            return False
    size = back
    for column in range(program.width if rest > 0 else 0):
        if work.column_count[column] >= 0:
            work.pair_column[size] = column
            size += 1
    done = 0
    length = 0
    while done < rest:  # the shortest columns first
        for place in range(back, wanted):
            column = work.pair_column[place]
            if work.column_count[column] == length:
                if not eliminate(program, work, column, front, front + done, front + 2 * rest - 1 - done):
                    return False
                done += 1
        length += 1
    work.state[ETAS] = back + 2 * rest
    work.state[UPDATES] = 0
    return True
