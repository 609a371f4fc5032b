"""The optimal reaction to every outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from dro_spec.arrays import Floats
from dro_spec.policy.parts import Block, Certificate, Domain, Transform


@dataclass(frozen=True, eq=False)
class Policy:
    name: str
    problem_hash: str
    sense: Literal["min", "max"]
    first_stage: dict[str, float]
    first_stage_cost: float  # the first-stage objective at `first_stage`
    uncertain_names: tuple[str, ...]
    decision_names: tuple[str, ...]
    support: Domain
    offset: Floats  # affine in all uncertain values; added to the sum of the blocks' values
    blocks: tuple[Block, ...]  # their outputs partition the decisions
    transforms: tuple[Transform, ...]  # applied in order, after the blocks
    certificate: Certificate

    @property
    def pieces(self) -> int:
        """How many pieces are stored."""
        return sum(len(block.pieces) for block in self.blocks)

    @property
    def complete(self) -> bool:
        """Whether every point of the support is covered."""
        return all(block.complete for block in self.blocks)
