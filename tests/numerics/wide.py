"""Small seeded models with no structure, whose numbers range over many powers of ten."""

import math
from random import Random

from tests.numerics.documents import Draft, cut_support, draw_ambiguity, rounded


class Numbers(Random):
    """Draws two-digit numbers whose logarithms are uniform from -decades to decades."""

    decades = 0

    def chance(self, probability):
        return self.random() < probability

    def size(self):
        return rounded(10 ** self.uniform(-self.decades, self.decades))

    def signed(self, negative=0.3, zero=0.0):
        if self.chance(zero):
            return 0.0
        return -self.size() if self.chance(negative) else self.size()

    def interval(self):
        lower = 0.0 if self.chance(0.6) else self.signed(negative=0.4)
        upper = self.signed(negative=0.2 if lower < 0 else 0)
        return (lower, upper) if lower < upper else self.interval()


def wide(seed, decades):
    random, draft = Numbers(f"wide {decades} {seed}"), Draft()
    random.decades = decades
    for index in range(random.randint(1, 3)):
        cost, lower, upper = _column(random, bounded=0.6)
        if integer := random.chance(0.3):
            lower = lower if math.isinf(lower) else math.floor(lower)
            upper = upper if math.isinf(upper) else math.ceil(upper)
        draft.decision(f"x{index}", cost, lower, upper, integer)
    for index in range(random.choice([1, 2, 2])):
        draft.uncertain(f"d{index}", *random.interval())
    for index in range(random.randint(0, 3)):
        draft.reaction(f"y{index}", *_column(random, bounded=0.3))
    _second_rows(random, draft)
    _first_rows(random, draft)
    ambiguity, held = draw_ambiguity(random, draft)
    if len(draft.variables["xi"]) > 1 and random.chance(0.25):
        cut_support(random, draft, [random.signed(), random.signed()], held)
    constant = random.signed() if random.chance(0.15) else 0
    return draft.document(f"wide{decades}_{seed}", ambiguity, constant, maximise=random.chance(0.15))


def _column(random, bounded):
    """A cost and bounds. The cost seldom rewards going where there is no bound."""
    lower, upper = random.interval()
    if not random.chance(bounded):
        upper = math.inf
    if random.chance(0.02 if upper == math.inf else 0.05):
        lower, negative = -math.inf, 0.95
    else:
        negative = 0.005 if upper == math.inf else 0.25
    return random.signed(negative, zero=0.05), lower, upper


def _second_rows(random, draft):
    shared = [*draft.variables["x"], *draft.variables["y"]]
    for index in range(random.randint(1, 4)):
        terms = {name: random.signed(negative=0.25, zero=0.35) for name in shared}
        terms |= {name: random.signed(negative=0.75, zero=0.25) for name in draft.variables["xi"]}
        terms[draft.reaction(f"short{index}", random.size())] = 1
        equality = random.chance(0.08)
        # An equality with one slack can leave a point without a reaction.
        if equality and random.chance(0.8):
            terms[draft.reaction(f"over{index}", random.size())] = -1
        draft.second_row(f"row{index}", terms, random.signed(zero=0.15), equality)


def _first_rows(random, draft):
    # Most rows are drawn to admit this decision, or too many models would be infeasible.
    admitted = {}
    for name, (lower, upper) in draft.variables["x"].items():
        value = random.size()
        admitted[name] = min(max(math.ceil(value) if name in draft.integers else value, lower), upper)
    for index in range(random.choice([0, 0, 0, 1, 1, 2])):
        terms = {name: random.signed(negative=0.4, zero=0.2) for name in admitted}
        if not any(terms.values()):
            continue
        activity = sum(terms[name] * admitted[name] for name in terms)
        side = random.signed(negative=0.4, zero=0.1)
        equality = random.chance(0.12) and any(terms[name] for name in terms if name not in draft.integers)
        if equality:
            side = rounded(activity)
        elif activity < side and random.chance(0.95):
            terms, side = {name: -coefficient for name, coefficient in terms.items()}, -side
        draft.first_row(f"first{index}", terms, side, equality)
