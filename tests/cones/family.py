"""Small random problems for the sets that need cones, as plain numbers and as problem files."""

from dataclasses import dataclass, field

import numpy as np

KINDS = ("variances", "covariance", "order 2", "robust", "mad", "order 1", "order inf")


@dataclass(frozen=True)
class Case:
    """min c'x + worst E[ξ'(o + O x) + min { b'y : y ≥ 0, C y ≥ w + W ξ − (B + Σ ξ_j P_j) x }].

    The sum of x is at most `most`.
    """

    c: np.ndarray
    most: float
    integer: np.ndarray
    x_upper: np.ndarray
    b: np.ndarray
    C: np.ndarray
    B: np.ndarray
    P: np.ndarray  # rows × values × decisions
    W: np.ndarray
    w: np.ndarray
    offset: np.ndarray  # values × (1 + decisions)
    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray  # affine functions that are at most zero
    equations: np.ndarray
    ball: np.ndarray | None  # affine functions whose squares add up to at most one
    budget: tuple | None  # Σ |ξ − middle| / spread ≤ limit
    kind: str
    data: dict = field(default_factory=dict)
    risk: tuple | None = None
    sign: float = 1.0


def draw(random):
    kind = KINDS[random.integers(len(KINDS))]
    size, width, height = random.integers(1, 4), random.integers(1, 4), random.integers(1, 4)

    def sparse(*shape, low=-1.0, share=0.7):
        return (random.uniform(low, 2, shape) * (random.random(shape) < share)).round(1)

    middle, spread = random.uniform(3, 12, size).round(1), random.uniform(0.5, 2, size).round(1)
    shape = random.choice(["box", "free", "positive", "mixed", "ball", "cut ball", "cylinder"])
    if kind in ("robust", "order inf") and random.random() < 0.8:
        shape = random.choice(["ball", "cut ball"] + ["box", "free"] * (kind != "robust"))
    boxed = {
        "box": [1, 1],
        "cut ball": [0.5, 0.5],
        "positive": [1, 0],
        "mixed": [0.6, 0.4],
        "cylinder": [0.5, 0.5],
    }
    ends = random.random((2, size)) < np.array(boxed.get(shape, [0, 0]))[:, None]
    room = random.uniform(1.1, 3, (2, size)).round(1) * spread
    lower, upper = np.where(ends[0], middle - room[0], -np.inf), np.where(ends[1], middle + room[1], np.inf)

    def around(matrix):
        return np.column_stack([-matrix @ middle, matrix])

    ball = None
    if shape in ("ball", "cut ball", "cylinder"):
        matrix = (np.eye(size) + sparse(size, size, share=0.3) / 7) / spread / random.uniform(3, 4)
        ball = around(matrix[: 1 if shape == "cylinder" else size])
    rows = around(sparse(int(random.random() < 0.3), size, share=1) / spread)
    rows[:, 0] -= np.abs(rows[:, 1:]) @ spread * random.uniform(0.55, 1.2)
    flat = size > 1 and random.random() < 0.1
    equations = around(np.ones((int(flat), size)) / spread)
    steps = random.uniform(-0.5, 0.5, (random.integers(1, 5), size))
    samples = middle + spread * (steps - steps.mean(axis=1, keepdims=True) * flat) / (1 + flat)
    # Most second stages can buy any shortfall.
    bought = np.eye(height)[:, random.random(height) < (0.75 if ball is not None or shape == "box" else 0.97)]
    C = np.hstack([sparse(height, random.integers(1, 4)), bought])
    b = np.append(random.uniform(0.5, 3, C.shape[1] - bought.shape[1]), random.uniform(4, 9, bought.shape[1]))
    moving = random.random() < 0.25
    integer = random.random(width) < 0.5 * (random.random() < 0.3)
    return Case(
        random.uniform(0.3, 2, width).round(1),
        round(random.uniform(8, 60), 1),
        integer,
        np.where(integer, 4.0, np.where(random.random(width) < 0.5, 25.0, np.inf)),
        b.round(1),
        C,
        sparse(height, width, low=0) * np.where(integer, 3, 1),
        sparse(height, size, width, share=0.3 * moving) / 20,
        sparse(height, size, low=-0.5),
        sparse(height),
        sparse(size, 1 + width, share=0.3 * (random.random() < 0.3)) / 10,
        lower,
        upper,
        rows,
        equations,
        ball,
        (middle, spread, round(random.uniform(1.6, 3), 1)) if random.random() < 0.1 else None,
        kind,
        _data(random, kind, middle, spread, samples),
        (random.choice([0.1, 0.3]), random.choice([0.4, 1.0])) if random.random() < 0.25 else None,
        random.choice([1.0, -1.0]),
    )


