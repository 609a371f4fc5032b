"""Exact separation oracles. Upper bounds rest on them, so each states the problems for which it is exact."""

from dro_spec.core.logs import logger
from dro_spec.errors import InputError
from dro_spec.methods.epg.oracles.bilinear import Bilinear
from dro_spec.methods.epg.oracles.cluster import distributed
from dro_spec.methods.epg.oracles.equilibrium import Equilibrium
from dro_spec.methods.epg.oracles.interface import Oracle
from dro_spec.methods.epg.oracles.items import SeparateItems
from dro_spec.methods.epg.oracles.milp import Milp
from dro_spec.methods.epg.oracles.network import Network
from dro_spec.methods.epg.oracles.piece_walk import PieceWalk
from dro_spec.methods.epg.oracles.products import Products
from dro_spec.methods.epg.oracles.race import Race
from dro_spec.methods.epg.oracles.rule_branching import RuleBranching
from dro_spec.methods.epg.oracles.sweeps import BudgetSweep, VertexSweep
from dro_spec.methods.epg.subproblem.part import Part

log = logger(__name__)

# The order breaks ties in the race.
_ALL: tuple[type[Oracle], ...] = (
    PieceWalk,
    SeparateItems,
    Network,
    Equilibrium,
    BudgetSweep,
    RuleBranching,
    VertexSweep,
    Milp,
    Products,
    Bilinear,
)
ORACLES = {oracle.name: oracle for oracle in _ALL}


def oracle_names() -> list[str]:
    return [Race.name, *ORACLES]


def oracle_for(part: Part, name: str) -> Oracle:
    oracle = Race(part, list(ORACLES.values())) if name == Race.name else distributed(ORACLES[name](part))
    if reason := oracle.failure():
        raise InputError(f"oracle {name!r} cannot certify this problem: {reason}")
    if name != Race.name:
        log.info("Part %d uses the oracle `%s`, which was asked for by name.", part.index, name)
    return oracle
