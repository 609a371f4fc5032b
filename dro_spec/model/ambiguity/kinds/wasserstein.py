"""Every distribution within a Wasserstein distance of the samples, of order 1 or ∞."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from dro_spec.arrays import Floats
from dro_spec.core.display import counted, number
from dro_spec.model.ambiguity.conditions import Conditions
from dro_spec.model.ambiguity.dual import Distance, Dual
from dro_spec.model.ambiguity.interface import SAMPLE_KEYS, AmbiguitySet, Frame, Key, Wording

_ORDER = 'With "inf", every sample moves by at most the radius.'
_NORMS = {"1": 1, "2": 2, 1: 1, 2: 2, math.inf: "inf", "infinity": "inf", "∞": "inf"}


def _norm(written: Any) -> Any:
    if isinstance(written, bool) or not isinstance(written, int | float | str):
        return str(written)
    return _NORMS.get(written, written)


@dataclass(frozen=True, eq=False, kw_only=True)
class Wasserstein(AmbiguitySet):
    kind = "wasserstein"
    keys: ClassVar[Mapping[str, Key]] = {
        **SAMPLE_KEYS,
        "radius": Key("number", nonnegative=True),
        "norm": Key("choice", optional=True, choices=(1, 2, "inf"), spelling=_norm),
        "order": Key("choice", _ORDER, optional=True, choices=(1, "inf"), spelling=_norm),
    }

    samples: Floats
    weights: Floats
    radius: float
    norm: float = 1.0  # 1, 2 or math.inf
    order: float = 1.0  # or math.inf
    # Set by scaling, never by a file: the distance between two points is ‖metric × difference‖.
    metric: Floats | None = None

    @classmethod
    def from_keys(cls, values: dict[str, Any]) -> AmbiguitySet:
        values |= {key: float(values.get(key, 1)) for key in ("norm", "order")}
        return cls(**values)

    def to_keys(self) -> dict[str, Any]:
        first = {"radius": float(self.radius), "norm": "inf" if self.norm == math.inf else int(self.norm)}
        rest = {key: value for key, value in super().to_keys().items() if key != "order"}
        # `first` comes twice: to stand first in the file, and to keep its values.
        return first | rest | first | ({} if self.has_dual else {"order": "inf"})

    def hashed(self) -> Iterator[object]:
        yield from (self.samples, self.weights, self.radius, self.norm)
        if not self.has_dual:
            yield from ("order", self.order)

    @property
    def has_dual(self) -> bool:
        return self.order == 1

    @property
    def farthest(self) -> float:
        return math.inf if self.has_dual else self.radius

    def conditions(self, size: int) -> Conditions:
        if self.has_dual:
            return super().conditions(size)
        around = Dual.around_samples(self.samples, self.weights)
        return Conditions(
            around.centres, around.weights, reach=(self.radius, self.norm if size > 1 else math.inf)
        )

    def scaled(self, frame: Frame) -> AmbiguitySet:
        # With the radius as the unit of distance, the price of distance is as large as its share of the
        # objective. A radius beyond the widths says nothing of that price, and the nearest width does.
        half = frame.half
        unit = float(np.clip(self.radius, half.min(), half.max())) if len(half) else 1.0
        radius = min(self.radius / unit, 2.0 * half.sum() / unit + 1)
        return replace(self, samples=frame.points(self.samples), radius=radius, metric=half / unit)

    def wording(self) -> Wording:
        if not self.has_dual:
            return Wording(
                "mean {} over the samples, each moved to its worst point within the radius",
                f"if the future repeats the {counted(len(self.samples), 'sample')}, each off by up to "
                f"{number(self.radius)}",
            )
        return Wording(
            "expected {}, under the worst distribution within the radius of the samples",
            f"for every distribution of outcomes that arises from the {counted(len(self.samples), 'sample')} "
            f"by moving them an average distance of up to {number(self.radius)} (the Wasserstein radius)",
        )

    def dual(self, inside: Callable[[], Floats]) -> Dual:
        metric = np.ones(self.samples.shape[1]) if self.metric is None else self.metric
        return replace(
            Dual.around_samples(self.samples, self.weights),
            price_lower=np.zeros(1),
            price_cost=np.array([self.radius]),
            # In one dimension every norm is the absolute value.
            distance=Distance(0, metric, self.norm if len(metric) > 1 else 1),
        )
