"""The dual simplex method on sparse factors, with ties broken by a second objective.

This one text runs as plain Python, is compiled by numba for policies and for `kernels.dual_simplex`, and is
translated into every export. So it keeps to what `export/translation.py` knows: numbers, flat arrays, loops,
and one target to an assignment.

The rows are C y + s = side. Variable `width + i` is the slack s of row i, which is at most zero, and is zero
in an equation. `head` holds the basic variable of each row. The program is scaled: its entries are near one.
"""

from __future__ import annotations

from dro_spec.core.tolerances import DROP, MIN_PIVOT, PIVOT_DRIFT, RESIDUAL, ROW_ROUNDING, TIE_NOISE
from dro_spec.policy.pivoting.factors import HOLE, backward, extend_eta, factorise, forward, open_eta
from dro_spec.policy.pivoting.tables import (
    ENTRIES,
    ETAS,
    FACTORED,
    FAR,
    FILLED,
    PIVOTS,
    UPDATES,
    Reals,
    Table,
    Tables,
    Workspace,
)

SOLVED, INFEASIBLE, UNFINISHED = 0, 2, 4  # a policy's status codes
TROUBLE = -1


def fill(target: Reals, source: Table, count: int) -> None:
    for place in range(count):
        target[place] = source[place]


def add_terms(program: Tables, target: Reals, group: int, point: Table) -> None:
    for term in range(program.term_start[group], program.term_start[group + 1]):
        target[program.term_place[term]] += program.term_coefficient[term] * point[program.term_input[term]]


def price(program: Tables, work: Workspace) -> None:
    """Computes the reduced costs and reduced tiebreaks afresh, with a bound on the rounding in the costs."""
    for row in range(program.height):
        variable = work.head[row]
        work.prices[row] = work.cost[variable] if variable < program.width else 0.0
        work.inverse[row] = work.tiebreak[variable] if variable < program.width else 0.0
    backward(work, work.prices)
    backward(work, work.inverse)
    for column in range(program.width):
        cost = work.cost[column]
        tiebreak = work.tiebreak[column]
        terms = abs(cost) + 0.01
        for entry in range(program.column_start[column], program.column_start[column + 1]):
            term = work.prices[program.column_row[entry]] * work.by_column[entry]
            cost -= term
            terms += abs(term)
            tiebreak -= work.inverse[program.column_row[entry]] * work.by_column[entry]
        work.reduced[column] = cost
        work.tie_cost[column] = tiebreak
        work.noise[column] = program.cost_noise * terms
    for row in range(program.height):
        work.reduced[program.width + row] = -work.prices[row]
        work.tie_cost[program.width + row] = -work.inverse[row]
        terms = abs(work.cost[work.head[row]]) if work.head[row] < program.width else 0.0
        work.noise[program.width + row] = program.cost_noise * (terms + 1.0)
        work.inverse[row] = 0.0


def place_nonbasic(program: Tables, work: Workspace, strict: bool) -> bool:
    """Puts each nonbasic variable at the bound that its reduced cost asks for. Returns dual feasibility.

    Unless `strict`, a variable stays where it is if only rounding or the tiebreak would move it.
    """
    feasible = True
    for variable in range(program.width + program.height):
        lower = work.lower[variable]
        upper = work.upper[variable]
        slope = work.reduced[variable]
        tied = abs(slope) <= work.noise[variable] * (1.0 if strict else 1000.0)
        if tied:
            slope = work.tie_cost[variable] if abs(work.tie_cost[variable]) > TIE_NOISE else 0.0
        movable = work.movable[variable]  # it may rise (1), fall (-1), do either (2) or neither (0)
        if work.basic[variable] != 0 or lower >= upper:
            movable = 0.0
        elif lower <= -FAR and upper >= FAR:
            movable = 2.0
        elif lower <= -FAR or upper >= FAR:
            movable = 1.0 if upper >= FAR else -1.0
        elif strict or not tied or abs(movable) != 1.0:
            movable = 1.0 if slope >= 0.0 else -1.0
        work.movable[variable] = movable
        if work.basic[variable] == 0:
            work.value[variable] = 0.0 if movable == 2.0 else upper if movable < 0.0 else lower
        if (movable == 2.0 and slope != 0.0) or movable * slope < 0.0:
            if strict or not tied:
                feasible = False
            elif movable == 2.0 or movable * work.reduced[variable] <= work.noise[variable]:
                work.tie_cost[variable] = 0.0
    return feasible


def note_violation(work: Workspace, row: int, tolerance: float) -> None:
    variable = work.head[row]
    excess = max(work.lower[variable] - work.value[variable], work.value[variable] - work.upper[variable])
    work.violation[row] = excess * excess / work.weight[variable] if excess > tolerance else 0.0


