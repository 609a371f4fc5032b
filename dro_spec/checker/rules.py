"""Proves an upper bound from decision rules or directions that are feasible on all of the support."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats, renumbering
from dro_spec.certificate import Directions, FeasibleRule, UpperBoundProof
from dro_spec.checker.problem import Amount, CheckedProblem, CheckFailed, require
from dro_spec.checker.reactions import reaction_costs
from dro_spec.core.tolerances import RULE_ERROR
from dro_spec.model.parts import split_into_parts
from dro_spec.model.safe_rules import RuleChecker, RuleCosts
from dro_spec.model.slopes import steepest_slopes


def cost_of_rules(problem: CheckedProblem, decision: Floats, upper_proof: UpperBoundProof) -> Amount:
    dual, recourse = problem.dual, split_into_parts(problem.form, separate=False)[0]
    require(
        upper_proof.prices.shape == dual.price_lower.shape and (upper_proof.prices >= dual.price_lower).all(),
        "the prices behind the bound are not those of the ambiguity set",
    )
    judge = RuleChecker(recourse, decision, problem.backend, problem.deadline)
    centres = dual.centres[:, recourse.inputs]
    if upper_proof.directions is None:
        costs = _costs_of_rules(problem, judge, upper_proof)
    else:
        costs = _costs_of_directions(problem, judge, upper_proof.directions)
    levels, first = judge.levels(costs, centres, dual, upper_proof.prices), problem.first_cost(decision)
    paid = dual.price_cost * upper_proof.prices
    terms = (
        first.terms + np.abs(paid).sum() + dual.weights @ (costs.terms + np.abs(levels - costs.at_centres))
    )
    return replace(first, value=float(first.value + paid.sum() + dual.weights @ levels), terms=float(terms))


def _costs_of_rules(problem: CheckedProblem, judge: RuleChecker, upper_proof: UpperBoundProof) -> RuleCosts:
    dual, inputs, support = problem.dual, judge.recourse.inputs, judge.recourse.support
    owners = np.zeros(1, int) if dual.centre_of_sample is None else dual.centre_of_sample
    require(
        len(upper_proof.rule_of_sample) == len(owners), "the rules behind the bound are for other samples"
    )
    rule_of_centre = np.zeros(len(dual.weights), int)
    rule_of_centre[owners] = upper_proof.rule_of_sample
    rules = []
    for rule in upper_proof.rules:
        problem.deadline.check()
        anchor = np.clip(rule.anchor[inputs], support.lower, support.upper)
        rules.append(
            FeasibleRule(rule.up.take(columns=inputs), rule.down.take(columns=inputs), anchor, rule.base)
        )
        if (broken := judge.broken(rules[-1], RULE_ERROR)).any():
            raise _failure(problem, int(broken.argmax()))
    return judge.costs_by_centre(rules, rule_of_centre, dual.centres[:, inputs])


def _costs_of_directions(problem: CheckedProblem, judge: RuleChecker, directions: Directions) -> RuleCosts:
    recourse, names = judge.recourse, problem.form.support.variables.names
    local = replace(directions, values=renumbering(recourse.inputs, len(names))[directions.values])
    slopes = steepest_slopes(recourse, judge.first_stage, local, RULE_ERROR)
    for value in recourse.inputs[~np.isfinite(slopes).all(axis=0)]:
        raise CheckFailed(f"the directions behind the bound do not meet a change of {names[value]}")
    points = [problem.dual.centres[:, part.inputs] for part in problem.parts]
    found = reaction_costs(problem, judge.first_stage, points)
    values, terms = np.sum([(costs.values, costs.terms) for costs in found], axis=0)
    return RuleCosts.with_slopes(values, slopes, terms)


def _failure(problem: CheckedProblem, limit: int) -> CheckFailed:
    rows, variables = problem.form.second_rows.names, problem.form.second_stage.names
    if limit < len(rows):
        return CheckFailed(f"the rule behind the bound breaks {rows[limit]}", rows[limit])
    name = variables[(limit - len(rows)) % len(variables)]
    return CheckFailed(f"the rule behind the bound breaks a bound of {name}")
