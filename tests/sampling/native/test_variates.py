"""The kernels' variates against the equation, which uses SciPy's normal distribution."""

import numpy as np
import pytest

from labor_cli import Key
from labor_cli.sampling.keys import Variates
from labor_cli.sampling.native import variates
from tests import equations


@pytest.mark.parametrize("phase", [0, 1, 8, 15])
def test_a_million_variates_keep_their_digits_in_the_tail(phase):
    ids, exact = np.arange(1 << 20, dtype=np.uint32), Variates.of(Key(3, phase), 0, False, 16)
    variates.fill(ids, exact.words, exact.drift, r := np.empty(len(ids), np.float32))
    np.testing.assert_allclose(r, equations.variates(exact, ids), rtol=2e-5)
    assert r.min() < 1e-5
