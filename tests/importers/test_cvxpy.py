"""Each attribute, atom and label of a CVXPY model is understood, or refused by name."""

import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from dro_spec import InputError, from_cvxpy, solve, verify

pytestmark = pytest.mark.filterwarnings("ignore::dro_spec.ModelWarning")


def imported(cost, first, uncertain, rows=(), ambiguity=None, **keys):
    program = cp.Problem(cp.Minimize(cost), list(rows))
    ambiguity = ambiguity or {"kind": "robust"}
    return from_cvxpy(program, first_stage=first, uncertain=[uncertain], ambiguity=ambiguity, **keys)


def optimum(*arguments, **keys):
    result = solve(problem := imported(*arguments, **keys), max_pieces=0)
    assert result.status == "optimal" and verify(problem, result.policy).passed
    return pytest.approx(result.objective)


def covering(need, *uncertain, **keys):
    """The optimum is the highest need."""
    stock = cp.Variable(name="stock")
    return optimum(stock + 4 * cp.pos(need - stock), [stock], uncertain, **keys)


@pytest.mark.parametrize(
    ("attributes", "right"),
    [
        ({}, 120),
        ({"boolean": True}, 60),
        ({"integer": True}, 80),
        ({"boolean": [(1,)]}, 90),
        ({"bounds": [0, 0.5]}, 50),
        ({"nonpos": True}, 0),
    ],
)
def test_the_attributes_of_an_uncertain_parameter_shape_the_support(attributes, right):
    fails = cp.Parameter(2, name="fails", **attributes)
    assert covering([60, 40] @ fails, fails, -1.5, 3, support=[2 * cp.sum(fails) <= 3]) == right


@pytest.mark.parametrize(
    ("attributes", "right"),
    [({"symmetric": True}, 50), ({"diag": True}, 50), ({"sparsity": [(1,), (0,)]}, 20)],
)
def test_an_uncertain_matrix_keeps_its_structure(attributes, right):
    flow = cp.Parameter((2, 2), name="flow", **attributes)
    assert covering(20 + flow[0, 1] - flow[1, 0] + flow[1, 1], flow, 0, 30) == right


@pytest.mark.parametrize("attribute", ["PSD", "NSD", "complex", "hermitian", "of_a_later_release"])
@pytest.mark.parametrize("leaf", [0, 1])
def test_other_attributes_are_refused(attribute, leaf):
    x, p = leaves = cp.Variable((2, 2), name="x"), cp.Parameter((2, 2), name="p")
    cost = cp.sum(cp.real(x + p))
    leaves[leaf].attributes[attribute] = True
    with pytest.raises(InputError, match=f"{'xp'[leaf]} is {attribute}"):
        imported(cost, [x], (p, 0, 1))


@pytest.mark.parametrize(
    ("shape", "integer", "right"),
    [
        (3, [], 7.5),
        (3, [(0,), (2,)], 8.5),
        (3, [(0, 2)], 8.5),
        (3, np.True_, 9),
        ((2, 2), [(0, 0), (1, 1)], 10.5),
        ((2, 2), [(0, 0), (1, 1), (0, 1)], 11.5),
    ],
)
def test_some_entries_may_be_integers(shape, integer, right):
    stock, demand = cp.Variable(shape, integer=integer), cp.Parameter()
    assert optimum(cp.sum(stock + 4 * cp.pos(demand - stock)), [stock], (demand, 0, 2.5)) == right


@pytest.mark.parametrize("integer", [[(3,)], [(0.5,)], [(0, 1), (1, 2)], [True, False, True]])
def test_a_list_that_names_no_entries_is_refused(integer):
    stock, demand = cp.Variable(3, integer=integer, name="stock"), cp.Parameter()
    with pytest.raises(InputError, match="`integer` of stock"):
        imported(cp.sum(stock) + demand, [stock], (demand, 0, 1))


