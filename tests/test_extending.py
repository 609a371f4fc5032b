"""A kind of ambiguity, a reformulation, an oracle and a bound each take one class and one registration."""

import ast
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import dro_spec
from dro_spec.methods.epg.bounds import Bound
from dro_spec.methods.epg.oracles import ORACLES
from dro_spec.methods.epg.oracles.interface import SEPARABLE, Oracle, Requirement, SeparationResult
from dro_spec.methods.epg.vertices.variant import Variant
from dro_spec.model.ambiguity import KINDS, AmbiguitySet, Dual, Empirical, Key, Wording
from dro_spec.model.ambiguity.kinds.covariance import Covariance
from dro_spec.readers.compiler import matrices_document
from dro_spec.reformulation import REWRITINGS
from dro_spec.reformulation.chain import Step
from tests.reference import load_case


@dataclass(frozen=True, eq=False, kw_only=True)
class KnownAverage(AmbiguitySet):
    kind = "known_average"
    keys: ClassVar = {"average": Key("values", nonnegative=True)}

    average: np.ndarray

    def scaled(self, frame):
        return replace(self, average=frame.points(self.average[None])[0])

    def wording(self):
        return Wording("expected {}, whatever the spread", "for every distribution with these averages")

    def dual(self, inside):
        size = len(self.average)
        free, costless = np.full(size, -np.inf), np.zeros(size)
        return Dual(self.average[None], np.ones(1), free, costless, slopes=np.arange(size))


STOCK = {
    "first_stage": {"objective": "order", "variables": {"order": {"lower": 0}}},
    "uncertainty": {"variables": {"demand": {"lower": 20, "upper": 90}}},
    "second_stage": {
        "objective": "2 * short",
        "variables": {"short": {"lower": 0}},
        "constraints": {"cover": "order + short >= demand"},
    },
    "ambiguity": {"kind": "known_average", "average": 41},
}


@pytest.fixture
def toy_kind(monkeypatch):
    monkeypatch.setitem(KINDS, KnownAverage.kind, KnownAverage)


def test_a_new_kind_is_solved_verified_compiled_and_reported(toy_kind):
    # All mass goes to the ends: 0.3 to 90. That is too little to order for, so the cost is 20 + 0.3 × 2 × 70.
    result = dro_spec.solve(STOCK)
    assert (result.status, result.objective) == ("optimal", pytest.approx(62))
    assert dro_spec.verify(STOCK, result.policy).passed
    assert not dro_spec.verify(STOCK, result.policy, set={"ambiguity.average": 42}).passed
    assert dro_spec.verify(matrices_document(dro_spec.load(STOCK).form), result.policy).passed
    assert "for every distribution with these averages" in dro_spec.report(dro_spec.load(STOCK)).html
    for method in ("ccg", "scenario-dual", "affine", "lifted"):
        assert dro_spec.solve(STOCK, method=method).objective == pytest.approx(62)


def test_its_keys_are_checked_like_any_other(toy_kind):
    with pytest.raises(dro_spec.InputError, match="the average for demand is -1; it must be zero or more"):
        dro_spec.load(STOCK, set={"ambiguity.average": -1})
    with pytest.raises(dro_spec.InputError, match='kind "known_average" needs `average`'):
        dro_spec.load({**STOCK, "ambiguity": {"kind": "known_average"}})


def test_full_vertex_refuses_a_kind_that_it_does_not_know(toy_kind):
    with pytest.raises(dro_spec.InputError, match=r"full-vertex does not know .*known_average"):
        dro_spec.solve(STOCK, method="full-vertex")


def test_a_kind_that_is_not_registered_is_refused():
    with pytest.raises(dro_spec.InputError, match="not 'known_average'"):
        dro_spec.load(STOCK)