def refine(program: Tables, work: Workspace, scale: float, tolerance: float) -> bool:
    """Corrects the basic variables for the sides times `scale`. Returns whether every row held already."""
    for row in range(program.height):
        work.column[row] = scale * work.side[row] - work.value[program.width + row] + work.shift[row]
        work.terms[row] = abs(scale * work.side[row])
    for column in range(program.width):
        amount = work.value[column]
        if amount != 0.0:
            for entry in range(program.column_start[column], program.column_start[column + 1]):
                term = amount * work.by_column[entry]
                work.column[program.column_row[entry]] -= term
                work.terms[program.column_row[entry]] += abs(term)
    held = True
    for row in range(program.height):
        if not abs(work.column[row]) <= RESIDUAL + 100.0 * ROW_ROUNDING * work.terms[row]:
            held = False
    forward(work, work.column)
    for row in range(program.height):
        work.value[work.head[row]] += work.column[row]
        work.column[row] = 0.0
        note_violation(work, row, tolerance)
    return held


def pivot_row(program: Tables, work: Workspace, leaving: int) -> int:
    """Computes the leaving row of the tableau, lists its nonzeros, and returns how many there are."""
    work.inverse[leaving] = 1.0
    backward(work, work.inverse)
    size = 0
    for row in range(program.height):
        amount = work.inverse[row]
        if amount != 0.0:
            work.inverse[row] = 0.0
            if abs(amount) > DROP:
                work.tableau[program.width + row] = amount
                work.listed[size] = program.width + row
                size += 1
                for entry in range(program.row_start[row], program.row_start[row + 1]):
                    column = program.row_column[entry]
                    before = work.tableau[column]
                    work.listed[size] = column  # without a branch, which could not be predicted
                    size += 1 if before == 0.0 else 0
                    work.tableau[column] = (before + amount * work.by_row[entry]) + HOLE
    return size


def choose_entering(work: Workspace, size: int, sign: float) -> int:
    """Harris's ratio test. Ties go to the least ratio of the tiebreak, and then to the largest pivot."""
    count = 0
    for place in range(size):
        variable = work.listed[place]
        entry = work.tableau[variable]
        movable = work.movable[variable]
        work.candidates[count] = variable
        count += 1 if (abs(entry) if movable > 1.0 else sign * movable * entry) > MIN_PIVOT else 0
    limit = FAR
    for place in range(count):
        variable = work.candidates[place]
        entry = sign * work.tableau[variable]
        limit = min(limit, max(work.reduced[variable] / entry, 0.0) + work.noise[variable] / abs(entry))
    best = -1
    least = FAR
    largest = 0.0
    for place in range(count):
        variable = work.candidates[place]
        entry = sign * work.tableau[variable]
        reduced = work.reduced[variable] if entry > 0.0 else -work.reduced[variable]
        # Dividing as above lets the variable that set the limit pass. A product could round the other way.
        if (reduced - work.noise[variable]) / abs(entry) <= limit:
            ratio = work.tie_cost[variable] / entry
            if ratio < least or (ratio == least and abs(entry) > largest):
                best = variable
                least = ratio
                largest = abs(entry)
    return best


def exchange(
    program: Tables, work: Workspace, leaving: int, entering: int, size: int, excess: float, tolerance: float
) -> bool:
    """Makes one pivot. Returns False if the numbers have drifted and must be computed afresh."""
    if entering >= program.width:
        work.column[entering - program.width] = 1.0
    else:
        for entry in range(program.column_start[entering], program.column_start[entering + 1]):
            work.column[program.column_row[entry]] = work.by_column[entry]
    forward(work, work.column)
    pivot = work.column[leaving]
    if not abs(pivot - work.tableau[entering]) <= PIVOT_DRIFT * abs(pivot):
        for row in range(program.height):
            work.column[row] = 0.0
        return False
    ratio = work.reduced[entering] / pivot if abs(work.reduced[entering]) > work.noise[entering] else 0.0
    tie_ratio = work.tie_cost[entering] / pivot
    left = work.head[leaving]
    work.reduced[left] = 0.0
    work.tie_cost[left] = 0.0
    stable = True
    for place in range(size):
        variable = work.listed[place]
        change = ratio * work.tableau[variable]
        work.reduced[variable] -= change
        work.tie_cost[variable] -= tie_ratio * work.tableau[variable]
        work.noise[variable] = max(work.noise[variable], program.cost_noise * abs(change))
        if work.movable[variable] * work.reduced[variable] < -2000.0 * work.noise[variable]:
            stable = False
    step = excess / pivot
    weight = work.weight[left] / (pivot * pivot)
    work.value[left] = work.upper[left] if excess > 0.0 else work.lower[left]
    work.movable[left] = 0.0 if work.lower[left] >= work.upper[left] else -1.0 if excess > 0.0 else 1.0
    work.basic[left] = 0
    work.value[entering] += step
    work.movable[entering] = 0.0
    work.basic[entering] = 1
    work.weight[entering] = max(weight, 1.0)
    work.head[leaving] = entering
    note_violation(work, leaving, tolerance)
    eta = work.state[ETAS]
    open_eta(work, eta, leaving, pivot)
    work.column[leaving] = 0.0
    for row in range(program.height):
        amount = work.column[row]
        if amount != 0.0:
            work.column[row] = 0.0
            if abs(amount) > DROP:
                variable = work.head[row]
                work.value[variable] -= step * amount
                work.weight[variable] = max(work.weight[variable], amount * amount * weight)  # Devex
                note_violation(work, row, tolerance)
                extend_eta(work, eta, row, amount)
    work.state[ETAS] += 1
    work.state[UPDATES] += 1
    return stable


