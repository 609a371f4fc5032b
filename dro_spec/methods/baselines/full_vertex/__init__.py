"""Full Vertex: one copy of the recourse at every realisation that a worst case could need.

It shares no logic with EPG, so each can check the other.
"""

from dro_spec.methods.baselines.full_vertex.extensive import solve_full_vertex

__all__ = ["solve_full_vertex"]
