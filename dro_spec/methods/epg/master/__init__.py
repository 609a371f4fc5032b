"""The relaxed master problem, its cuts, and the few of them that prove its value."""
