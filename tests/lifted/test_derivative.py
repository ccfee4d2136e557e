"""The lift that the logarithm's derivative rests on. `tests/autodiff` checks its values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import flat

from benchmarks.census import uniform_targets
from geomstats_mvn._kernels.choice import kernels_for
from geomstats_mvn._lifted.derivative import log_adjoint
from geomstats_mvn._lifted.goal import VELOCITY_AND_AREA, Goal

pytestmark = pytest.mark.usefixtures("either_twin")


def test_an_inaccurate_area_is_mended_first(rng):
    target = uniform_targets(3, 3, rng, 6, 4)
    minimise = kernels_for(4, 6).lifted.minimise
    covector = flat(rng.normal(size=(6, 4)), np.tile(np.eye(4), (6, 1, 1)))
    with np.errstate(all="ignore"):
        found = minimise(target, Goal.of(VELOCITY_AND_AREA, 1e-12, max_iter=100))
        spoilt = found._replace(area=1.1 * found.area)
        expected = log_adjoint(target, found, covector, minimise)
        mended = log_adjoint(target, spoilt, covector, minimise)
    for values, expected_values in zip(mended, expected, strict=True):
        assert_allclose(values, expected_values, atol=1e-8)
    assert_array_equal(spoilt.area, 1.1 * found.area)
