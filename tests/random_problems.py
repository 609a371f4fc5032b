"""Small problems with whole-number data, where ties, lost rank and flat supports are the rule."""

from dataclasses import dataclass, replace

import numpy as np

from dro_spec import Problem
from dro_spec.arrays import Sparse, Tensor
from dro_spec.model import MatrixForm, Rows, Support, Variables
from dro_spec.model.ambiguity import AmbiguitySet, Empirical, MeanAbsoluteDeviation, Robust, Wasserstein

KINDS = (
    ("mad", None),
    ("mad", None),
    ("robust", None),
    ("empirical", None),
    ("wasserstein", 1),
    ("wasserstein", np.inf),
    ("wasserstein", 2),
)


@dataclass(frozen=True)
class Drawn:
    """Dense data. Index 0 of an uncertain axis is the constant term, as on both axes of `offset`."""

    sense: str
    first: np.ndarray  # lower and upper
    integer: np.ndarray
    c: np.ndarray
    A: np.ndarray  # with the right-hand side as its last column
    box: np.ndarray
    H: np.ndarray  # likewise
    flat: np.ndarray
    second: np.ndarray
    b: np.ndarray  # (1 + uncertain) × second stage
    B: np.ndarray  # rows × (1 + uncertain) × first stage
    C: np.ndarray
    W: np.ndarray
    equality: np.ndarray
    offset: np.ndarray
    ambiguity: AmbiguitySet

    def problem(self):
        def variables(letter, bounds):
            return Variables(tuple(f"{letter}[{index}]" for index in range(bounds.shape[1])), *bounds)

        def rows(letter, equality):
            return Rows(tuple(f"{letter}[{index}]" for index in range(len(equality))), equality)

        def tensor(dense):
            return Tensor.of(dense.shape, *np.nonzero(dense), dense[np.nonzero(dense)])

        sparse = Sparse.from_dense
        form = MatrixForm(
            "drawn",
            "",
            self.sense,
            variables("x", self.first),
            self.integer,
            self.c,
            0.0,
            rows("first", np.zeros(len(self.A), bool)),
            sparse(self.A[:, :-1]),
            self.A[:, -1],
            Support(
                variables("xi", self.box), rows("limit", self.flat), sparse(self.H[:, :-1]), self.H[:, -1]
            ),
            self.ambiguity,
            variables("y", self.second),
            self.b[0],
            rows("second", self.equality),
            sparse(self.B[:, 0]),
            sparse(self.C[:, 0]),
            sparse(self.W[:, 1:]),
            self.W[:, 0],
            tensor(self.B[:, 1:]),
            tensor(self.C[:, 1:]),
            sparse(self.b[1:]),
            sparse(self.offset),
        )
        return Problem(form)

    def with_rows(self, order):
        return replace(self, B=self.B[order], C=self.C[order], W=self.W[order], equality=self.equality[order])

    def shifted(self, random):
        """The same problem, with the uncertain values measured from origins that a float cannot hold."""
        shift, ambiguity = random.integers(-30, 31, self.box.shape[1]) / 10, self.ambiguity
        # (1, ξ) from (1, ξ + shift).
        back = np.eye(1 + len(shift))
        back[1:, 0] = -shift
        data = {
            key: (value + shift).round(12)
            for key in ("mean", "samples")
            if (value := getattr(ambiguity, key)) is not None
        }
        moved = {
            "box": self.box + shift,
            "H": np.column_stack([self.H[:, :-1], self.H[:, -1] + self.H[:, :-1] @ shift]),
            "b": back.T @ self.b,
            "B": back.T @ self.B,
            "C": back.T @ self.C,
            "W": self.W @ back,
            "offset": back.T @ self.offset,
        }
        typed = {key: value.round(12) for key, value in moved.items()}
        return replace(self, **typed, ambiguity=replace(ambiguity, **data))

    def rescaled(self, random, decades=6):
        """The same problem in other units, and the factor on its objective."""

        def factors(count):
            return 10.0 ** random.integers(-decades, decades + 1, count)

        ambiguity, size = self.ambiguity, self.box.shape[1]
        first, second = np.where(self.integer, 1.0, factors(len(self.c))), factors(self.second.shape[1])
        # A transport distance mixes the uncertain values, so they share a unit there.
        unit = factors(size) if ambiguity.radius is None else np.repeat(factors(1), size)
        rows, cost, terms = factors(len(self.W)), factors(1)[0], np.append(1.0, 1 / unit)
        data = {
            key: value * unit
            for key in ("mean", "deviation", "samples")
            if (value := getattr(ambiguity, key)) is not None
        }
        if ambiguity.radius is not None:
            data["radius"] = ambiguity.radius * unit[0]
        scaled = replace(
            self,
            first=self.first * first,
            c=self.c / first * cost,
            A=self.A / np.append(first, 1.0) * factors(len(self.A))[:, None],
            box=self.box * unit,
            H=self.H / np.append(unit, 1.0) * factors(len(self.H))[:, None],
            second=self.second * second,
            b=self.b * terms[:, None] / second * cost,
            B=self.B * rows[:, None, None] * terms[:, None] / first,
            C=self.C * rows[:, None, None] * terms[:, None] / second,
            W=self.W * rows[:, None] * terms,
            offset=self.offset * terms[:, None] / np.append(1.0, first) * cost,
            ambiguity=replace(ambiguity, **data),
        )
        return scaled, cost


