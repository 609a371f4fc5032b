"""Reading the certificate of a policy file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.arrays import Sparse
from dro_spec.certificate import (
    Certificate,
    Copy,
    Directions,
    Evidence,
    FeasibleRule,
    ProofMethod,
    ReformulatedProof,
    ScenarioCut,
    ScenarioProof,
    UpperBoundProof,
)
from dro_spec.policy.document import Node


def _evidence(node: Node, uncertain: int) -> Evidence:
    inputs, rows = node["inputs"].positions(uncertain, distinct=True), node["rows"].positions(distinct=True)
    vertices, rays = node["vertices"].sparse_rows(len(rows)), node["rays"].sparse_rows(len(rows))
    samples = node["cut_samples"].positions()
    return Evidence(
        inputs=inputs,
        rows=rows,
        vertices=vertices,
        rays=rays,
        ray_points=node["ray_points"].points(len(rays), len(inputs)),
        cut_samples=samples,
        cut_vertices=node["cut_vertices"].positions(len(vertices), len(samples)),
        cut_points=node["cut_points"].points(len(samples), len(inputs)),
        copies=tuple(_copy(item, len(inputs)) for item in node.optional_items("copies")),
    )


def read_certificate(node: Node, uncertain: int, decisions: int) -> Certificate:
    objective, lower, upper = (
        None if node[key].value is None else node[key].number()
        for key in ("objective", "lower_bound", "upper_bound")
    )
    probabilities = node["worst_probabilities"].numbers()
    return Certificate(
        status=node["status"].choice("optimal", "limit"),
        objective=objective,
        lower_bound=lower,
        upper_bound=upper,
        worst_points=node["worst_points"].points(len(probabilities), uncertain),
        worst_probabilities=probabilities,
        evidence=tuple(_evidence(item, uncertain) for item in node["evidence"].items()),
        asked_gap=node["asked_gap"].number() if "asked_gap" in node.value else None,
        cover=_cover(node["cover"], uncertain, decisions) if "cover" in node.value else None,
        choices=_choices(node["choices"], uncertain, len(probabilities)) if "choices" in node.value else None,
        fixed=node["fixed"].positions(distinct=True) if "fixed" in node.value else np.zeros(0, int),
        rewritten=_rewritten(node["rewritten"]) if "rewritten" in node.value else None,
        risk=_risk(node["risk"]) if "risk" in node.value else None,
    )


def _risk(node: Node) -> tuple[float, float]:
    tail, weight = node["tail"].number(), node["weight"].number()
    node.expect(0 < tail <= 1 and 0 <= weight <= 1, "a tail above 0 and a weight from 0, both at most 1")
    return tail, weight


def _choices(node: Node, uncertain: int, worst: int) -> ScenarioProof:
    def read(item: Node) -> ScenarioCut:
        count = len(centres := item["centres"].positions(distinct=True))
        return ScenarioCut(
            centres,
            item["points"].sparse_rows(uncertain, count),
            item["masses"].numbers(count),
            item["in_tail"].flags(count),
            item["multipliers"].matrix(node["rows"].position(2**31), count),
        )

    cuts, rays = (tuple(map(read, node[key].items())) for key in ("cuts", "rays"))
    return ScenarioProof(
        cuts, rays, node["prices"].numbers(), node["sources"].matrix(worst), node["multipliers"].numbers()
    )


def _rewritten(node: Node) -> ReformulatedProof:
    uncertain, decisions = (node[key].position(2**24) for key in ("uncertain", "decisions"))
    inner = node["certificate"]
    inner.expect("rewritten" not in inner.names(), "that of a plain problem")
    return ReformulatedProof(
        uncertain, decisions, node["added"].numbers(), read_certificate(inner, uncertain, decisions)
    )


def _copy(node: Node, inputs: int) -> Copy:
    samples = node["samples"].positions()
    return Copy(samples, node["points"].points(max(len(samples), 1), inputs))


def _ground(node: Node, uncertain: int) -> ProofMethod:
    inputs = node["inputs"].positions(uncertain, distinct=True)
    return ProofMethod(node["name"].text(), inputs=inputs, trends=node["trends"].numbers(len(inputs)))


def _cover(node: Node, uncertain: int, decisions: int) -> UpperBoundProof:
    def columns(own: Node, count: int) -> Sparse:
        return own.matrix(decisions, count).T

    cover = UpperBoundProof(
        node["prices"].numbers(), tuple(_ground(item, uncertain) for item in node["grounds"].items())
    )
    if rules := tuple(
        FeasibleRule(
            columns(item["up"], uncertain),
            columns(item["down"], uncertain),
            item["anchor"].numbers(uncertain),
            item["base"].sparse_row(decisions),
        )
        for item in node.optional_items("rules")
    ):
        cover = replace(cover, rules=rules, rule_of_sample=node["rule_of_sample"].positions(len(rules)))
    if "directions" in node.value:
        own = node["directions"]
        values = own["values"].positions(uncertain)
        downward = own["downward"].flags(len(values))
        cover = replace(cover, directions=Directions(columns(own["steps"], len(values)), values, downward))
    return cover
