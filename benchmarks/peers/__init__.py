"""What a user would pick instead of drospec. A peer's libraries are imported only when it is prepared."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dro_spec import Problem

Report = Callable[[float, float], None]


@dataclass(frozen=True)
class Peer:
    module: str
    kinds: frozenset[str]
    takes_risk: bool = False

    def prepare(self) -> str | None:
        """Imports its libraries, or says why it cannot."""
        try:
            import_module(f"{__name__}.{self.module}")
        except ImportError as error:
            return f"not installed: {error}"
        return None

    def run(self, problem: Problem, time_limit: float, report: Report) -> str | None:
        """Calls `report(lower, upper)`, in the problem's own sense, whenever a bound on the optimum improves.

        The result is None once the peer has finished or run out of time, and otherwise why it gave up. A
        library may overrun the limit, so the caller must be ready to end the process.
        """
        from benchmarks.peers.shared import GaveUp, Progress, Stages, Stopped

        if (kind := problem.form.ambiguity.kind) not in self.kinds:
            return f"not for `{kind}`"
        if reason := self.prepare():
            return reason
        progress = Progress(problem.form.sign, time_limit, report)
        try:
            import_module(f"{__name__}.{self.module}").solve(Stages(problem.form, self.takes_risk), progress)
        except GaveUp as error:
            return str(error)
        except MemoryError:
            return "out of memory"
        except Stopped:
            pass
        return None


_ROBUST = frozenset({"robust", "mad", "wasserstein"})
_SAMPLED = frozenset({"empirical"})

PEERS = {
    peer.module: peer
    for peer in (
        Peer("rsome", _ROBUST),
        Peer("ccg", _ROBUST),
        Peer("extensive", _SAMPLED | {"divergence"}, takes_risk=True),
        Peer("comonotone", frozenset({"mad"})),
        Peer("lshaped", _SAMPLED),
    )
}
