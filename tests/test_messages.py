"""Messages say what is wrong, in the user's own terms."""

import numpy as np
import pytest

import dro_spec
from dro_spec import InputError, ModelWarning
from tests.compiler.forms import BASE, compiled, refusal
from tests.studies.stocking import newsvendor

PROBLEM = newsvendor([10, 20, 30])


@pytest.mark.parametrize("section", ["first_stage", "uncertainty", "second_stage"])
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{} <= 4 for t in weeks if t % 30 == 0", "no rows"),
        ("sum({} for t in weeks if t > 3) <= 4", "no variable"),
    ],
)
def test_a_constraint_that_limits_nothing_is_named(section, text, words):
    variable = next(iter(BASE[section]["variables"]))
    with pytest.warns(ModelWarning, match=f"quota has {words}"):
        compiled(BASE, {f"{section}.constraints.quota": text.format(variable)})


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("second_stage.objective", "0.5 * y ** 2", "`max` of lines"),
        ("second_stage.objective", "sum((z[t] - d) ** 2 for t in weeks)", "`max` of lines"),
        ("second_stage.objective", "y * y", "`max` of lines"),
        ("first_stage.objective", "max(sqrt(x), 1)", "sqrt of one is not linear"),
        ("first_stage.objective", "x % 2", "% of one is not linear"),
        ("first_stage.objective", "5 if x > 0 else 0", "a condition"),
        ("uncertainty.constraints.ball", "d ** 3 <= 4", "squares"),
        ("ambiguity", {"kind": "moments", "constraints": {"a": "E(d ** 3) <= 4"}}, "Limit a variance"),
    ],
)
def test_a_nonlinear_term_gets_advice_that_fits(key, text, words):
    message = refusal(BASE, {key: text})
    assert words in message and "a bound" not in message


def test_a_variable_in_a_bound_is_sent_to_the_constraints():
    assert "as a constraint" in refusal(BASE, {"second_stage.variables.y.upper": "x"})


@pytest.mark.parametrize("bad", [np.float64(-0.5), np.float32("nan"), np.int64(-3), np.str_("x")], ids=str)
def test_numpy_values_show_as_plain_ones(bad):
    policy, solve, tune = dro_spec.solve(PROBLEM).policy, dro_spec.solve, dro_spec.tune
    options = ("gap", "time_limit", "max_pieces", "threads", "workers", "method", "backend", "oracle")
    calls = [
        *((solve, [PROBLEM], {name: bad}) for name in options),
        *((tune, [PROBLEM], {name: bad}) for name in ("folds", "seed", "time_limit", "workers")),
        (tune, [PROBLEM], {"radii": [bad]}),
        (solve, [PROBLEM], {"fix": {"stock": {1: bad}}}),
        (solve, [PROBLEM], {"set": {"ambiguity.weights": [1, 1, bad]}}),
        (dro_spec.simulate, [policy, [40]], {"tail": bad}),
        (dro_spec.report, [dro_spec.load(PROBLEM)], {"along": [bad]}),
    ]
    for function, arguments, keywords in calls:
        with pytest.raises(InputError) as caught:
            function(*arguments, **keywords)
        assert "np." not in str(caught.value)
