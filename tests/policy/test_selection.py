import numpy as np
import pytest

from dro_spec.policy.selection import _Argmax


@pytest.mark.parametrize("count", [129, 131, 257, 314, 567, 1001])
@pytest.mark.parametrize("batch", [1, 7, 200])
def test_the_last_function_wins_under_its_own_number(count, batch):
    """BLAS rounds the same product differently at different places, so a copy in the padding can be ahead."""
    draw = np.random.default_rng(count)
    functions = draw.uniform(size=(count, 21))
    functions[-1] += 1
    argmax = _Argmax(functions)
    for _ in range(20):
        assert (argmax.at(draw.uniform(size=(batch, 21))) == count - 1).all()
