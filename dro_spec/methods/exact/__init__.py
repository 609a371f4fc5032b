"""EPG in fractions and in the user's own units, for a small problem that double precision misjudges."""
