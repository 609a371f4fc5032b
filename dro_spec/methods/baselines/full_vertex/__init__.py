"""Full Vertex: one copy of the recourse at every realisation that a worst case could need.

It shares no logic with EPG, so each can check the other.
"""
