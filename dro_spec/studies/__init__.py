"""Studies of a problem: simulation, decision rules, sweeps, tuning of the radius, and the report."""
