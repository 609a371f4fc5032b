"""What the generators share: a writer of the `matrices` form, and ambiguity sets."""

import math


def rounded(number, digits=2):
    return float(f"{number:.{digits - 1}e}")


class Draft:
    """A minimisation under construction. Terms are dicts from a variable's name to its coefficient."""

    def __init__(self):
        self.variables = {"x": {}, "xi": {}, "y": {}}
        self.rows = {"A": {}, "H": {}, "C": {}}
        self.costs, self.integers = {}, set()

    def decision(self, name, cost, lower=0, upper=math.inf, integer=False):
        self.variables["x"][name], self.costs[name] = (lower, upper), cost
        if integer:
            self.integers.add(name)
        return name

    def uncertain(self, name, lower, upper):
        self.variables["xi"][name] = (lower, upper)
        return name

    def reaction(self, name, cost, lower=0, upper=math.inf):
        self.variables["y"][name], self.costs[name] = (lower, upper), cost
        return name

    def first_row(self, name, terms, at_least, equality=False):
        self.rows["A"][name] = (terms, at_least, equality)

    def support_row(self, name, terms, at_most):
        self.rows["H"][name] = (terms, at_most, False)

    def second_row(self, name, terms, at_least, equality=False):
        self.rows["C"][name] = (terms, at_least, equality)

    def document(self, name, ambiguity, constant=0, maximise=False):
        """A dict that JSON can hold. A maximisation has the negated objective."""
        sign = -1 if maximise else 1
        data = {"c0": sign * constant}
        for key, variables in self.variables.items():
            lower, upper = (
                [str(bound) if math.isinf(bound) else bound for bound in bounds]
                for bounds in zip(*variables.values())
            )
            data[key] = {"names": list(variables), "lower": lower, "upper": upper}
        data["x"]["integer"] = [variable in self.integers for variable in self.variables["x"]]
        for key, block in (("c", "x"), ("b", "y")):
            data[key] = [sign * self.costs[variable] for variable in self.variables[block]]
        for key, block, side in (("A", "x", "a"), ("H", "xi", "h"), ("C", "y", "w")):
            if rows := self.rows[key]:
                _, sides, equality = zip(*rows.values())
                data[key], data[side] = self._matrix(key, block), list(sides)
                data[f"{key}_rows"] = {"names": list(rows), "equality": list(equality)}
        data["B"], data["W"] = self._matrix("C", "x"), self._matrix("C", "xi", sign=-1)
        return {"name": name, "sense": "max" if maximise else "min", "matrices": data, "ambiguity": ambiguity}

    def _matrix(self, key, block, sign=1):
        names = self.variables[block]
        return [[sign * terms.get(name, 0) for name in names] for terms, _, _ in self.rows[key].values()]


def draw_ambiguity(random, draft, rare=False):
    """An ambiguity set on the draft's box, and the points that the support must hold for it."""
    box = list(draft.variables["xi"].values())
    widths = [upper - lower for lower, upper in box]

    def inside(least, most):
        point = [rounded(lower + random.uniform(least, most) * (upper - lower), 4) for lower, upper in box]
        return [min(max(value, lower), upper) for value, (lower, upper) in zip(point, box)]

    kind = random.choice(["mad", "robust", "empirical", "wasserstein"])
    if kind == "robust":
        return {"kind": kind}, [inside(0.1, 0.9)]
    if kind == "mad":
        mean = inside(0.1, 0.9)
        deviation = [rounded(width * random.uniform(0.02, 0.4)) for width in widths]
        return {"kind": kind, "mean": mean, "deviation": deviation}, [mean]
    # The overshoot puts some samples on the boundary.
    samples = [inside(-0.05, 1.05) for _ in range(random.randint(2 if rare else 1, 3))]
    ambiguity = {"kind": kind, "samples": samples}
    if rare:
        samples[-1] = inside(0.9, 1.1)
        ambiguity["weights"] = [1] * (len(samples) - 1) + [10.0 ** -random.randint(3, 9)]
    elif random.random() < 0.3:
        ambiguity["weights"] = [random.randint(1, 9) for _ in samples]
    if kind == "wasserstein":
        ambiguity["radius"] = rounded(random.choice(widths) * 10 ** random.uniform(-2.5, 0))
        ambiguity["norm"] = random.choice([1, "inf"])
    return ambiguity, samples


def cut_support(random, draft, normal, held):
    """Cut a corner off the box, if there is room to do so well clear of the points that it must hold."""
    box = draft.variables["xi"]
    top = sum(max(slope * lower, slope * upper) for slope, (lower, upper) in zip(normal, box.values()))
    needed = max(sum(slope * value for slope, value in zip(normal, point)) for point in held)
    level = rounded(needed + random.uniform(0.2, 0.9) * (top - needed), 3)
    if needed + 1e-6 * abs(needed) < level < top:
        draft.support_row("joint", dict(zip(box, normal)), level)