def is_rounding(program: Tables, work: Workspace, variable: int, size: int, excess: float) -> bool:
    """Whether a violation is tiny, and explained by the rounding of the rows that determine the variable."""
    scale = work.terms[variable - program.width] if variable >= program.width else abs(work.value[variable])
    if abs(excess) > RESIDUAL + ROW_ROUNDING * scale:
        return False
    terms = 0.0
    for place in range(size):
        slack = work.listed[place]
        if slack >= program.width:
            terms += abs(work.tableau[slack]) * work.terms[slack - program.width]
    return abs(excess) <= ROW_ROUNDING * terms


def shift_sides(program: Tables, work: Workspace, size: int, excess: float) -> bool:
    """Removes a violation that no pivot can, by shifting sides within their tolerances, if that suffices."""
    allowance = 0.0
    for place in range(size):
        row = work.listed[place] - program.width
        if row >= 0:
            allowance += abs(work.tableau[program.width + row]) * (
                program.side_slip[row] - abs(work.shift[row])
            )
    if abs(excess) > allowance:
        return False
    for place in range(size):
        row = work.listed[place] - program.width
        if row >= 0:
            step = excess / allowance * (program.side_slip[row] - abs(work.shift[row]))
            work.shift[row] -= step if work.tableau[program.width + row] > 0.0 else -step
    return True


def iterate(program: Tables, work: Workspace, scale: float, tolerance: float, most: int, polish: bool) -> int:
    """Pivots to the optimum from a dual feasible basis whose basic variables are up to date.

    With `polish`, the optimum gets a step of iterative refinement.
    """
    refined = False
    while True:
        leaving = -1
        worst = 0.0
        for row in range(program.height):
            if work.violation[row] > worst:
                leaving = row
                worst = work.violation[row]
        stable = True
        if leaving < 0:
            if refined or not polish:
                return SOLVED
            # Values that were huge on the way leave their rounding behind, which one step takes out.
            stable = refine(program, work, scale, tolerance) or refine(program, work, scale, tolerance)
            refined = stable
        elif work.state[PIVOTS] >= most:
            return UNFINISHED
        else:
            variable = work.head[leaving]
            amount = work.value[variable]
            excess = amount - (
                work.upper[variable] if amount > work.upper[variable] else work.lower[variable]
            )
            size = pivot_row(program, work, leaving)
            infeasible = False
            if is_rounding(program, work, variable, size, excess):
                work.violation[leaving] = 0.0
            else:
                entering = choose_entering(work, size, 1.0 if excess > 0.0 else -1.0)
                if entering >= 0:
                    stable = exchange(program, work, leaving, entering, size, excess, tolerance)
                elif refined:
                    infeasible = not shift_sides(program, work, size, excess)
                    stable = not infeasible
                # Only a violation that outlasts refinement may shift the sides or prove infeasibility.
                refined = entering < 0 and refine(program, work, scale, tolerance)
                work.state[PIVOTS] += 1
            for place in range(size):
                work.tableau[work.listed[place]] = 0.0
            if infeasible and work.state[UPDATES] == 0:
                return INFEASIBLE
        if not stable and work.state[UPDATES] == 0:
            return TROUBLE
        full = work.state[ENTRIES] + program.height > program.room
        if not stable or full or work.state[UPDATES] >= program.most_updates:
            if not factorise(program, work):
                return TROUBLE
            price(program, work)
            if not place_nonbasic(program, work, False):
                return TROUBLE
            refine(program, work, scale, tolerance)


def make_dual_feasible(program: Tables, work: Workspace, most: int) -> int:
    """Dual phase one: solves with zero sides and all variables within [-1, 1], where any basis can start."""
    count = program.width + program.height
    for variable in range(count):
        work.lower[variable] = -1.0 if program.lower[variable] <= -FAR else 0.0
        work.upper[variable] = 1.0 if program.upper[variable] >= FAR else 0.0
    place_nonbasic(program, work, True)
    refine(program, work, 0.0, MIN_PIVOT)
    verdict = iterate(program, work, 0.0, MIN_PIVOT, most, True)
    fill(work.lower, program.lower, count)
    fill(work.upper, program.upper, count)
    if verdict == UNFINISHED:
        return verdict
    if verdict != SOLVED or not factorise(program, work):
        return TROUBLE
    price(program, work)
    return SOLVED if place_nonbasic(program, work, True) or place_nonbasic(program, work, False) else TROUBLE


