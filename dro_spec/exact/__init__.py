"""EPG in fractions and in the user's own units: the way out for a small problem that double precision
misjudges."""
