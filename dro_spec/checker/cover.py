"""An upper bound from rules: each is feasible on all of the support, and the majorants lie above its cost."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.checker.problem import Amount, CheckedProblem, Objection, require
from dro_spec.checker.reactions import reaction_costs
from dro_spec.model.parts import split_into_parts
from dro_spec.model.safe_rules import RuleJudge
from dro_spec.policy.parts import Cover, SafeRule
from dro_spec.tolerances import RULE_SHARE


def cost_of_cover(problem: CheckedProblem, decision: Floats, cover: Cover) -> Amount:
    dual, whole = problem.dual, split_into_parts(problem.form, separate=False)[0]
    owners = np.zeros(1, int) if dual.centre_of_sample is None else dual.centre_of_sample
    require(
        cover.prices.shape == dual.price_lower.shape
        and (cover.prices >= dual.price_lower).all()
        and len(cover.rule_of_sample) == len(owners),
        "the rule's prices or samples are not those of the ambiguity set",
    )
    rule_of_centre, inputs = np.zeros(len(dual.weights), int), whole.inputs
    rule_of_centre[owners] = cover.rule_of_sample
    judge, centres = RuleJudge(whole, decision, problem.backend, problem.deadline), dual.centres[:, inputs]
    rules = [
        SafeRule(
            rule.up.take(columns=inputs),
            rule.down.take(columns=inputs),
            None
            if rule.anchor is None
            else np.clip(rule.anchor[inputs], whole.support.lower, whole.support.upper),
            rule.base,
        )
        for rule in cover.rules
    ]
    for rule in rules:
        problem.deadline.check()
        if (broken := judge.broken(rule, RULE_SHARE)).any():
            raise _objection(problem, int(broken.argmax()))
    costs = judge.costs_by_centre(rules, rule_of_centre, centres)
    (unbased,) = np.array([rule.base is None or rule.anchor is None for rule in rules])[
        rule_of_centre
    ].nonzero()
    if len(unbased):
        found = reaction_costs(
            problem, decision, [dual.centres[unbased][:, part.inputs] for part in problem.parts]
        )
        costs.at_centres[unbased] += sum(own.values for own in found)
        costs.terms[unbased] += sum(own.terms for own in found)
    levels, first = judge.levels(costs, centres, dual, cover.prices), problem.first_cost(decision)
    paid = dual.price_cost * cover.prices
    terms = (
        first.terms + np.abs(paid).sum() + dual.weights @ (costs.terms + np.abs(levels - costs.at_centres))
    )
    return replace(first, value=float(first.value + paid.sum() + dual.weights @ levels), terms=float(terms))


def _objection(problem: CheckedProblem, limit: int) -> Objection:
    rows, variables = problem.form.second_rows.names, problem.form.second_stage.names
    if limit < len(rows):
        return Objection(f"the rule behind the bound breaks {rows[limit]}", rows[limit])
    return Objection(
        f"the rule behind the bound breaks a bound of {variables[(limit - len(rows)) % len(variables)]}"
    )
