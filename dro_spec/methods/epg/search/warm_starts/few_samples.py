"""Where a round over all samples takes long, the optimum of some gives the trust region its centre."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.core.tolerances import LOOSE_GAP
from dro_spec.methods.epg.decomposition import in_groups
from dro_spec.methods.epg.search.loop import Search
from dro_spec.methods.epg.search.separation import VertexSeparator
from dro_spec.methods.epg.search.variant import Variant

_FEW_SAMPLES, _MANY_SAMPLES, _FEW_PARTS = 50, 200, 10
_LONG_ROUND = 0.2  # work


def from_few_samples(state: Search[VertexSeparator]) -> None:
    problem, settings, dual = state.problem, state.settings, state.problem.dual
    work = len(dual.centres) * sum(recourse.work for recourse in problem.recourses)
    if len(dual.centres) < _MANY_SAMPLES or work < _LONG_ROUND or len(state.separator.parts) > _FEW_PARTS:
        return
    count, chances = max(_FEW_SAMPLES, len(dual.centres) // 20), dual.weights / dual.weights.sum()
    kept, repeats = np.unique(
        np.random.default_rng(0).choice(len(chances), count, p=chances), return_counts=True
    )
    few = replace(
        dual, centres=dual.centres[kept], weights=repeats / count, centre_of_sample=np.arange(len(kept))
    )
    relaxed = replace(problem.form, integer=np.zeros_like(problem.form.integer))
    variant = Variant(in_groups(relaxed, problem.recourses, few, Variant.most_groups))
    inner = Search(
        VertexSeparator(variant, replace(settings.silent, gap=max(settings.gap, LOOSE_GAP))),
        with_bounds=False,
    )
    state.progress.announce(f"solving for {len(kept):,} of the samples first")
    inner.start()
    inner.strategy.add([cut for part in inner.separator.parts for cut in variant.first_copies(part)])
    from_few_samples(inner)
    inner.run(prove=False)
    state.slow_down()
    state.strategy.stabilise(inner.strategy.most_promising)
