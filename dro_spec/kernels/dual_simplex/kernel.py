"""The dual simplex method on sparse factors, for one matrix and many right-hand sides.

The program is min cost'y over Cy + s = 0. A row's slack s is at most minus its side, and equal to that in an
equation. Sides only move bounds, so an optimal basis stays dual feasible and is a good start. The inverse is
kept as a product of *etas*: matrices that differ from the identity in one column.
"""

from __future__ import annotations

import numpy as np

from dro_spec.arrays import Flags, Floats, Indices
from dro_spec.core.jit import compiled
from dro_spec.core.tolerances import DUAL_SLIP, NEGLIGIBLE, PRIMAL_SLIP, SPARSE_PIVOT

AT_LOWER, AT_UPPER, BASIC, AT_ZERO = 0, 1, 2, 3
SOLVED, INFEASIBLE, TROUBLE = 0, 1, 2
_MOST_UPDATES = 50

Lines = tuple[Indices, Indices, Floats]  # by column or by row: where each starts, and its places and entries
Etas = tuple[
    Indices, Indices, Indices, Floats
]  # each one's row, start, places and entries; the pivot comes first


@compiled
def _forward(etas: Etas, first: int, count: int, vector: Floats) -> None:
    rows, starts, places, entries = etas
    for eta in range(first, count):
        if vector[rows[eta]] != 0.0:
            amount = vector[rows[eta]] / entries[starts[eta]]
            vector[rows[eta]] = amount
            for entry in range(starts[eta] + 1, starts[eta + 1]):
                vector[places[entry]] -= entries[entry] * amount


@compiled
def _backward(etas: Etas, count: int, vector: Floats) -> None:
    rows, starts, places, entries = etas
    for eta in range(count - 1, -1, -1):
        amount = vector[rows[eta]]
        for entry in range(starts[eta] + 1, starts[eta + 1]):
            amount -= entries[entry] * vector[places[entry]]
        vector[rows[eta]] = amount / entries[starts[eta]]


@compiled
def _append(etas: Etas, count: int, row: int, vector: Floats) -> None:
    """And clear the vector."""
    rows, starts, places, entries = etas
    end = starts[count] + 1
    rows[count], entries[end - 1], vector[row] = row, vector[row], 0.0
    for place in range(len(vector)):
        if vector[place] != 0.0:
            if abs(vector[place]) > NEGLIGIBLE:
                places[end], entries[end] = place, vector[place]
                end += 1
            vector[place] = 0.0
    starts[count + 1] = end


@compiled
def _append_column(etas: Etas, count: int, row: int, columns: Lines, column: int) -> None:
    rows, starts, places, entries = etas
    end = starts[count] + 1
    rows[count] = row
    for entry in range(columns[0][column], columns[0][column + 1]):
        if columns[1][entry] == row:
            entries[starts[count]] = columns[2][entry]
        else:
            places[end], entries[end] = columns[1][entry], columns[2][entry]
            end += 1
    starts[count + 1] = end


@compiled
def _peel(lines: Lines, crossing: Lines, counts: Indices, others: Indices, found: Indices, first: int) -> int:
    """Pair off the lines that have one entry left, and so on. A count of −1 marks a line that is gone."""
    stack, size = np.empty(len(counts), np.int64), 0
    for line in range(len(counts)):
        if counts[line] == 1:
            stack[size] = line
            size += 1
    while size:
        size -= 1
        line = stack[size]
        for entry in range(lines[0][line], lines[0][line + 1]):
            other = lines[1][entry]
            if counts[line] == 1 and others[other] >= 0:
                found[first, 0], found[first, 1], counts[line], others[other] = line, other, -1, -1
                first += 1
                for place in range(crossing[0][other], crossing[0][other + 1]):
                    touched = crossing[1][place]
                    if counts[touched] > 0:
                        counts[touched] -= 1
                        if counts[touched] == 1:
                            stack[size] = touched
                            size += 1
    return first


