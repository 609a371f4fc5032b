"""Under `mad` on a box, a network's worst case is comonotone and known in advance: solve for its points."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from dro_spec.certificate import ProofMethod, UpperBoundProof
from dro_spec.core.deadline import Deadline
from dro_spec.core.logs import logger
from dro_spec.core.stopping import stop_caller, stoppable
from dro_spec.core.tuning import bounds as tuning
from dro_spec.methods.epg.decomposition import in_groups
from dro_spec.methods.epg.master.assignment import Assignment, ListedCuts
from dro_spec.methods.epg.master.compression import supporting_cuts
from dro_spec.methods.epg.master.cuts import Cut
from dro_spec.methods.epg.master.program import NoMasterOptimum
from dro_spec.methods.epg.search.conclusion import conclude
from dro_spec.methods.epg.search.loop import Search
from dro_spec.methods.epg.vertices.separator import VertexSeparator
from dro_spec.methods.epg.vertices.variant import Variant
from dro_spec.model import Round
from dro_spec.model.ambiguity import Dual
from dro_spec.model.coupling import comonotone_distribution

log = logger(__name__)

_WORDS = "the known worst case of a network: all values at their ends or means, and moving together"


def from_coupling(state: Search[VertexSeparator]) -> None:
    problem, settings, dual, parts = state.problem, state.settings, state.problem.dual, state.separator.parts
    if (deviations := dual.deviations) is None or settings.oracle != "auto" or not settings.structure:
        return
    if all(part.pool.exhaustive for part in parts):
        return
    signs = np.ones(len(deviations))
    for part in parts:
        if not part.recourse.support.is_box or part.network_signs is None:
            return
        signs[part.recourse.inputs] = part.network_signs
    known = comonotone_distribution(problem.whole.support, dual.centres[0], deviations, signs)
    count = len(known.points)
    log.info("The search starts from the known worst case, because the second stage is a network on a box.")
    samples = Dual(
        known.points, known.probabilities, reaches_support=False, centre_of_sample=np.arange(count)
    )
    share = 1.0 if problem.form.integer.any() else tuning.COUPLING_TIME_SHARE
    deadline = Deadline(max(share * settings.deadline.remaining - tuning.COUPLING_RESERVE, 0.0))
    variant = Variant(in_groups(problem.form, problem.recourses, samples, Variant.most_groups))
    doing = f"solving for {count:,} points at which all values move together"

    def relay(inner_state: Round) -> None:
        """The known points are the worst case, so their bounds are this problem's."""
        seconds = settings.deadline.elapsed
        settings.on_round(replace(inner_state, number=state.progress.round, seconds=seconds, doing=doing))

    inner_settings = replace(
        settings, gap=tuning.COUPLING_GAP_SHARE * settings.gap, deadline=deadline, on_round=relay
    )
    inner = Search(VertexSeparator(variant, inner_settings))
    state.progress.announce(doing)
    try:
        with stoppable() as token:
            _solve(inner)
    finally:
        settings.deadline.work += deadline.work
        if (incumbent := inner.best_bounds.incumbent) is not None:
            method = ProofMethod("coupling", _WORDS, np.arange(len(signs)), 0 * signs)
            upper_proof = UpperBoundProof(0 * dual.price_cost, (method,))
            state.best_bounds.improve_upper(incumbent, inner.best_bounds.upper, upper_proof)
    _hand_over(inner, state)
    if token.reason == "interrupt":
        with suppress(NoMasterOptimum):
            state.strategy.solve()  # the lower bound counts only once this master has it
        stop_caller(token.reason)


def _hand_over(inner: Search[VertexSeparator], state: Search[VertexSeparator]) -> None:
    end = conclude(inner, finished=False, reason=None)
    if end.master is None:
        return
    cuts = supporting_cuts(end.master, end.duals)
    for cut in cuts:
        state.separator.parts[cut.part].pool.add(cut.duals)
    state.strategy.add(_at_single_points(cuts))
    if end.integers is not None:
        # The known points are a distribution of the set, so their bound needs no more branching here.
        proof = ListedCuts(_at_single_points(end.cuts))
        state.strategy.propose(Assignment(end.integers, inner.best_bounds.lower, proof, loose=True))


def _solve(inner: Search[VertexSeparator]) -> None:
    problem, count = inner.problem, len(inner.problem.dual.centres)
    inner.start()
    small = len(problem.groups) == count and count * len(problem.form.w) <= tuning.COUPLING_COPY_ROWS
    if small and not problem.form.integer.any():
        pairs = product(inner.separator.parts, range(count))
        inner.strategy.add([Cut.copy(part, part.centres[index, None], [index]) for part, index in pairs])
    elif not small:
        inner.slow_down()
    inner.run(prove=True)


def _at_single_points(cuts: Sequence[Cut]) -> list[Cut]:
    """The outer master has one centre, where the inner has one for each point."""
    single = []
    for cut in cuts:
        if cut.kind == "points":
            places = range(len(cut.points))
            single += [Cut("points", cut.part, cut.duals[at, None], cut.points[at, None]) for at in places]
        elif cut.kind == "ray":
            single.append(cut)
        else:
            covers = (0,) * (bool(cut.covers) or cut.centre is not None)
            single += [replace(cut, points=point[None], covers=covers, centre=None) for point in cut.points]
    return list({cut.identity: cut for cut in single}.values())
