"""If a round over all samples is slow, solve for a subsample and centre the trust region on its optimum."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dro_spec.core.logs import logger
from dro_spec.core.tolerances import LOOSE_GAP
from dro_spec.core.tuning import bounds as tuning
from dro_spec.methods.epg.decomposition import in_groups
from dro_spec.methods.epg.search.loop import Search
from dro_spec.methods.epg.vertices.separator import VertexSeparator
from dro_spec.methods.epg.vertices.variant import Variant

log = logger(__name__)


def from_few_samples(state: Search[VertexSeparator]) -> None:
    problem, settings, dual = state.problem, state.settings, state.problem.dual
    total = len(dual.centres)
    slow = total * sum(recourse.work for recourse in problem.recourses) >= tuning.SUBSAMPLE_ROUND_WORK
    if total < tuning.SUBSAMPLE_FROM or not slow or len(problem.recourses) > tuning.SUBSAMPLE_MOST_PARTS:
        return
    count = max(tuning.SUBSAMPLE_LEAST, total // tuning.SUBSAMPLE_DIVISOR)
    log.info("The search starts from %d draws, because a round over all %d samples is slow.", count, total)
    draws = np.random.default_rng(0).choice(total, count, p=dual.weights / dual.weights.sum())
    kept, repeats = np.unique(draws, return_counts=True)
    few = replace(
        dual, centres=dual.centres[kept], weights=repeats / count, centre_of_sample=np.arange(len(kept))
    )
    relaxed = replace(problem.form, integer=np.zeros_like(problem.form.integer))
    variant = Variant(in_groups(relaxed, problem.recourses, few, Variant.most_groups))
    loose = replace(settings.silent, gap=max(settings.gap, LOOSE_GAP))
    inner = Search(VertexSeparator(variant, loose), with_bounds=False)
    state.progress.announce(f"solving for {len(kept):,} of the samples first")
    inner.start()
    inner.strategy.add([cut for part in inner.separator.parts for cut in variant.first_copies(part)])
    from_few_samples(inner)
    inner.run(prove=False)
    state.slow_down()
    state.strategy.stabilise(inner.strategy.most_promising)
