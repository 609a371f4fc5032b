"""How many seeds the property tests draw, and a loop that counts the cases that they really checked.

DROSPEC_SEEDS=5000 gives the long version.
"""

import os
from functools import wraps

import pytest

SEEDS = int(os.environ.get("DROSPEC_SEEDS", "60"))
_CHUNK = 100  # seeds in one test, so that the long version spreads over processes


def seeded(count, *also, least):
    """Runs a test for each `seed` below `count`, and for those in `also`.

    The test returns whether it checked its case in full. An infeasible problem, say, shows little. At least
    the share `least` of the cases must count. Changes by `monkeypatch` are undone after each seed.
    """
    seeds = sorted({*range(count), *also})
    number = max(len(seeds) // _CHUNK, 1)
    chunks = [seeds[k * len(seeds) // number : (k + 1) * len(seeds) // number] for k in range(number)]

    def decorate(test):
        def counts(seed, arguments):
            with pytest.MonkeyPatch.context() as patch:
                fresh = {"monkeypatch": patch} if "monkeypatch" in arguments else {}
                try:
                    return bool(test(seed=seed, **(arguments | fresh)))
                except BaseException:
                    print(f"at seed {seed}")
                    raise

        @pytest.mark.parametrize("seed", chunks, ids=[f"chunk{k}" for k in range(number)])
        @wraps(test)
        def loop(seed, **arguments):
            checked = sum(counts(each, arguments) for each in seed)
            print(f"checked {checked} of {len(seed)}")
            assert checked >= max(least * len(seed), 1), "too few cases were checked"

        return loop

    return decorate
