"""Separation by scenarios: a Benders cut from the worst point and weight of each sample.

It serves what dual vertices cannot: uncertain recourse coefficients, integer outcomes, and ambiguity sets
that reweight the samples or limit how far each may move. A cut needs dual feasibility only at its own point.
"""
