"""An evaluator that follows docs/policy-format.md step by step, and shares no code with the package."""

import math

import numpy as np


def evaluate(document, point):
    """The status, the value and the decision, from the parsed JSON of a policy file."""
    support = document["support"]
    everything = range(len(point))

    def at(function, inputs):
        return sum(entry * (point[inputs[k - 1]] if k else 1) for k, entry in zip(*function))

    def allowance(function, inputs):
        terms = (abs(entry) * support["tolerance"][inputs[k - 1]] for k, entry in zip(*function) if k)
        return max(sum(terms), 1e-100)

    for x, lower, upper, tolerance in zip(point, support["lower"], support["upper"], support["tolerance"]):
        if not math.isfinite(x) or x < lower - tolerance or x > upper + tolerance:
            return "outside", None, None
    for (positions, entries), side, equation in zip(support["H"], support["h"], support["equality"]):
        row = [j + 1 for j in positions], entries
        excess = at(row, everything) - side
        if (abs(excess) if equation else excess) > allowance(row, everything):
            return "outside", None, None

    for block in document["blocks"]:
        if any(at(each, block["inputs"]) < -allowance(each, block["inputs"]) for each in block["feasible"]):
            return "infeasible", None, None

    value, decision = at(document["offset"], everything), [0.0] * len(document["decision_names"])
    for block in document["blocks"]:
        inputs, functions = block["inputs"], block["functions"]
        excesses = [-at(function, inputs) / allowance(function, inputs) for function in functions]
        violations = [max([0, *(excesses[f] for f in piece["region"])]) for piece in block["pieces"]]
        if not violations or min(violations) > (100 if block["complete"] else 1):
            return "uncovered", None, None
        piece = block["pieces"][violations.index(min(violations))]
        value += at(block["values"][piece["value"]], inputs)
        for target, source in zip(*piece["decision"]):
            decision[block["outputs"][target]] = at(functions[source], inputs)

    for transform in document["transforms"]:
        outputs = transform["outputs"]
        matrix = np.reshape(
            [at(each, transform["inputs"]) for each in transform["matrix"]], (len(outputs), -1)
        )
        try:
            solved = np.linalg.solve(matrix, [decision[k] for k in outputs])
        except np.linalg.LinAlgError:
            return "uncovered", None, None
        for k, entry in zip(outputs, solved):
            decision[k] = entry
    if not all(map(math.isfinite, [value, *decision])):
        return "uncovered", None, None
    return "ok", value, decision
