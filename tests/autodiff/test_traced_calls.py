"""A call that records gradients accepts and refuses what the plain one does."""

import itertools

import geomstats.backend as gs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import fisher_norm, flat

from examples.generators import origin, random_gaussians
from geomstats_mvn import MultivariateNormals

pytestmark = pytest.mark.skipif(
    not gs.has_autodiff(), reason="make test runs it on the other backends"
)

SPACE = MultivariateNormals(2)
METRIC = SPACE.metric
POINTS = random_gaussians(np.random.default_rng(0), 12, 2)
ARGUMENTS = {
    "one": POINTS[0],
    "a set of one": POINTS[1:2],
    "a set": POINTS[2:6],
    "two axes": POINTS.reshape(3, 4, 6),
    "an empty set": POINTS[:0],
    "an empty list": np.empty(0),
    "too short": POINTS[:4, :5],
    "not positive": np.stack([POINTS[0], flat([0, 0], -np.eye(2))]),
    "lopsided": POINTS[:4] + 0.1 * np.eye(6)[3],
    "lopsided by rounding": (POINTS[:4] + 1e-6 * np.eye(6)[3]).astype(np.float32),
    "not a number": np.full(6, np.nan),
}
CALLS = {
    "dist": METRIC.dist,
    "squared_dist": METRIC.squared_dist,
    "log": METRIC.log,
    "exp": METRIC.exp,
    "norm": METRIC.norm,
    "inner_product": lambda a, b: METRIC.inner_product(a, a, b),
    "dist_broadcast": METRIC.dist_broadcast,
    "outer": lambda a, b: METRIC.dist_broadcast(a, b, outer=True),
    "geodesic": lambda a, b: METRIC.geodesic(a, b)([0.2, 0.7]),
    "ray": lambda a, b: METRIC.geodesic(a, initial_tangent_vec=b)(0.2),
}


def plain_outcome(function, arrays):
    try:
        return np.asarray(function(*arrays))
    except (TypeError, ValueError) as error:
        return error


def traced_outcome(function, arrays):
    """Return the result of a call whose gradient is then taken, or its error."""
    try:
        if gs.__name__.endswith("autograd"):
            import autograd

            vjp, result = autograd.make_vjp(lambda values: function(*values))(tuple(arrays))
            gradients = vjp(np.ones(np.shape(result)))
        else:
            import torch

            tensors = [torch.tensor(array, requires_grad=True) for array in arrays]
            result = function(*tensors)
            gradients, result = torch.autograd.grad(result.sum(), tensors), result.detach()
    except (TypeError, ValueError) as error:
        return error
    assert [each.shape for each in gradients] == [each.shape for each in arrays]
    return np.asarray(result)


def assert_alike(function, *arrays):
    plain, traced = plain_outcome(function, arrays), traced_outcome(function, arrays)
    if isinstance(plain, Exception) or isinstance(traced, Exception):
        assert repr(traced) == repr(plain)
    else:
        assert traced.shape == plain.shape
        assert_allclose(traced, plain, rtol=1e-5, atol=1e-6)  # Some are in float32.


@pytest.mark.parametrize("name", CALLS)
def test_calls_of_two_arguments(name):
    for arrays in itertools.product(ARGUMENTS.values(), repeat=2):
        assert_alike(CALLS[name], *arrays)


@pytest.mark.parametrize("function", [METRIC.dist_pairwise, SPACE.projection, SPACE.to_tangent])
def test_calls_of_one_argument(function):
    for array in ARGUMENTS.values():
        assert_alike(function, array)


@pytest.mark.parametrize("t", [0.5, [], [0, 1, 2], [[0.1, 0.2]], [0.1, np.nan], "soon", None])
def test_times(t):
    assert_alike(lambda a, b: METRIC.geodesic(a, b)(t), POINTS[0], POINTS[1:3])
    assert_alike(lambda a, b: METRIC.geodesic(a, None, b)(t), POINTS[0], POINTS[1:3])


@pytest.mark.parametrize("options", [{"backend": "abacus"}, {"n_job": 2}])
def test_options_of_tables(options):
    assert_alike(lambda a: METRIC.dist_pairwise(a, **options), POINTS)


@pytest.mark.filterwarnings("ignore:The result at index 0 may be inaccurate")  # The gradient.
def test_a_long_geodesic_meets_its_end():
    ends = origin(2), flat([3000, -4000], np.diag([3.0, 0.2]))

    def points(a, b):
        return METRIC.geodesic(a, b)([0.9, 1.0])

    expected = plain_outcome(points, ends)
    assert fisher_norm(traced_outcome(points, ends) - expected, expected).max() < 1e-9
