"""The reduction to the origin, against SciPy's generalised eigenproblem."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvalsh
from support import affine, flat, metric_of, parts

from examples.generators import origin, random_gaussians
from geomstats_mvn._geometry.reduction import FrameKind
from geomstats_mvn._kernels.choice import kernels_for

pytestmark = pytest.mark.usefixtures("either_twin")


@pytest.mark.parametrize("d", [1, 2, 3, 8, 33, 70])
@pytest.mark.parametrize("spread", [1e-5, 1.0, 6.0])
def test_the_frame_carries_the_origin_and_the_target_to_the_pair(d, spread, rng):
    a, b = random_gaussians(rng, 22, d, spread).reshape(2, 11, -1)
    kernels = kernels_for(d, 11)
    (mean, log_std), frame = kernels.reduce_pairs(kernels.factor(a), kernels.factor(b))
    ratios = [eigvalsh(end, start) for start, end in zip(parts(a)[1], parts(b)[1], strict=True)]
    assert_allclose(np.sort(np.exp(2 * log_std)), ratios, rtol=1e-5 if spread > 1 else 1e-12)
    target = flat(mean, np.exp(2 * log_std)[:, :, None] * np.eye(d))
    for reduced, point in ((origin(d), a), (target, b)):
        assert_allclose(affine(reduced, frame, a[:, :d]), point, atol=1e-13 * np.exp(2 * spread))


@pytest.mark.parametrize("d", [3, 12, 30, 80])
def test_widely_spread_scales_keep_the_accuracy(d, rng):
    # Sums of two such powers of four are exact, so the stored pair has a known distance.
    powers = np.sort(rng.integers(-12, 13, (9, d)))
    ends = flat(np.zeros((9, d)), 4.0 ** powers[:, :, None] * np.eye(d))
    mixing = (np.eye(d) + np.eye(d, k=-1))[rng.permutation(d)]
    found = metric_of(d).dist(affine(origin(d), mixing), affine(ends, mixing))
    assert_allclose(found, np.sqrt(2) * np.log(2) * np.linalg.norm(powers, axis=1), rtol=1e-9)


def test_pairs_that_need_jacobi_keep_their_places_among_those_that_do_not(rng):
    d, steep = 20, np.arange(19) % 4 == 1
    powers = np.sort(rng.integers(-14, 15, (19, d))) * np.where(steep, 1, 0.125)[:, None]
    mixing = (np.eye(d) + np.eye(d, k=-1))[rng.permutation(d)]
    ends = affine(flat(np.zeros((19, d)), 4.0 ** powers[:, :, None] * np.eye(d)), mixing)
    start = affine(origin(d), mixing)
    expected = affine(flat(np.zeros((19, d)), np.log(4) * powers[:, :, None] * np.eye(d)), mixing)
    assert_allclose(metric_of(d).log(ends, start), expected, atol=1e-6)


@pytest.mark.parametrize("frames", list(FrameKind))
def test_a_scale_too_slight_for_jacobi_is_still_found(frames):
    std = np.array([[2.0, 1.0, 0.5], [1e10, 1.0, 1e-10], [4.0, 3.0, 2.0]])
    ends = flat(np.ones((3, 3)), std[:, :, None] ** 2 * np.eye(3))
    kernels = kernels_for(3, 3)
    start, end = kernels.factor(origin(3)[None]), kernels.factor(ends)
    target, frame = kernels.reduce_pairs(start, end, frames)
    assert_allclose(np.sort(target.log_std), np.sort(np.log(std)), atol=1e-14)
    if frames != FrameKind.NONE:
        assert_allclose(np.abs(frame) @ np.exp(target.log_std)[:, :, None], std[:, :, None])
