"""Limits far above real use, past which a problem is refused before it exhausts time or memory."""

FILE_BYTES = 256 * 2**20
SET_MEMBERS = 1_000_000
EXPRESSION_CHARACTERS = 10_000_000
NESTING = 100
LOOPS = 30
# One step looks up one name or number while an expression is expanded.
STEPS = 20_000_000
# Naming an entry of a parameter, a variable or a constraint costs as much as this many steps.
STEPS_PER_ENTRY = 5
FAULTS_SHOWN = 50
