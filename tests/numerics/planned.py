"""Seeded models as planners write them: big Ms, steep penalties, large quantities and stand-in bounds."""

import math
from random import Random

from tests.numerics.documents import Draft, cut_support, draw_ambiguity, rounded


class Habits:
    """One planner's units and ways of writing a model."""

    def __init__(self, random):
        self.random = random
        self.volume = random.choice([1, 100, 100, 1e4, 1e6, 1e9])
        self.unit_cost = random.choice([1, 1, 0.01])
        self.steep = 10.0 ** random.randint(4, 9) if random.random() < 0.6 else None
        self.no_limit = random.choice([1e9, 1e12, 1e15, 1e20, 1e30]) if random.random() < 0.35 else math.inf
        self.whole_units = random.random() < 0.3
        self.must_serve = random.random() < 0.2
        self.balanced = random.random() < 0.3
        # Where quantities are in the billions, the largest M of the usual range would be a capacity.
        self.big = max(10.0 ** random.randint(4, 9), 10 * self.volume)
        self.no_limit = max(self.no_limit, 100 * self.volume)

    def cost(self, least, most):
        return rounded(self.unit_cost * self.random.uniform(least, most))

    def quantity(self, least, most):
        return rounded(self.volume * self.random.uniform(least, most), 3)

    def demand(self, draft, name):
        usual, spread = self.quantity(0.2, 2), self.random.choice([0.01, 0.2, 0.5, 1])
        return draft.uncertain(name, rounded(usual * (1 - spread), 5), rounded(usual * (1 + spread), 5))

    def amount(self, draft, name):
        return draft.decision(name, self.cost(0.5, 2), upper=self.no_limit, integer=self.whole_units)

    def switched_amount(self, draft, name):
        """An amount that can be positive only after a fixed charge."""
        charge = rounded(self.cost(0.1, 3) * self.volume)
        switch = draft.decision(f"open_{name}", charge, upper=1, integer=True)
        draft.first_row(f"link_{name}", {switch: self.big, self.amount(draft, name): -1}, 0)
        return name

    def flow(self, draft, name, least, most):
        return draft.reaction(name, self.cost(least, most), upper=self.no_limit)

    def shortage(self, draft, name):
        """The term that lets demand go unmet, if it may."""
        if self.must_serve:
            return {}
        return {draft.reaction(name, self.steep or self.cost(3, 12), upper=self.no_limit): 1}


def planned(seed):
    random, draft = Random(f"planned {seed}"), Draft()
    habits = Habits(random)
    story = random.choice([_facilities, _lot_sizing, _ordering])
    story(random, habits, draft)
    ambiguity, held = draw_ambiguity(random, draft, rare=random.random() < 0.4)
    if len(held[0]) > 1 and random.random() < 0.25:
        cut_support(random, draft, [1] * len(held[0]), held)
    constant = 10.0 ** random.randint(6, 12) if random.random() < 0.2 else 0
    return draft.document(f"planned_{seed}", ambiguity, constant, maximise=random.random() < 0.15)


def _facilities(random, habits, draft):
    stocks = [habits.switched_amount(draft, f"stock{site}") for site in range(random.randint(2, 3))]
    demands = [habits.demand(draft, f"demand{zone}") for zone in range(random.randint(1, 2))]
    routes = {
        (stock, demand): habits.flow(draft, f"ship_{stock}_{demand}", 0.02, 1.5)
        for stock in stocks
        for demand in demands
    }
    for stock in stocks:
        draft.second_row(f"supply_{stock}", {stock: 1} | {routes[stock, demand]: -1 for demand in demands}, 0)
    for demand in demands:
        terms = {routes[stock, demand]: random.choice([1, 1, 1, 0.95]) for stock in stocks}
        terms |= habits.shortage(draft, f"short_{demand}") | {demand: -1}
        draft.second_row(f"serve_{demand}", terms, 0, equality=habits.balanced)
    if random.random() < 0.2:
        draft.first_row("space", dict.fromkeys(stocks, -1), -habits.quantity(1, 6))


def _lot_sizing(random, habits, draft):
    carried = {}
    for period in range(random.choice([1, 2, 2, 2, 3])):
        made = habits.switched_amount(draft, f"make{period}")
        held = habits.flow(draft, f"held{period}", 0.01, 0.4)
        terms = carried | {made: 1, held: -1} | habits.shortage(draft, f"short{period}")
        # The third period's demand is firm, which keeps the support's vertices few.
        if period < 2:
            terms[habits.demand(draft, f"demand{period}")] = -1
        firm = 0 if period < 2 else habits.quantity(0.2, 2)
        draft.second_row(f"balance{period}", terms, firm, equality=habits.balanced)
        carried = {held: 1}


def _ordering(random, habits, draft):
    """Orders in bulk, beside a crew whose numbers are small whatever the volume."""
    crew = draft.decision("crew", rounded(10 ** random.uniform(1, 4)), integer=random.random() < 0.5)
    hired = draft.decision("hired", rounded(10 ** random.uniform(1, 4)), upper=habits.no_limit)
    draft.first_row("staff", {crew: 1, hired: 1}, random.choice([0, 2, 5, 7.5]))
    spending = {}
    for item in range(random.randint(1, 2)):
        order = habits.amount(draft, f"order{item}")
        spending[order] = -draft.costs[order]
        terms = {order: 1, crew: random.choice([0, 0.001, 1]), habits.demand(draft, f"demand{item}"): -1}
        if random.random() < 0.6:
            limit = random.choice([habits.no_limit, habits.quantity(0.05, 0.5)])
            terms[draft.reaction(f"rush{item}", habits.cost(2.5, 6), upper=limit)] = 1
        if habits.balanced or (habits.must_serve and item == 0):
            terms[habits.flow(draft, f"left{item}", 0.01, 0.3)] = -1
        terms |= habits.shortage(draft, f"short{item}")
        draft.second_row(f"cover{item}", terms, 0, equality=habits.balanced)
    if random.random() < 0.3:
        draft.first_row("budget", spending, -rounded(habits.unit_cost * habits.quantity(1, 6)))
