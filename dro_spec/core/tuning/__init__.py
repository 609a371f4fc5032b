"""Every number that was tuned for speed or size, with what it decides. A module for each area.

Changing one may make a solve slower or a policy larger. It cannot make an answer wrong: what a proof may
overlook is in `core.tolerances`. *Work* is in seconds as estimated from sizes; see `Deadline`.
"""