class SingleSample(Step):
    """It changes neither the decision nor the points, so the inherited `invert` will do."""

    words = "take the only sample as certain"

    @staticmethod
    def accepts(form):
        return form.ambiguity.kind == "worst_sample" and len(form.ambiguity.samples) == 1

    @staticmethod
    def apply(chain):
        certain = Empirical(samples=chain.form.ambiguity.samples, weights=np.ones(1))
        return replace(chain.form, ambiguity=certain), SingleSample()


def test_a_new_reformulation_opens_a_problem_to_the_other_methods(monkeypatch):
    one, two = (
        STOCK | {"ambiguity": {"kind": "worst_sample", "samples": rows}} for rows in ([[50]], [[50], [60]])
    )
    with pytest.raises(dro_spec.InputError, match="The default method solves this problem"):
        dro_spec.solve(one, method="ccg")
    monkeypatch.setattr("dro_spec.reformulation.REWRITINGS", (SingleSample, *REWRITINGS))
    result = dro_spec.solve(one, method="ccg")
    assert (result.status, result.objective) == ("optimal", pytest.approx(50))
    assert result.policy.certificate.rewritten and dro_spec.verify(one, result.policy).passed
    assert dro_spec.solve(two).objective == pytest.approx(60)


class Corners(Oracle):
    name = "corners"
    requirements = (
        SEPARABLE,
        Requirement(lambda part: part.recourse.support.is_box, "it needs a support with bounds only"),
    )
    predictable = True

    def expected_work(self):
        return 1e-6

    def run(self, task):
        support = self.part.recourse.support
        for centre in self.part.centres:
            points = np.array(list(product(*zip(support.lower, centre, support.upper))))
            self.add_duals(task, self.part.solve_at(points))
        yield SeparationResult(task.known, final=True)


@pytest.mark.parametrize("name", ["corners", "auto"])
def test_a_new_oracle_proves_the_optimum_by_name_and_in_the_race(name, monkeypatch):
    problem = load_case("relief_small").with_overrides({"uncertainty.constraints": {}})
    expected = dro_spec.solve(problem, method="full-vertex", no_policy=True).objective
    monkeypatch.setitem(ORACLES, Corners.name, Corners)
    monkeypatch.setattr(Variant, "lists_vertices", False)
    monkeypatch.setattr("dro_spec.methods.epg.vertices.solving.WARM_STARTS", ())
    monkeypatch.setattr(ORACLES["walk"], "expected_work", lambda _: 1.0)
    result = dro_spec.solve(problem, oracle=name)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected))
    assert [proof_method.name for proof_method in result.policy.certificate.cover.grounds] == ["corners"]


def test_it_is_refused_where_it_declares_that_it_is_not_exact(monkeypatch):
    monkeypatch.setitem(ORACLES, Corners.name, Corners)
    with pytest.raises(dro_spec.InputError, match="it needs a support with bounds only"):
        dro_spec.solve(load_case("relief_small"), oracle="corners")


def test_a_new_bound_runs_when_its_work_is_due(monkeypatch):
    calls = []

    class Idle(Bound):
        def applies(self):
            return True

        def expected_work(self, search_state):
            return float("inf") if calls else 0.0

        def find(self, search_state, deadline):
            calls.append(len(search_state.first_stage))

    monkeypatch.setattr("dro_spec.methods.epg.vertices.separator.BOUNDS", [Idle])
    monkeypatch.setattr("dro_spec.core.tuning.search.QUICK_RUN", 0.0)
    monkeypatch.setattr(Variant, "lists_vertices", False)
    problem = load_case("relief_small")
    assert dro_spec.solve(problem, threads=1).status == "optimal"
    assert calls == [len(problem.form.c)]


def test_no_module_but_its_own_needs_to_know_the_covariance_kind():
    for file in Path(dro_spec.__file__).parent.rglob("*.py"):
        if (
            file.parent.name == "kinds"
            or Covariance.kind not in (text := file.read_text(encoding="utf-8")).lower()
        ):
            continue
        tests = (node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Compare))
        assert "import Covariance" not in text
        assert not any(repr(Covariance.kind) in ast.unparse(test) for test in tests), file
