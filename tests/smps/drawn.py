"""Seeded small models that are feasible and bounded, with awkward names and every kind of bound."""

import random
from dataclasses import dataclass, field, replace
from math import inf

_WORDS = """
x y z a b buy local e e1 E5 gen bin end End st bounds Bound free inf Infinity min max semi general binary
Generals Binaries integers sos scenario subject to lazy multi obj objective R1 RHS RANGES BOUNDS ROWS NAME
ENDATA MARKER BND UP N x.1 x(1,2) a#b $cost _z q? 2x 3rd 1_2 x_on
"""
# The long ones make the writers break their lines.
NAMES = (*_WORDS.split(), *(letter * (30 + 10 * place) for place, letter in enumerate("fghjk")))
BOUNDS = [
    (0, inf),
    (0, inf),
    (0, 7),
    (2, inf),
    (-3, 5),
    (-inf, inf),
    (-inf, 4),
    (-inf, -2),
    (-6, -1),
    (3, 3),
    (0, 0),
]


@dataclass
class Column:
    name: str
    lower: float
    upper: float
    cost: float
    kind: str = "C"  # Gurobi's letters: continuous, integer, binary, semi-continuous, or N for semi-integer
    early: bool = False


@dataclass
class Row:
    name: str
    terms: dict[str, float]
    lower: float
    upper: float
    samples: list[float] = field(default_factory=list)  # of its right-hand side, if that is uncertain


@dataclass
class Model:
    columns: list[Column]
    rows: list[Row]
    constant: float
    sign: int  # -1 to maximise

    def extensive(self, count):
        """With a copy of the reaction for each sample."""
        columns, rows = [own for own in self.columns if own.early], []
        for k in range(count):
            late = {own.name: f"v{n}_{k}" for n, own in enumerate(self.columns) if not own.early}
            columns += [
                replace(own, name=late[own.name], cost=own.cost / count)
                for own in self.columns
                if not own.early
            ]
            for n, row in enumerate(self.rows):
                sides = [
                    row.samples[k] if row.samples and abs(own) < inf else own
                    for own in (row.lower, row.upper)
                ]
                terms = {late.get(name, name): value for name, value in row.terms.items()}
                rows.append(Row(f"w{n}_{k}", terms, *sides))
        return replace(self, columns=columns, rows=rows)


def drawn(seed, names, kinds, samples):
    draw = random.Random(seed)
    unused, row_names = draw.sample(names, 12), draw.sample(names, 16)
    sign, scale = draw.choice([1, -1]), draw.choice([0, *[1] * 9])
    columns, rows, point = [], [], {}

    def number():
        return draw.choice([1, 1, 1, -1, -1, 2, -3, 0.5, 12.25, -0.125, 0])

    for place in range(draw.randint(2, 7)):
        early = place == 0 or draw.random() < 0.5
        kind = draw.choice(kinds) if early else "C"
        choices = {"B": [(0, 1), (0, 1), (1, 1), (0, 0)], "S": [(2, 6), (0, 5)], "N": [(2, 6)]}
        lower, upper = draw.choice(choices.get(kind, BOUNDS))
        columns.append(Column(name := unused.pop(), lower, upper, scale * number(), kind, early))
        point[name] = draw.randint(max(lower, -8), min(upper, 8))
        rows.append(Row(row_names.pop(), {name: 1}, -9 if lower == -inf or upper < inf else -inf, inf))
        if upper == inf:
            rows[-1].upper = 9
    for _ in range(draw.randint(0, 4)):
        terms = {name: number() for name in point if draw.random() < 0.5}
        at = sum(value * point[name] for name, value in terms.items())
        below, above = draw.choice([(1, inf), (inf, 2), (0, 0), (1.5, 2)])
        rows.append(Row(row_names.pop(), terms, at - below, at + above))
    for _ in range(draw.randint(1, 2)):
        terms = {name: number() for name in point if draw.random() < 0.7}
        for direction in (1, -1):
            columns.append(Column(name := unused.pop(), 0, inf, scale * sign * draw.randint(1, 9)))
            terms[name] = direction
        right, *others = (draw.randint(-20, 40) / 2 for _ in range(1 + samples))
        rows.append(
            Row(row_names.pop(), terms, *draw.choice([(right, inf), (-inf, right), (right, right)]), others)
        )
    draw.shuffle(columns)
    draw.shuffle(rows)
    return Model(columns, rows, draw.choice([0, 7.5, -4]), sign)
