"""The depth-first branch and bound that the oracles `products`, `branch` and `network` share."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Protocol, TypeVar


class Bounded(Protocol):
    @property
    def bound(self) -> float:
        """An upper bound on the objective over this node."""


Node = TypeVar("Node", bound=Bounded)


def depth_first(
    root: Node, expand: Callable[[Node], list[Node] | None], prune: Callable[[Node], bool]
) -> Iterator[float]:
    """Maximise. After each node, yield a bound on all points that the caller has not evaluated itself.

    `expand` returns the nodes that replace one, the most promising last. An empty list says that the node is
    infeasible or that all its points were evaluated. None says that it cannot be split, so its bound stands.
    """
    nodes, closed = [root], -math.inf
    while nodes:
        node = nodes.pop()
        if prune(node) or (children := expand(node)) is None:
            closed = max(closed, node.bound)
        else:
            nodes += children
        yield max([closed, *(waiting.bound for waiting in nodes)])