@pytest.mark.parametrize("present", [None, 0, 50])
@pytest.mark.parametrize("rule", [lambda own: 2 * own, lambda own: max((own or 0) - 80, 0)])
def test_a_callback_may_not_use_an_uncertain_value(rule, present):
    demand, rate = cp.Parameter(name="demand", value=present), cp.Parameter(value=3)
    with pytest.raises(InputError, match="wraps is a CallbackParam"):
        covering(demand + cp.CallbackParam(lambda: rule(demand.value), name="wraps"), demand, 0, 90)
    assert covering(demand + cp.CallbackParam(lambda: 2 * rate.value), demand, 0, 90) == 96
    assert demand.value == present


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda x, p: cp.perspective(cp.square(x), cp.Variable(nonneg=True)), "the atom perspective"),
        (lambda x, p: cp.power(2, p), "(?i)the atom (power|exp)"),
        (lambda x, p: cp.huber(2, p), "the atom huber"),
        (lambda x, p: cp.transforms.indicator([x >= p]), "indicator"),
        (lambda x, p: x / 0, "a division by zero"),
        (lambda x, p: type("novel", (cp.abs,), {})(x), "the atom novel"),
    ],
)
def test_other_atoms_are_refused(build, words):
    x, p = cp.Variable(nonneg=True), cp.Parameter(nonneg=True, value=1)
    with pytest.raises(InputError, match=words):
        imported(x + p + build(x, p), [x], (p, 1, 2))


def test_powers_that_are_affine():
    demand = cp.Parameter(2)
    assert (
        covering(cp.sum(demand**1 + demand**0 + cp.power(demand, cp.Parameter(value=1))), demand, 0, 9) == 38
    )


def test_an_uncertain_matrix_in_kron():
    plant, yields = cp.Variable((2, 1), nonneg=True), cp.Parameter((2, 2))
    cost = cp.sum(plant) + 4 * cp.sum(cp.pos(10 - cp.kron(yields, plant)))
    assert optimum(cost, [plant], (yields, 0.5, 1)) == 40


@pytest.mark.parametrize(
    "atom",
    [
        lambda p: cp.sum(p, axis=1),
        lambda p: cp.sum(p, axis=(0, 2), keepdims=True),
        lambda p: cp.reshape(p.T, (6, 4), order="C"),
        lambda p: cp.concatenate([p, 2 * p[:, :1]], axis=1),
        lambda p: cp.cumsum(p, axis=2),
        lambda p: cp.max(p[:, 1:, :1], axis=1),
    ],
)
def test_atoms_of_three_dimensions(atom):
    random, p = np.random.default_rng(0), cp.Parameter((2, 3, 4))
    p.value = random.normal(size=p.shape)
    need = cp.sum(cp.multiply(random.random(atom(p).shape), atom(p)))
    assert covering(need, p, -5, 5, ambiguity={"kind": "empirical", "samples": p.value[None]}) == need.value


def test_cvar_grows_as_its_entries_do():
    def model(count):
        load, demand = cp.Variable(count, nonneg=True), cp.Parameter()
        return cp.cvar(load, 0.5) + 4 * cp.pos(demand - cp.sum(load)), [load], (demand, 0, 60)

    form = imported(*model(400)).form
    assert len(form.first_stage) + len(form.second_stage) < 3 * 400
    assert optimum(*model(60)) == 1


@pytest.mark.parametrize("is_mixed", [False, True])
def test_a_first_stage_limit_on_a_long_sum_of_the_largest_has_a_marginal_value(is_mixed):
    load, demand = cp.Variable(8, nonneg=True), cp.Parameter()
    limit = cp.sum_largest(load, 5) <= (cp.hstack([20, 99 + demand]) if is_mixed else 20)
    cost = cp.sum(load) + 4 * cp.pos(demand - cp.sum(load))
    rates = solve(imported(cost, [load], (demand, 0, 60), [limit])).marginal_values
    assert rates == {"constraint0[0]" if is_mixed else "constraint0": pytest.approx(-3 * 8 / 5)}


def test_only_first_stage_constraints_give_up_the_linear_size():
    load, demand = cp.Variable(200, nonneg=True), cp.Parameter()
    long_sum = cp.sum_largest(load, 100)
    for cost, limit in ((long_sum, cp.sum_largest(load[:6], 5) <= 9), (cp.sum(load), long_sum <= demand)):
        form = imported(cost + demand, [load], (demand, 0, 60), [limit]).form
        assert len(form.first_stage) + len(form.second_stage) < 3 * 200


