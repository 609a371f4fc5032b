"""Separation by dual vertices, for a problem with fixed recourse on a polytope. This is the paper's EPG-O."""
