"""Exact separation. The upper bound rests on these alone, so each says what it is exact for."""

from dro_spec.errors import InputError
from dro_spec.methods.epg.oracles.bilinear import Bilinear
from dro_spec.methods.epg.oracles.budget_sweep import BudgetSweep
from dro_spec.methods.epg.oracles.equilibrium import Equilibrium
from dro_spec.methods.epg.oracles.interface import Oracle
from dro_spec.methods.epg.oracles.items import SeparateItems
from dro_spec.methods.epg.oracles.network import Network
from dro_spec.methods.epg.oracles.piece_walk import PieceWalk
from dro_spec.methods.epg.oracles.products import Products
from dro_spec.methods.epg.oracles.race import Race
from dro_spec.methods.epg.oracles.rule_branching import RuleBranching
from dro_spec.methods.epg.oracles.spread import spread
from dro_spec.methods.epg.oracles.three_point import ThreePoint
from dro_spec.methods.epg.oracles.vertex_sweep import VertexSweep
from dro_spec.methods.epg.subproblem.part import Part

_ALL: tuple[type[Oracle], ...] = (
    PieceWalk,
    SeparateItems,
    Network,
    Equilibrium,
    BudgetSweep,
    RuleBranching,
    VertexSweep,
    ThreePoint,
    Products,
    Bilinear,
)
ORACLES = {oracle.name: oracle for oracle in _ALL}


def oracle_names() -> list[str]:
    return [Race.name, *ORACLES]


def oracle_for(part: Part, name: str) -> Oracle:
    oracle = Race(part, list(ORACLES.values())) if name == Race.name else spread(ORACLES[name](part))
    if reason := oracle.failure():
        raise InputError(f"oracle {name!r} cannot certify this problem: {reason}")
    return oracle
