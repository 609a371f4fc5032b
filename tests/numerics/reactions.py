"""The faults in a policy's answers. Each is a pair of a kind and the details."""

import json
import math
import tempfile
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from random import Random
from typing import NamedTuple

from tests.numerics.claims import decision_of
from tests.numerics.model import dot, fractions
from tests.numerics.moved import SHARE
from tests.numerics.reference import Recourse
from tests.numerics.truth import ROUNDING, scaled
from tests.numerics.vertices import vertices

RANDOM_POINTS = 6


class Leeway(NamedTuple):
    rounding: Fraction = 0  # in evaluating a stored affine function
    drift: Fraction = 0  # how far it changes when the point moves by a small share of itself


def trial_points(model):
    """The support's corners, the samples or the mean, and random mixtures of corners, as floats."""
    corners, random = vertices(model), Random(0)
    points = [*corners, *model.ambiguity.get("samples", [])]
    if "mean" in model.ambiguity:
        points.append(model.ambiguity["mean"])
    for index in range(RANDOM_POINTS):
        # High powers come close to the boundary, where the thin regions of wide-ranging models are.
        weights = fractions(random.random() ** (1 + 3 * index) for _ in corners)
        points.append([dot(weights, values) / sum(weights) for values in zip(*corners)])
    return list(dict.fromkeys(tuple(map(float, point)) for point in points))


class Answers:
    def __init__(self, truth, policy):
        self.truth, self.model, self.policy = truth, truth.model, policy
        self.decision = decision_of(self.model, policy.first_stage)
        self.recourse = Recourse(self.model)

    def faults(self):
        points = trial_points(self.model)
        answers = self.policy.evaluate([list(point) for point in points])
        for point, status, value, row in zip(points, answers.status, answers.values, answers.decisions):
            if status != "ok":
                found = self._refusal_faults(fractions(point), status)
            elif not all(map(math.isfinite, [value, *row])):
                found = [("missing number", "in an answer that is ok")]
            else:
                named = dict(zip(self.policy.decision_names, map(float, row)))
                found = self._answer_faults(fractions(point), float(value), named)
            yield from ((kind, f"{details} at {list(point)}") for kind, details in found)

    def _refusal_faults(self, point, status):
        if status == "infeasible":
            exists = self.recourse.cost(self.decision, point) < math.inf
            if exists and not self.truth.tighter.may_lack_reaction(self.decision, point):
                yield "policy denies a reaction", status
            elif self.policy.complete and self.model.ambiguity["kind"] != "empirical":
                yield "complete policy has no answer", status
        elif self.policy.complete or status == "outside":
            # Under `empirical` a complete policy need only cover the points that have a reaction.
            excused = self.model.ambiguity["kind"] == "empirical" and status == "uncovered"
            if not excused or self.recourse.cost(self.decision, point) < math.inf:
                yield "complete policy has no answer", status

    def _answer_faults(self, point, value, named):
        # The stored functions are read only if the answer fails without their allowances.
        if any(self._faults_beyond(point, value, named, 0, dict.fromkeys(named, Leeway()))):
            yield from self._faults_beyond(point, value, named, *self._leeways(point, named))

    def _faults_beyond(self, point, value, named, value_rounding, leeways):
        variables, reaction = self.model.reactions, []
        errors = [leeways[variable.name].rounding for variable in variables]
        for variable, error in zip(variables, errors):
            amount = Fraction(named[variable.name])
            nearest = min(max(amount, variable.lower), variable.upper)
            excess = abs(amount - nearest) - SHARE * (abs(amount) + abs(nearest)) - error
            if excess > leeways[variable.name].drift:
                yield "reaction breaks a bound", f"{variable.name} = {float(amount)!r}"
            reaction.append(nearest if 0 < excess <= leeways[variable.name].drift else amount)
        for row in self.model.second_rows:
            miss, size = row.miss(self.decision, point, reaction)
            if miss > SHARE * size + dot(map(abs, row.reaction), errors):
                yield "reaction breaks a row", f"{row.name} by {float(miss):.3g} of {float(size):.3g}"
        prices, exact = [variable.cost for variable in variables], self.recourse.cost(self.decision, point)
        for kind, cost, error in (
            ("policy's value is wrong", self.model.sign * Fraction(value), value_rounding),
            ("reaction is not the best", dot(prices, reaction), dot(map(abs, prices), errors)),
        ):
            if not self._explained(point, exact, cost - error, cost + error):
                best = exact if isinstance(exact, float) else float(exact)
                yield kind, f"a cost of {float(cost)!r} for {best!r}"

    def _explained(self, point, exact, least, most):
        if least > scaled(exact, 1):
            return least <= self.truth.tighter.reaction_cost(self.decision, point)
        if most < scaled(exact, -1):
            return most >= self.truth.looser.reaction_cost(self.decision, point)
        return True

    def _leeways(self, point, named):
        """The leeway of the value and of each reaction, in the pieces that could have given the answer."""
        stored = self._stored
        value_rounding = _evaluated(stored["offset"], point)[1].rounding
        leeways = dict.fromkeys(named, Leeway())
        for block in stored["blocks"]:
            inputs = [point[position] for position in block["inputs"]]
            names = [stored["decision_names"][position] for position in block["outputs"]]
            roundings = [0]
            for piece in block["pieces"]:
                outputs = dict.fromkeys(names, (0, Leeway()))
                for target, source in zip(*piece["decision"]):
                    outputs[names[target]] = _evaluated(block["functions"][source], inputs)
                if all(
                    abs(Fraction(named[name]) - exact) <= leeway.rounding
                    for name, (exact, leeway) in outputs.items()
                ):
                    leeways |= {name: max(leeways[name], leeway) for name, (_, leeway) in outputs.items()}
                    roundings.append(sum(_evaluated(block["values"][piece["value"]], inputs)[1]))
            value_rounding += max(roundings)
        return value_rounding, leeways

    @cached_property
    def _stored(self):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "policy.json"
            self.policy.save(path)
            return json.loads(path.read_text(encoding="utf-8"))


def _evaluated(function, inputs):
    """The exact value of a stored affine function, and its leeway."""
    terms = {position: Fraction(entry) * (1, *inputs)[position] for position, entry in zip(*function)}
    size = sum(map(abs, terms.values()))
    return sum(terms.values()), Leeway(ROUNDING * size, SHARE * (size - abs(terms.get(0, 0))))