def prepare(program: Tables, work: Workspace, strict: bool, tolerance: float, most: int) -> int:
    """Makes a freshly factorised basis dual feasible, and computes its basic variables."""
    price(program, work)
    verdict = SOLVED if place_nonbasic(program, work, strict) else make_dual_feasible(program, work, most)
    if verdict == SOLVED:
        work.state[FACTORED] = 1
        refine(program, work, 1.0, tolerance)
    return verdict


def take_start(program: Tables, work: Workspace, start: int) -> None:
    """Loads a stored basis. Each lists how it differs from the basis of all slacks, which is start -1."""
    for variable in range(program.width + program.height):
        work.basic[variable] = 0 if variable < program.width else 1
        work.value[variable] = 0.0
    if start >= 0:
        for entry in range(program.start_start[start], program.start_start[start + 1]):
            variable = program.start_variable[entry]
            work.basic[variable] = 1 - work.basic[variable]
    work.state[FACTORED] = 0


def objective(program: Tables, work: Workspace) -> float:
    total = 0.0
    for column in range(program.width):
        total += work.cost[column] * work.value[column]
    return total


def take_point(program: Tables, work: Workspace, point: Table) -> None:
    count = program.width + program.height
    unused = work.state[FILLED] == 0
    if unused:
        for variable in range(count):
            work.tableau[variable] = 0.0
            work.movable[variable] = 0.0
        for row in range(program.height):
            work.column[row] = 0.0
        fill(work.lower, program.lower, count)
        fill(work.upper, program.upper, count)
    if unused or program.varying != 0:
        fill(work.by_column, program.by_column, program.column_start[program.width])
        fill(work.by_row, program.by_row, program.column_start[program.width])
        fill(work.cost, program.cost, program.width)
        fill(work.tiebreak, program.tiebreak, program.width)
        add_terms(program, work.by_column, 1, point)
        add_terms(program, work.by_row, 2, point)
        add_terms(program, work.cost, 3, point)
        add_terms(program, work.tiebreak, 4, point)
        work.state[FACTORED] = 0
    for variable in range(count):
        work.weight[variable] = 1.0
    for row in range(program.height):
        work.side[row] = program.side[row]
        work.shift[row] = 0.0
    add_terms(program, work.side, 0, point)


def solve(program: Tables, work: Workspace, point: Table, most: int) -> int:
    """Solves in at most `most` pivots, from the best of the stored bases and the last one."""
    take_point(program, work, point)
    tolerance = program.tolerance
    best = -1
    highest = -FAR
    for start in range(program.starts):
        score = program.score_constant[start]
        for term in range(program.score_start[start], program.score_start[start + 1]):
            score += program.score_coefficient[term] * point[program.score_input[term]]
        if score > highest:
            best = start
            highest = score
    if work.state[FACTORED] != 0:
        refine(program, work, 1.0, tolerance)
    if work.state[FILLED] == 0 or (
        best >= 0 and (work.state[FACTORED] == 0 or objective(program, work) < highest)
    ):
        take_start(program, work, best)
    work.state[FILLED] = 1
    work.state[PIVOTS] = 0
    for attempt in range(6):
        verdict = SOLVED
        if work.state[FACTORED] == 0:
            if attempt == 3 or not factorise(program, work):
                take_start(program, work, -1)
                factorise(program, work)
            verdict = prepare(program, work, True, tolerance, most)
        if verdict == SOLVED:
            verdict = iterate(program, work, 1.0, tolerance, most, True)
        # A penalty that has passed through the basis leaves its rounding in the reduced costs.
        stale = verdict == SOLVED and program.penalised != 0 and work.state[UPDATES] > 0 and attempt < 2
        if verdict != TROUBLE and not stale:
            return verdict
        work.state[FACTORED] = 0
        tolerance *= 3.0
    return UNFINISHED


def react(program: Tables, work: Workspace, point: Table, decision: Reals, most: int) -> int:
    """Solves, and writes the decision in the user's units and its objective to `work.total`."""
    verdict = solve(program, work, point, most)
    if verdict == SOLVED:
        total = 0.0
        for column in range(program.width):
            amount = min(max(work.value[column], program.lower[column]), program.upper[column])
            total += amount * work.cost[column]
            if column < program.decisions:
                decision[column] = amount * program.unit[column] + 0.0
        work.total[0] = total * program.cost_unit
    return verdict
