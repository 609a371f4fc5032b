"""Questions about a solved problem: checks, simulation, studies of many solves."""