def _data(random, kind, middle, spread, samples):
    size, weights = len(middle), random.dirichlet(np.full(len(samples), 4.0))
    if kind == "variances":
        # Each square is of a sum of values, and need not be centred on the mean.
        sums = np.vstack([np.eye(size), np.ones((int(size > 1 and random.random() < 0.4), size))])
        shifts = random.choice([0, 0, 1.0]) * random.uniform(-2, 2, len(sums))
        variances = (sums @ spread * random.uniform(0.3, 0.9, len(sums))) ** 2 * (
            random.random(len(sums)) > 0.04
        )
        slack = spread / 4 * (random.random() < 0.2 and variances.all())
        squares = np.column_stack([shifts - sums @ middle, sums])
        deviation = 0.5 * spread[0] if random.random() < 0.15 else None
        return {
            "mean": middle,
            "slack": slack,
            "squares": squares,
            "limits": variances + shifts**2,
            "deviation": deviation,
            "variances": variances,
        }
    if kind == "covariance":
        factor = spread[:, None] * random.normal(size=(size, size - (size > 1 and random.random() < 0.2))) / 2
        doubts = {"mean_radius": random.choice([0, 0, 0.3]), "covariance_factor": random.choice([1, 1, 1.7])}
        return {"mean": middle, "factor": factor, **doubts}
    if kind == "mad":
        return {"mean": middle, "deviation": spread * random.uniform(0.2, 0.9, size)}
    norm = 2 if kind == "order 2" else [1, 2, 2, np.inf][random.integers(4)]
    return {"samples": samples, "weights": weights, "radius": round(random.uniform(0.1, 2), 2), "norm": norm}


def _sum(coefficients, names):
    terms = [f"{float(value)!r} * {name}" for value, name in zip(np.ravel(coefficients), names) if value]
    return " + ".join(terms) or "0"


