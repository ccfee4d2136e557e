"""The minimiser from several starts at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import half_plane_distance

from geomstats_mvn._geometry.frame import Target
from geomstats_mvn._kernels.choice import kernels_for
from geomstats_mvn._lifted.goal import DISTANCE, Goal
from geomstats_mvn._lifted.start import Starts

pytestmark = pytest.mark.usefixtures("either_twin")


def test_each_start_has_its_row_even_beyond_the_range_of_the_kernel(rng):
    # More targets than lanes. Their scales are equal, so the distance has a closed form.
    n = 11
    mean, log_std = rng.normal(size=(n, 2)), rng.uniform(-1, 1, n)
    log_std[[3, 9]] = 65.0, 70.0
    areas = 0.1 * rng.normal(size=(n, 2, 1, 1)) * np.array([[0, 1], [-1, 0]])
    with np.errstate(all="ignore"):
        found = kernels_for(2, n).lifted.minimise(
            Target(mean, np.c_[log_std, log_std]),
            Goal(DISTANCE, energy_tol=1e-12, max_iter=100),
            Starts(n_usual=2, given=(areas,)),
        )
    along = half_plane_distance(np.linalg.norm(mean, axis=1), 1.0, np.exp(log_std))
    assert_allclose(found.distance, np.repeat(np.sqrt(along**2 + 2 * log_std**2), 4), rtol=1e-10)
