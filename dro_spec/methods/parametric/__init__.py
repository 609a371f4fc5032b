"""The simplex method on many bases at once, and the walk over their regions."""
