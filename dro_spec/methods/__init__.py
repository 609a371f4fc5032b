"""The algorithms that solve a problem. They make certificates, and never check them."""
