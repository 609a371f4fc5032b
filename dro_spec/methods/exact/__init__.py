"""EPG in fractions and in the user's units, for a small problem that double precision gets wrong.

It is apart from `methods.epg`, whose every step scales the problem, calls a solver or has a tolerance.
"""
