"""A choice between a large value and 0 takes a short cut, which must give the bits that `np.where` does."""

import numpy as np
import pytest

from popspec.runtime.kernels.arrays import FALSE, TRUE, UNKNOWN
from popspec.runtime.kernels.elementwise import KERNELS


@pytest.mark.parametrize("constant", [0.0, -0.0, 1.0, np.nan])
@pytest.mark.parametrize("shape", [(40, 50), (40, 1), (3, 1, 50)])
def test_a_choice_between_a_value_and_a_constant(constant, shape):
    random, constant = np.random.default_rng(0), np.asarray(constant)
    values = random.choice([np.nan, -0.0, 0.0, -2.5, 1e300], (50, 40)).T
    flags = random.choice([FALSE, UNKNOWN, TRUE], shape)
    for yes, no in ((values, constant), (constant, values)):
        wanted = np.where(flags == UNKNOWN, np.nan, np.where(flags == TRUE, yes, no))
        assert KERNELS["if"](flags, yes, no).tobytes() == wanted.tobytes()
        assert KERNELS["otherwise"](yes, no).tobytes() == np.where(np.isnan(yes), no, yes).tobytes()
