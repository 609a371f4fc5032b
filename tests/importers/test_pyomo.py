"""Each domain, component and label of a Pyomo model is understood, or refused by name."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pyomo.kernel
import pytest
from pyomo.core.base.matrix_constraint import MatrixConstraint

from dro_spec import InputError, from_pyomo, solve

pytestmark = pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning")


def stocked(*sets, **keys):
    model = pyo.ConcreteModel()
    model.demand = pyo.Param(*sets, **{"initialize": 1, "mutable": True} | keys)
    model.stock, model.short = pyo.Var(), pyo.Var(bounds=(0, None))
    model.cost = pyo.Objective(expr=model.stock + 4 * model.short)
    return model


def imported(model, need, lower, upper, ambiguity=None, **keys):
    """The optimum is the highest need."""
    model.cover = pyo.Constraint(expr=model.stock + model.short >= need)
    uncertain, ambiguity = [(model.demand, lower, upper)], ambiguity or {"kind": "robust"}
    return from_pyomo(model, first_stage=[model.stock], uncertain=uncertain, ambiguity=ambiguity, **keys)


def covering(*arguments, **keys):
    return pytest.approx(solve(imported(*arguments, **keys)).objective)


@pytest.mark.parametrize(
    ("domain", "right"),
    [
        (pyo.Any, 120),
        (pyo.Reals, 120),
        (pyo.Binary, 60),
        (pyo.Boolean, 60),
        (pyo.Integers, 80),
        (pyo.UnitInterval, 80),
        (pyo.NonNegativeReals, 90),
        ([0, 1], 60),
    ],
)
def test_the_domain_of_an_uncertain_parameter_shapes_the_support(domain, right):
    model = stocked([1, 2], domain=domain)
    first, second = model.demand.values()
    assert covering(model, 60 * first + 40 * second, -1.5, 3, support=[2 * first + 2 * second <= 3]) == right


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"domain": [0, 1, 5]}, "demand has the domain"),
        ({"domain": [1, 3, 5]}, "demand has the domain"),
        ({"validate": lambda _, value: value in (0, 1)}, "`validate` rule of demand"),
    ],
)
def test_a_parameter_with_gaps_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        imported(model := stocked(**keys), model.demand, 0, 5)
    assert model.demand.value == 1


def test_a_rule_that_the_bounds_meet():
    model = stocked(validate=lambda _, value: value > 0)
    assert covering(model, model.demand, 0, 5) == 5
    assert model.demand.value == 1


def test_a_constraint_may_be_named_support():
    model = stocked()
    model.support, model.limit = pyo.ConstraintList(), pyo.Constraint(expr=model.demand <= 85)
    model.support.add(model.short >= 10)
    assert covering(model, model.demand, 0, 90, support=[model.demand <= 80, model.limit]) == 110


@pytest.mark.parametrize(("lower", "upper", "right"), [(10, 30, 30), (-9, -3, 0)])
def test_a_domain_beside_an_uncertain_bound(lower, upper, right):
    model = stocked()
    model.deliver = pyo.Var(domain=pyo.NonNegativeReals, bounds=(model.demand, None))
    model.back = pyo.Var(domain=pyo.NonPositiveReals, bounds=(None, -model.demand))
    assert covering(model, (model.deliver - model.back) / 2, lower, upper) == right


@pytest.mark.parametrize(
    ("step", "right"),
    [
        (lambda need, one: need + one / 10, 200),
        (lambda need, one: one * need + 0.1, 200),
        (lambda need, one: (need + need) / (2 * one), 50),
    ],
)
def test_an_expression_may_be_deep(step, right):
    model = stocked()
    model.one, need = pyo.Param(initialize=1, mutable=True), model.demand
    for _ in range(1500):
        need = step(need, model.one)
    assert covering(model, need, 0, 50) == right


def test_a_parameter_whose_value_is_an_expression_follows_it():
    model = stocked()
    model.wraps = pyo.Param(mutable=True, within=pyo.Any)
    model.wraps.set_value(2 * model.demand)
    assert covering(model, model.wraps, 0, 50) == 100


def test_terms_that_cancel_leave_nothing():
    model = stocked()
    model.free = pyo.Var()
    assert covering(model, model.demand + 0.1 * model.free + 0.2 * model.free - 0.3 * model.free, 0, 5) == 5


@pytest.mark.parametrize("limit", ["named", "fixed"])
def test_the_side_without_decisions_is_the_limit(limit):
    model = stocked()
    model.named, model.fixed = pyo.Expression(expr=120), pyo.Var()
    model.fixed.fix(120)
    model.contract = pyo.Constraint(expr=model.stock >= model.component(limit))
    assert solve(imported(model, model.demand, 0, 90)).marginal_values["contract"] == pytest.approx(1)


def test_a_suffix_that_could_change_the_model_is_refused():
    model = stocked()
    for name in ("priority", "sosno"):
        model.add_component(name, suffix := pyo.Suffix(direction=pyo.Suffix.EXPORT))
        suffix[model.stock] = 1
    with pytest.raises(InputError, match="sosno is a Suffix"):
        imported(model, model.demand, 0, 9)


@pytest.mark.parametrize("model", [pyo.AbstractModel(), pyomo.kernel.block(), None])
def test_only_a_concrete_model_is_read(model):
    with pytest.raises(InputError, match="needs a ConcreteModel"):
        from_pyomo(model, uncertain=[], ambiguity={"kind": "robust"})


TABLE = pd.DataFrame([[1, 2, 3], [4, 5, 6]], ["north", "south"], [2, 0, 1])


@pytest.mark.parametrize(
    "given", [TABLE.to_numpy(), TABLE.iloc[::-1, ::-1], TABLE.stack().iloc[::-1], TABLE.to_dict("index")]
)
def test_bounds_and_means_are_matched_by_label(given):
    model = stocked(["north", "south"], [2, 0, 1])
    form = imported(model, sum(model.demand.values()), 0, given).form
    assert form.support.variables.upper.tolist() == [1, 2, 3, 4, 5, 6]
    model.del_component("cover")
    spread = {"kind": "mad", "mean": given, "deviation": 0}
    assert covering(model, model.demand["south", 2] + 10 * model.demand["north", 1], 0, 9, spread) == 34


def test_the_default_labels_of_a_series_are_labels():
    model, given = stocked([2, 0, 1]), pd.Series([1, 2, 3])
    assert covering(model, model.demand[2], 0, given + 1, {"kind": "mad", "mean": given, "deviation": 0}) == 3


@pytest.mark.parametrize(
    ("upper", "words"),
    [(TABLE.T, r"no label for demand\[north,2\]"), (np.ones((3, 2)), r"has the shape \(3, 2\)")],
)
def test_a_table_that_is_turned_round_is_refused(upper, words):
    with pytest.raises(InputError, match=words):
        imported(stocked(["north", "south"], [2, 0, 1]), 1, 0, upper)


def test_a_bound_may_not_follow_another_uncertain_parameter():
    model = stocked([1, 2])
    with pytest.raises(InputError, match=r"a bound of demand\[1\] holds the uncertain demand\[2\]"):
        imported(model, model.demand[1], 0, [2 * model.demand[2], 5])


def test_a_matrix_constraint_is_refused_by_name():
    model = stocked()
    model.shelf = MatrixConstraint([1.0], [0], [0, 1], [None], [30.0], [model.stock])
    with pytest.raises(InputError, match="shelf is a MatrixConstraint"):
        imported(model, model.demand, 0, 50)


def test_an_uncertain_bound_stays_uncertain():
    model = pyo.ConcreteModel()
    model.demand, model.stock = pyo.Param(initialize=99, mutable=True), pyo.Var(bounds=(0, None))
    model.sold = pyo.Var(bounds=(0, model.demand))
    model.have = pyo.Constraint(expr=model.sold <= model.stock)
    model.gain = pyo.Objective(expr=3 * model.sold - model.stock, sense=pyo.maximize)
    problem = from_pyomo(
        model, first_stage=[model.stock], uncertain=[(model.demand, 4, 9)], ambiguity={"kind": "robust"}
    )
    assert solve(problem).objective == pytest.approx(8)
