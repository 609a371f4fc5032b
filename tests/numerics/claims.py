"""The faults in a result's decision, bounds and gap. Each is a pair of a kind and the details."""

import math
from fractions import Fraction

from tests.numerics.model import fractions
from tests.numerics.moved import SHARE
from tests.numerics.reference import worst_case_cost
from tests.numerics.truth import ROUNDING, scaled


def decision_of(model, first_stage):
    return fractions(first_stage[variable.name] for variable in model.decisions)


def result_faults(truth, result, gap):
    model = truth.model
    stated = [result.objective, result.lower_bound, result.upper_bound, result.gap]
    decided = result.objective is not None
    numbers = [*stated, *(result.first_stage.values() if decided else ())]
    if (result.status == "optimal" and None in stated) or not all(
        math.isfinite(item or 0) for item in numbers
    ):
        yield "missing number", f"the objective, bounds and gap are {stated}"
        return
    yield from _gap_faults(result)
    # From here on all is a minimisation, where the floor is the bound that no decision attains.
    floor, ceiling = [result.lower_bound, result.upper_bound][:: model.sign]
    best = f"the optimum is {truth.shown(truth.cost)}"
    if floor is not None and not truth.optimum_can_reach(_costs(model, floor)[0]):
        yield "bound cuts off the optimum", f"{floor!r}, but {best}"
    if not decided:
        if ceiling is not None and _costs(model, ceiling)[1] < scaled(truth.cost, -1):
            yield "bound beats the optimum", f"{ceiling!r}, but {best}"
        return
    decision = decision_of(model, result.first_stage)
    yield from _decision_faults(model, decision)
    achieved = worst_case_cost(model, decision)
    for claim in {result.objective, ceiling} - {None}:
        most = _costs(model, claim)[1]
        if scaled(achieved, -1) > most and truth.looser.decision_cost(decision) > most:
            yield "decision is worse than claimed", f"{claim!r}, but it gives {truth.shown(achieved)}; {best}"
    if result.status == "optimal":
        yield from _optimality_faults(truth, result.objective, decision, achieved, Fraction(gap))


def _costs(model, objective):
    """The least and the most that a reported float can stand for, without the constant."""
    cost, rounding = model.sign * Fraction(objective) - model.constant, ROUNDING * abs(Fraction(objective))
    return cost - rounding, cost + rounding


def _gap_faults(result):
    if None in (result.lower_bound, result.upper_bound):
        return
    lower, upper = fractions([result.lower_bound, result.upper_bound])
    true = (upper - lower) / (max(abs(lower), abs(upper)) or 1)
    bounds = f"the bounds {result.lower_bound!r} and {result.upper_bound!r}"
    if true < -2 * ROUNDING:
        yield "bounds cross", bounds
    elif result.gap is None or abs(Fraction(result.gap) - true) > 2 * ROUNDING + SHARE * abs(true):
        yield "gap is misreported", f"{result.gap!r}, but {bounds} give {float(true):.3g}"


def _decision_faults(model, decision):
    for variable, value in zip(model.decisions, decision):
        if not variable.lower <= value <= variable.upper:
            yield "decision breaks a bound", f"{variable.name} = {float(value)!r}"
        if variable.integer and value.denominator > 1:
            yield "decision is not whole", f"{variable.name} = {float(value)!r}"
    for row in model.first_rows:
        miss, size = row.miss(decision)
        if miss > SHARE * size:
            yield "decision breaks a row", f"{row.name} by {float(miss):.3g} of {float(size):.3g}"


def _optimality_faults(truth, objective, decision, achieved, gap):
    model, least = truth.model, _costs(truth.model, objective)[0]

    def within_gap(cost, constant):
        sizes = [abs(value + constant) for value in (cost, truth.cost) if not isinstance(value, float)]
        return truth.optimum_can_reach(cost - gap * max(sizes, default=0))

    best = f"the optimum is {truth.shown(truth.cost)}"
    if not within_gap(least, model.constant):
        yield "not optimal", f"{objective!r}, but {best}"
    elif not within_gap(least, 0):
        yield "not optimal without the constant", f"{objective!r}, but {best}"
    # The rounding of a large constant can hide a poor decision, whose own cost is known without it.
    elif (
        least < achieved <= _costs(model, objective)[1]
        and not within_gap(achieved, 0)
        and not within_gap(truth.looser.decision_cost(decision), 0)
    ):
        yield "not optimal without the constant", f"the decision gives {truth.shown(achieved)}, but {best}"
