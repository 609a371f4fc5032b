"""Measures drospec, and writes docs/benchmarks.md and docs/paper.md. Run `python -m benchmarks --help`."""