@pytest.mark.parametrize("place", ["the objective", "constraint0", "support0"])
def test_an_expression_that_is_too_deep_for_cvxpy_is_refused_by_name(place):
    stock, demand = cp.Variable(nonneg=True), cp.Parameter()
    deep = demand if place == "support0" else stock
    for _ in range(1500):
        deep = cp.maximum(deep, 0)
    usual = sys.getrecursionlimit()
    try:
        sys.setrecursionlimit(20_000)  # CVXPY needs it to build the problem
        rows = [deep <= 30]
        cost = demand + (deep if place == "the objective" else stock)
        program = cp.Problem(cp.Minimize(cost), rows if place == "constraint0" else [])
    finally:
        sys.setrecursionlimit(usual)
    keys = {"ambiguity": {"kind": "robust"}, "support": rows if place == "support0" else []}
    with pytest.raises(InputError, match=f"{place} is nested too deeply"):
        from_cvxpy(program, first_stage=[stock], uncertain=[(demand, 0, 60)], **keys)


def test_a_long_sum_of_the_largest_in_a_product_and_in_the_support():
    load, p = cp.Variable(12, nonneg=True), cp.Parameter(12, nonneg=True)
    cost = (1 + p[0]) * cp.sum_largest(load, 6) + 4 * cp.pos(24 * p[0] - cp.sum(load))
    assert optimum(cost, [load], (p, 0, 1)) == 24
    assert imported(cost, [load], (p, 0, 1), support=[cp.sum_largest(p, 6) <= 3]).form.support.curved


def test_a_sparse_matrix_stays_sparse():
    size, p = 20_000, cp.Parameter()
    x = cp.Variable(size, nonneg=True)
    rows = [scipy.sparse.eye_array(size, format="csc") @ x >= 1]
    assert len(imported(cp.sum(x) + p, [x], (p, 0, 1), rows).form.A.values) == size


USUAL = np.array([[0.75, 0.25], [0.5, 1.0]])
TURNED = pd.DataFrame(USUAL).iloc[::-1, ::-1]


@pytest.mark.parametrize("mean", [USUAL, USUAL.tolist(), TURNED, TURNED.stack(), {"yields": USUAL}])
def test_the_mean_of_a_matrix_may_be_a_matrix(mean):
    plant, yields = cp.Variable(2, nonneg=True), cp.Parameter((2, 2), name="yields")
    cost = cp.sum(plant) + 20 * cp.sum(cp.pos(np.array([10, 15]) - yields @ plant))
    spread = {"kind": "mad", "mean": mean, "deviation": 0 * USUAL}
    assert optimum(cost, [plant], (yields, TURNED - 0.25, USUAL + 0.25), ambiguity=spread) == 20


@pytest.mark.parametrize("upper", [pd.Series([7, 2], [1, 0]), {1: 7, 0: 2}, {"d[1]": 7, "d[0]": 2}])
def test_bounds_are_matched_by_label(upper):
    demand = cp.Parameter(2, name="d")
    assert covering([10, 1] @ demand, demand, 0, upper) == 27


@pytest.mark.parametrize(
    ("upper", "words"),
    [
        (pd.Series([7, 2], ["north", "south"]), r"no label for d\[0\]"),
        (pd.Series([7, 2, 3], [0, 1, 1]), "the label '1' twice"),
        ([1, np.nan], r"bounds of d\[1\]"),
        ([1, 2, 3], "arrays of shape"),
    ],
)
def test_bounds_that_do_not_fit_are_refused(upper, words):
    demand = cp.Parameter(2, name="d")
    with pytest.raises(InputError, match=words):
        covering(cp.sum(demand), demand, 0, upper)


def test_a_bound_may_not_follow_another_uncertain_parameter():
    low, high = cp.Parameter(name="low"), cp.Parameter(name="high", value=1)
    with pytest.raises(InputError, match="a bound of low holds the uncertain high"):
        from_cvxpy(
            cp.Problem(cp.Minimize(low + high)),
            uncertain=[(low, 0, high), (high, 0, 5)],
            ambiguity={"kind": "robust"},
        )


def test_sparse_constants_in_any_atom():
    demand, rates = (
        cp.Parameter(),
        cp.Parameter((2, 2), diag=True, value=scipy.sparse.diags_array([2.0, 3.0])),
    )
    eye = cp.Constant(scipy.sparse.eye_array(2, format="csc"))
    need = rates[0, 0] * demand + cp.sum(cp.kron(eye, rates)) + cp.max(cp.hstack([eye, rates]))
    assert covering(need + cp.sum(cp.upper_tri(np.ones((3, 3)))), demand, 0, 1) == 18