def draw(seed, kind=None, boxed=False, largest=3):
    random = np.random.default_rng(seed)

    def whole(low, high, shape=None, share=1.0):
        return (random.integers(low, high + 1, shape) * (random.random(shape) < share)) + 0.0

    def chance(probability):
        return random.random() < probability

    size, count, width, height = (int(whole(1, most)) for most in (largest, 3, largest + 1, largest + 2))
    box = whole(-2, 2, size) + np.outer([0, 1], whole(1, 4, size, 0.93))
    points = random.integers(box[0], box[1] + 1, (int(whole(1, 4)), size)) + 0.0
    H = whole(-2, 2, (0 if boxed or chance(0.4) else int(whole(1, 2)), size))
    flat = random.random(len(H)) < 0.25
    for row in H[flat]:
        points = points[points @ row == points[0] @ row]
    H = np.column_stack([H, (points @ H.T).max(axis=0) + whole(0, 2, len(H)) * ~flat])
    if flat.any() and chance(0.5):  # an equality written as two inequalities
        H, flat = np.vstack([H, -H[flat]]), np.zeros(len(H) + flat.sum(), bool)

    C, equality = whole(-2, 2, (height, width), 0.7), random.random(height) < 0.2
    B = np.concatenate(
        [whole(-2, 2, (height, 1, count), 0.5), whole(-1, 1, (height, size, count), 0.15 * chance(0.3))], 1
    )
    W = whole(-3, 3, (height, 1 + size), 0.6)
    if height > 1 and chance(0.25):  # a row that depends on the others
        mix = whole(0, 1, height - 1)
        C[-1], B[-1], W[-1] = mix @ C[:-1], np.tensordot(mix, B[:-1], 1), mix @ W[:-1]
    if width > 1 and chance(0.2):
        C[:, -1] = C[:, 0] * whole(-1, 1)
    second = np.array(
        [random.choice([0, 0, 0, -np.inf, -np.inf, -2], width), random.choice([np.inf] * 4 + [0, 3], width)]
    )
    # Costs built from a dual solution keep the recourse bounded.
    b = whole(0, 2, height, 0.7) @ C + whole(0, 2, width) * np.isfinite(second[0])
    b = whole(-2, 3, width) if chance(0.08) else b
    softened = np.flatnonzero(random.random(height) < random.choice([0, 0.7, 1, 1]))
    slacks = np.hstack([np.eye(height)[:, softened], -np.eye(height)[:, softened[equality[softened]]]])
    C, b = np.hstack([C, slacks]), np.append(b, whole(2, 6, slacks.shape[1]))
    second = np.hstack([second, np.outer([0, 1], np.ones(slacks.shape[1]))])
    second[1, width:] = np.inf

    factor = np.zeros((1 + size, len(b), len(b)))
    factor[0] = np.eye(len(b))
    loose = np.flatnonzero(np.isinf(second).all(axis=0))
    if chance(0.15):  # a diagonal change of variables, of either sign
        column, uncertain = (
            int(
                random.choice(
                    np.flatnonzero(
                        np.isin(second, [0, np.inf, -np.inf]).all(axis=0) | (np.arange(len(b)) == 0)
                    )
                )
            ),
            int(whole(1, size)),
        )
        if np.isin(second[:, column], [0, np.inf, -np.inf]).all():
            factor[0, column, column], factor[uncertain, column, column] = 3 if column not in loose else -7, 1
    elif (
        len(loose) > 1 and np.linalg.matrix_rank(C[:, loose]) == len(loose) and chance(0.5)
    ):  # and a rotation
        factor[1, loose[0], loose[1]], factor[1, loose[1], loose[0]] = 1, -1

    name, norm = kind or KINDS[random.integers(len(KINDS))]
    weights = whole(1, 3, len(points))
    weights /= weights.sum()
    ambiguity = {
        "mad": MeanAbsoluteDeviation(mean=weights @ points, deviation=whole(0, 4, size) / 4),
        "robust": Robust(),
        "empirical": Empirical(samples=points, weights=weights),
        "wasserstein": Wasserstein(
            samples=points, weights=weights, radius=random.choice([0, 0.25, 0.5, 1, 30]), norm=norm
        ),
    }[name]
    integer = (random.random(count) < 0.5) & chance(0.25)
    first = np.array([random.choice([0, 0, -3, -np.inf], count), random.choice([4, 4, 1, np.inf], count)])
    sign = -1.0 if chance(0.3) else 1.0
    return Drawn(
        "min" if sign > 0 else "max",
        np.where(integer, np.clip(first, -5, 5), first),
        integer,
        sign * whole(-1, 3, count),
        whole(-2, 2, (int(whole(0, 1)), count + 1)),
        box,
        H,
        flat,
        second,
        sign * b @ factor,
        B,
        (C @ factor).transpose(1, 0, 2),
        W,
        equality,
        whole(-2, 2, (1 + size, 1 + count), 0.4 * chance(0.3)),
        ambiguity,
    )