@compiled
def _factorise(columns: Lines, rows: Lines, status: Indices, head: Indices, etas: Etas, work: Floats) -> int:
    """Returns the number of etas, or −1. The triangular parts of the basis need no arithmetic."""
    height, width = len(head), len(status) - len(head)
    in_row, in_column, wanted = np.empty(height, np.int64), np.empty(width, np.int64), 0
    for row in range(height):
        head[row], in_row[row] = width + row, -1 if status[width + row] == BASIC else 0
        wanted += 1 + in_row[row]
    for column in range(width):
        in_column[column] = 0 if status[column] == BASIC else -1
        if status[column] == BASIC:
            for entry in range(columns[0][column], columns[0][column + 1]):
                if in_row[columns[1][entry]] >= 0:
                    in_row[columns[1][entry]] += 1
                    in_column[column] += 1
    pairs = np.empty((height, 2), np.int64)
    front = _peel(rows, columns, in_row, in_column, pairs, 0)
    back = _peel(columns, rows, in_column, in_row, pairs, front)
    for count in range(front):
        head[pairs[count, 0]] = pairs[count, 1]
        _append_column(etas, count, pairs[count, 0], columns, pairs[count, 1])
    count, left = front, wanted - back
    # The rest is eliminated, the shortest columns first, each on its emptiest row that gives a safe pivot.
    length = 0
    while count < front + left:
        length += 1
        for column in range(width):
            if in_column[column] != length:
                continue
            for entry in range(columns[0][column], columns[0][column + 1]):
                work[columns[1][entry]] = columns[2][entry]
            _forward(etas, front, count, work)
            largest, best = 0.0, -1
            for row in range(height):
                if in_row[row] >= 0:
                    largest = max(largest, abs(work[row]))
            for row in range(height):
                if (
                    in_row[row] >= 0
                    and abs(work[row]) >= largest / 10
                    and (best < 0 or in_row[row] < in_row[best])
                ):
                    best = row
            if largest < SPARSE_PIVOT / 100 or etas[1][count] + 2 * height + len(columns[1]) > len(etas[2]):
                return -1
            head[best], in_row[best] = column, -1
            _append(etas, count, best, work)
            count += 1
        if length > height:
            return -1
    for place in range(back - 1, front - 1, -1):
        head[pairs[place, 1]] = pairs[place, 0]
        _append_column(etas, count, pairs[place, 1], columns, pairs[place, 0])
        count += 1
    return count


@compiled
def _price(rows: Lines, vector: Floats, products: Floats) -> None:
    """The product of the vector with each column, the slacks' too."""
    starts, places, entries = rows
    width = len(products) - len(vector)
    for column in range(width):
        products[column] = 0.0
    for row in range(len(vector)):
        products[width + row] = amount = vector[row]
        if abs(amount) > NEGLIGIBLE:
            # Without a sign, an index needs no test for counting from the end.
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                products[np.uint64(places[entry])] += amount * entries[entry]


@compiled
def _entering(freedom: Floats, reduced: Floats, pivots: Floats, sign: float, short: Indices) -> int:
    """Harris's ratio test: of the ratios that are all but least, the one with the largest pivot.

    A variable may rise (1), fall (−1), do either (2) or neither (0).
    """
    size = 0
    for variable in range(len(freedom)):  # without a branch, which could not be predicted
        short[size], own = variable, freedom[variable]
        size += (sign * pivots[variable] * own > SPARSE_PIVOT) | (
            (own > 1) & (abs(pivots[variable]) > SPARSE_PIVOT)
        )
    limit = np.inf
    for variable in short[:size]:
        slack = max(reduced[variable] * np.sign(sign * pivots[variable]), 0.0) + DUAL_SLIP
        if slack < limit * abs(pivots[variable]):
            limit = slack / abs(pivots[variable])
    best, largest = -1, 0.0
    for variable in short[:size]:
        length = abs(pivots[variable])
        if reduced[variable] * np.sign(sign * pivots[variable]) <= limit * length and length > largest:
            best, largest = variable, length
    return best


@compiled
def _freedom(state: int, lower: float, upper: float) -> float:
    if state == BASIC or lower >= upper:
        return 0.0
    return 2.0 if state == AT_ZERO else 1.0 if state == AT_LOWER else -1.0