def test_means_by_parameter_for_a_matrix_beside_a_scalar():
    yields, price = cp.Parameter((2, 2), name="yields"), cp.Parameter(name="price")
    problem = from_cvxpy(
        cp.Problem(cp.Minimize(yields[0, 1] + price)),
        uncertain=[(yields, 0, 1), (price, 0, 9)],
        ambiguity={"kind": "mad", "mean": {"price": 4, "yields": USUAL}, "deviation": 0},
    )
    assert solve(problem).objective == pytest.approx(4.25)


@pytest.mark.parametrize(
    "atom",
    [
        lambda y: cp.norm1(y) + cp.norm_inf(y[0]) + cp.sum(cp.norm(y, 1, axis=0)[1:]),
        lambda y: cp.sum(cp.max(y, axis=1)) - cp.min(y) + cp.neg(y[1, 2]) + cp.pos(y[0, 0]),
        lambda y: cp.sum_largest(y, 2) - cp.sum_smallest(y[0], 2) + cp.dotsort(y[1], [2, -1]),
        lambda y: (
            np.arange(6) @ cp.vec(cp.cummax(y, axis=1), order="C") - cp.sum(cp.minimum(y, np.arange(3)))
        ),
        lambda y: (
            cp.tv(y[0])
            + cp.trace(y @ np.ones((3, 2))) / 4
            + cp.cumsum(y, axis=1)[1, 1]
            + cp.abs(cp.diff(y.T))[0, 1]
        ),
        lambda y: cp.sum(cp.abs(cp.kron(np.eye(2), y)[1:, [0, 2]]) + cp.hstack([y[0, :1], 2]) + cp.mean(y)),
    ],
)
def test_an_atom_has_the_value_that_cvxpy_gives_it(atom):
    random = np.random.default_rng(0)
    x, p = cp.Variable((2, 3), name="x"), cp.Parameter((2, 3), name="p")
    x.value, p.value = random.normal(size=(2, 2, 3))
    for total in (atom(x) + cp.sum(p), atom(x + p) + cp.sum(p @ x.T) + cp.sum(cp.multiply(p, x)[0])):
        program = cp.Problem(cp.Minimize(total), [x == x.value])
        problem = from_cvxpy(
            program,
            first_stage=[x],
            uncertain=[(p, -5, 5)],
            ambiguity={"kind": "empirical", "samples": [p.value.ravel()]},
        )
        result = solve(problem, max_pieces=0)
        assert result.objective == pytest.approx(total.value) and verify(problem, result.policy).passed


def test_a_support_with_a_norm_and_moments_by_name():
    stock, demand = cp.Variable(name="stock"), cp.Parameter(3, name="demand")
    program = cp.Problem(cp.Minimize(stock + 3 * cp.pos(cp.sum(demand) - stock)))
    keys = {"first_stage": [stock], "uncertain": [(demand, 0, 20)], "support": [cp.norm1(demand - 10) <= 4]}
    assert solve(from_cvxpy(program, **keys, ambiguity={"kind": "robust"})).objective == pytest.approx(34)
    means = {"kind": "moments", "constraints": {"all": "E(demand[0] + demand[1] + demand[2]) == 27"}}
    assert solve(from_cvxpy(program, **keys, ambiguity=means)).objective == pytest.approx(26 + 3 * 8 / 8)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (lambda x, p: cp.norm2(x) <= p, "the atom Pnorm"),
        (lambda x, p: cp.SOC(p, x), "a SOC constraint"),
        (lambda x, p: cp.abs(x) >= p, "not convex"),
        (lambda x, p: x / p >= 1, "a division"),
        (lambda x, p: x >= cp.Parameter(name="other"), "other has no value"),
    ],
)
def test_cvxpy_refusals(row, words):
    x, p = cp.Variable(2), cp.Parameter()
    with pytest.raises(InputError, match=words):
        from_cvxpy(
            cp.Problem(cp.Minimize(cp.sum(x)), [row(x, p)]),
            uncertain=[(p, 1, 2)],
            ambiguity={"kind": "robust"},
        )