def _document(random, matrices, ambiguity):
    """Completes matrices over ξ in [0, 4]ⁿ with samples, and at times a budget or an equality."""
    size = matrices["W"].shape[1]
    samples = random.integers(0, 5, (3, size)) + 0.0
    H, h = np.vstack([np.eye(size), -np.eye(size)]), np.repeat([4.0, 0.0], size)
    shape = random.integers(4)
    if shape == 3:
        samples[:, 0] = 4 - samples[:, 1]
        pair = np.eye(size)[0] + np.eye(size)[1]
        H, h = np.vstack([H, pair, -pair]), np.append(h, [4, -4])
    for row in (np.ones(size), random.integers(-1, 2, size))[: shape % 3]:
        H, h = np.vstack([H, row]), np.append(h, (samples @ row).max() + 1)
    count = matrices["B"].shape[1]
    first = {"A": np.vstack([np.eye(count), -np.eye(count)]), "a": np.repeat([0.0, -8.0], count)}
    data = {} if ambiguity["kind"] == "robust" else {"samples": samples}
    return {"matrices": {**matrices, **first, "H": H, "h": h}, "ambiguity": {**ambiguity, **data}}


def network(seed, ambiguity):
    """A transport problem with few distinct costs, where some zones cannot be outsourced."""
    random = np.random.default_rng(seed)
    depots, zones = random.integers(2, 5), random.integers(3, 7)
    arcs = np.argwhere(
        (random.random((depots, zones)) < 0.6) | (np.arange(depots)[:, None] == np.arange(zones) % depots)
    )
    ends = [(arcs[:, side] == np.arange(count)[:, None]) + 0.0 for side, count in enumerate((depots, zones))]
    outsourced = np.eye(zones)[:, random.random(zones) < 0.85]
    C = np.block([[-ends[0], np.zeros((depots, outsourced.shape[1]))], [ends[1], outsourced]])
    C = np.vstack([C, np.eye(C.shape[1])])
    matrices = {
        "c": random.integers(1, 3, depots) + 0.0,
        "b": np.append(random.integers(0, 4, len(arcs)), np.full(outsourced.shape[1], 7.0)),
        "B": np.eye(len(C), depots),
        "C": C,
        "W": np.eye(len(C), zones, -depots),
        "w": np.zeros(len(C)),
    }
    return _document(random, matrices, ambiguity)


def dense(seed, ambiguity):
    """Rows that mix every variable, with whole or with real coefficients."""
    random = np.random.default_rng(seed)
    height, width, size = random.integers(5, 10), random.integers(3, 7), random.integers(2, 6)

    def numbers(*shape):
        return np.round(random.normal(size=shape), 0 if seed % 4 == 1 else 3)

    C = np.hstack([numbers(height, width), np.eye(height)[:, random.random(height) < 0.9]])
    bounds = C.shape[1]
    matrices = {
        "c": np.ones(2),
        "b": np.append(1 + np.abs(numbers(width)), np.full(bounds - width, 6.0)),
        "B": np.vstack([np.abs(numbers(height, 2)), np.zeros((bounds, 2))]),
        "C": np.vstack([C, np.eye(bounds)]),
        "W": np.vstack([numbers(height, size), np.zeros((bounds, size))]),
        "w": np.append(numbers(height), np.zeros(bounds)),
    }
    return _document(random, matrices, ambiguity)