@compiled
def solve(
    columns: Lines,
    rows: Lines,
    cost: Floats,
    bounds: Floats,
    equality: Flags,
    sides: Floats,
    statuses: Indices,
    starts: Indices,
    duals: Floats,
    values: Floats,
    verdicts: Indices,
    costs: Floats,
) -> int:
    """For each row of `sides`, from the row of `statuses` that `starts` names, which is then updated.

    One that is still empty, marked by −1, takes the last basis, and at first that in row 0. `cost` and
    `bounds` have room for the slacks. If `duals` and `values` have no rows, only the `costs` are wanted, and
    the last digits of those are not worth a second look. Returns the number of pivots.
    """
    height, size = len(equality), len(cost)
    width, room = size - height, 30 * len(columns[1]) + 2 * _MOST_UPDATES * height + 10
    most = height + _MOST_UPDATES + 2
    etas = np.empty(most, np.int64), np.zeros(most, np.int64), np.empty(room, np.int64), np.empty(room)
    head, short, status = np.empty(height, np.int64), np.empty(size + 1, np.int64), statuses[0].copy()
    work, basic, inverse, weights = np.zeros(height), np.zeros(height), np.zeros(height), np.zeros(height)
    reduced, pivots, point, freedom = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    count, updates, total, last, priced, paid = -1, 0, 0, 0, False, 0.0
    # `resting` is what the nonbasic columns add to each row, and `paid` what they cost.
    prices, resting = np.zeros(height), np.zeros(height)
    for index in range(len(sides)):
        for row in range(height):
            bounds[1, width + row], weights[row] = -sides[index, row], 1.0
            bounds[0, width + row] = -sides[index, row] if equality[row] else -np.inf
        source = starts[index] if statuses[starts[index], 0] >= 0 else last
        if source != last or count < 0:
            count, source = -1, source if statuses[source, 0] >= 0 else 0
            for variable in range(size):
                status[variable] = statuses[source, variable]
        verdict, stale, priced = TROUBLE, True, priced and count >= 0 and not len(duals)
        for _ in range(100 + 5 * size):
            if count < 0 or updates >= _MOST_UPDATES or etas[1][count] + height + 1 > room:
                for row in range(height):
                    work[row], weights[row] = 0.0, 1.0
                count, updates, stale = _factorise(columns, rows, status, head, etas, work), 0, True
                priced = False
                if count < 0:
                    break
            fresh = stale
            if stale and not priced:
                for row in range(height):
                    prices[row], resting[row] = cost[head[row]], 0.0
                _backward(etas, count, prices)
                _price(rows, prices, reduced)
                paid, priced = 0.0, not len(duals)
                for variable in range(size):
                    reduced[variable], state = cost[variable] - reduced[variable], status[variable]
                    freedom[variable] = _freedom(state, bounds[0, variable], bounds[1, variable])
                    point[variable] = amount = bounds[state, variable] if state <= AT_UPPER else 0.0
                    if variable < width and amount != 0.0:
                        paid += cost[variable] * amount
                        for entry in range(columns[0][variable], columns[0][variable + 1]):
                            resting[columns[1][entry]] += amount * columns[2][entry]
            if stale:
                stale = False
                for row in range(height):
                    point[width + row] = 0.0 if status[width + row] == BASIC else -sides[index, row]
                    basic[row] = -resting[row] - point[width + row]
                _forward(etas, 0, count, basic)
            leaving, score, excess = -1, 0.0, 0.0
            for row in range(height):
                miss = basic[row] - min(max(basic[row], bounds[0, head[row]]), bounds[1, head[row]])
                if abs(miss) > PRIMAL_SLIP and miss * miss > score * weights[row]:
                    leaving, score, excess = row, miss * miss / weights[row], miss
            if leaving < 0:
                if fresh or not len(duals):
                    verdict = SOLVED
                    break
                stale = True  # updated numbers drift, so the answer is computed afresh
                continue
            for row in range(height):
                inverse[row] = 1.0 if row == leaving else 0.0
            _backward(etas, count, inverse)
            _price(rows, inverse, pivots)
            entering = _entering(freedom, reduced, pivots, 1.0 if excess > 0 else -1.0, short)
            if entering < 0:
                verdict = INFEASIBLE
                break
            if entering >= width:
                work[entering - width] = 1.0
            else:
                for entry in range(columns[0][entering], columns[0][entering + 1]):
                    work[columns[1][entry]] = columns[2][entry]
            _forward(etas, 0, count, work)
            pivot = work[leaving]
            if not abs(pivot - pivots[entering]) <= 1e-6 * abs(pivot):
                if not updates:
                    break
                updates = _MOST_UPDATES
                continue
            ratio, step, weight = reduced[entering] / pivot, excess / pivot, weights[leaving] / pivot**2
            for variable in range(size):
                reduced[variable] -= ratio * pivots[variable]
            for row in range(height):
                basic[row] -= step * work[row]
                weights[row] = max(weights[row], work[row] ** 2 * weight)  # Devex
            left = head[leaving]
            status[left], status[entering] = AT_UPPER if excess > 0 else AT_LOWER, BASIC
            point[left], basic[leaving] = bounds[status[left], left], point[entering] + step
            for variable, amount in ((left, point[left]), (entering, -point[entering])):
                if variable < width and amount != 0.0:
                    paid += cost[variable] * amount
                    for entry in range(columns[0][variable], columns[0][variable + 1]):
                        resting[columns[1][entry]] += amount * columns[2][entry]
            freedom[left], freedom[entering] = _freedom(status[left], bounds[0, left], bounds[1, left]), 0.0
            head[leaving], weights[leaving] = entering, max(weight, 1.0)
            _append(etas, count, leaving, work)
            count, updates, total = count + 1, updates + 1, total + 1
        verdicts[index] = verdict
        if verdict != SOLVED:
            count = -1
            continue
        last = starts[index]
        if len(duals) or index + 1 == len(sides) or starts[index + 1] != last or not index % 64:
            for variable in range(size):
                statuses[last, variable] = status[variable]
        costs[index] = paid
        for row in range(height):
            costs[index] += cost[head[row]] * basic[row]
        if len(duals):
            for row in range(height):
                point[head[row]], duals[index, row] = basic[row], prices[row]
            for variable in range(width):
                values[index, variable] = point[variable]
    return total
