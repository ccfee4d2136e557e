"""The accuracy of the logarithm's derivative. `tests/autodiff` checks its values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import affine, flat

from benchmarks.census import uniform_targets
from geomstats_mvn._geometry.frame import ACCURACY, Target
from geomstats_mvn._kernels.choice import kernels_for
from geomstats_mvn._lifted.derivative import log_adjoint
from geomstats_mvn._lifted.goal import VELOCITY_AND_AREA, Goal
from geomstats_mvn._lifted.search import contested
from geomstats_mvn._lifted.solve import solve

pytestmark = pytest.mark.usefixtures("either_twin")


def pulled_back(target, covector):
    """Return the covectors at the targets, in their own deviations, and the reported errors."""
    n, d = target.mean.shape
    stages = kernels_for(d, n).lifted
    with np.errstate(all="ignore"):
        found = solve(stages, target, 1e-10, 500, VELOCITY_AND_AREA, contested(target))
        _, at_target, error = log_adjoint(target, found, covector, stages.minimise)
    return affine(at_target, np.exp(target.log_std)[:, :, None] * np.eye(d)), error


def changed_and_reported(spread, reach, rng):
    """Return what reversing the variables changes, which should be nothing, and the errors."""
    n, d = 80, 3
    target = uniform_targets(spread, reach, rng, n, d)
    stretch = rng.normal(size=(n, d, d))
    covector = flat(rng.normal(size=(n, d)), stretch + stretch.mT)
    reverse = np.eye(d)[::-1]
    first, first_error = pulled_back(target, covector)
    second, second_error = pulled_back(
        Target(target.mean @ reverse, target.log_std @ reverse), affine(covector, reverse)
    )
    change = np.linalg.norm(first - affine(second, reverse), axis=1) / np.linalg.norm(first, axis=1)
    return change, np.maximum(first_error, second_error)


def test_digits_that_distant_pairs_lose_are_reported(rng):
    change, error = changed_and_reported(2, 3e4, rng)
    spoilt = change > 100 * ACCURACY
    assert spoilt.sum() > 10
    assert np.all(error[spoilt] > ACCURACY)


def test_pairs_that_keep_their_digits_raise_no_alarm(rng):
    change, error = changed_and_reported(3, 200, rng)
    assert change.max() < ACCURACY
    assert error.max() < ACCURACY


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