def document(case, units):
    """`units` are as `other_units` returns them."""
    (height, size, width), count = case.P.shape, len(case.b)
    cost, xi, x, y, rows, origin = units
    values = [f"((d{j} - {float(origin[j])!r}) / {float(xi[j])!r})" for j in range(size)]
    first = [f"(x{i} / {float(x[i])!r})" for i in range(width)]
    second = [f"(y{i} / {float(y[i])!r})" for i in range(count)]
    affine, products = ["1", *values], [f"{value} * {each}" for value in values for each in first]

    def squares(table):
        return " + ".join(f"({_sum(row, affine)}) ** 2" for row in table)

    support = {f"row{k}": f"{_sum(row, affine)} <= 0" for k, row in enumerate(case.rows) if row[1:].any()}
    support |= {f"equation{k}": f"{_sum(row, affine)} == 0" for k, row in enumerate(case.equations)}
    if case.ball is not None:
        support["ball"] = (
            f"sqrt({squares(2 * case.ball)}) <= 2" if height % 2 else f"{squares(case.ball)} <= 1"
        )
    if case.budget:
        moves = (
            f"abs({value} - {middle}) / {spread}" for value, middle, spread in zip(values, *case.budget[:2])
        )
        support["budget"] = f"{' + '.join(moves)} <= {case.budget[2]}"
    factor, data = case.sign * cost, case.data
    ambiguity = {"kind": case.kind}
    if case.kind == "variances":
        limits = {
            f"variance{k}": f"E({squares([row])}) <= {float(most)!r}"
            for k, (row, most) in enumerate(zip(data["squares"], data["limits"]))
        }
        for value, mean, slack in zip(values, data["mean"], data["slack"]):
            limits[f"mean{len(limits)}"] = (
                f"{mean - slack} <= E({value}) <= {mean + slack}" if slack else f"E({value}) == {mean}"
            )
        if data["deviation"]:
            limits["deviation"] = f"E(abs({values[0]} - {data['mean'][0]})) <= {data['deviation']}"
        ambiguity = {"kind": "moments", "constraints": limits}
    elif case.kind == "covariance":
        scaled = xi[:, None] * data["factor"]
        ambiguity |= {key: float(data[key]) for key in ("mean_radius", "covariance_factor")}
        ambiguity |= {"mean": origin + xi * data["mean"], "covariance": scaled @ scaled.T}
    elif case.kind == "mad":
        ambiguity |= {"mean": origin + xi * data["mean"], "deviation": xi * data["deviation"]}
    elif case.kind != "robust":
        ambiguity = {
            "kind": "wasserstein",
            "order": case.kind.split()[1],
            "norm": data["norm"],
            "radius": data["radius"] * xi[0],
            "samples": origin + xi * data["samples"],
            "weights": data["weights"],
        }
    reactions = [
        _sum(
            rows[k] * np.concatenate([case.C[k], case.B[k], case.P[k].ravel()]), [*second, *first, *products]
        )
        + f" + 0 * y0 >= {_sum(rows[k] * np.append(case.w[k], case.W[k]), affine)}"
        for k in range(height)
    ]
    objective = _sum(
        factor * np.concatenate([case.b, case.offset[:, 0], case.offset[:, 1:].ravel()]),
        [*second, *values, *products],
    )
    kinds = np.where(case.integer, "integer", "continuous").tolist()
    return {
        "sense": "min" if case.sign > 0 else "max",
        "first_stage": {
            "objective": _sum(factor * case.c, first),
            "variables": {
                f"x{i}": {"lower": 0, "upper": case.x_upper[i] * x[i], "type": kinds[i]} for i in range(width)
            },
            "constraints": {"total": f"{_sum(np.ones(width), first)} <= {case.most}"},
        },
        "uncertainty": {
            "variables": {
                f"d{j}": {
                    "lower": origin[j] + xi[j] * case.lower[j],
                    "upper": origin[j] + xi[j] * case.upper[j],
                }
                for j in range(size)
            },
            "constraints": support,
        },
        "second_stage": {
            "objective": objective,
            "variables": {f"y{i}": {"lower": 0} for i in range(count)},
            "constraints": {f"need{k}": text for k, text in enumerate(reactions)},
        },
        "ambiguity": ambiguity,
    } | ({"risk": {"tail": float(case.risk[0]), "weight": float(case.risk[1])}} if case.risk else {})


def other_units(random, case, digits):
    """Units of the cost, the values, the decisions, the reactions and the rows, and the values' origin.

    A Wasserstein ball needs one unit for all values, and integers keep theirs.
    """
    height, size, width = case.P.shape

    def sizes(count):
        return 10.0 ** random.uniform(-digits, digits, count)

    xi = np.full(size, sizes(1)[0]) if case.kind.startswith("order") else sizes(size)
    origin = xi * random.choice([0, 0, 100]) * random.uniform(-1, 1, size).round(2)
    return (
        float(sizes(1)[0]),
        xi,
        np.where(case.integer, 1.0, sizes(width)),
        sizes(len(case.b)),
        sizes(height),
        origin,
    )
