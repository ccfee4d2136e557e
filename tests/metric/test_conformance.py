"""The conformance classes of geomstats, run on our space and our metric.

Their own runner needs Jupyter, so this one supplies the sizes itself. It runs every check
that makes its own data. The others compare with values that the caller gives; for them
it runs geomstats' check of vectorisation, and the values are tested in the other files.
"""

import inspect

import numpy as np
import pytest
from geomstats.test.random import RandomDataGenerator
from geomstats.test.vectorization import test_vectorization as check_vectorization
from geomstats.test_cases.geometry import manifold, mixins, riemannian_metric
from support import stock_space

from geomstats_mvn import MultivariateNormals

SIZES = [{"n_points": 1, "n_times": 1, "n_reps": 2}, {"n_points": 3, "n_times": 4, "n_reps": 3}]
ATOL = 1e-6  # geomstats' own default
SKIPS = {
    "test_curvature_derivative": "not implemented, and says so",
    "test_directional_curvature_derivative": "not implemented, and says so",
    "test_injectivity_radius": "not known, and says so",
    "test_dim": "takes no points",
    "test_diameter": "takes a set, which has no batch",
    "test_normal_basis": "takes a set, which has no batch",
    "test_hamiltonian": "geomstats cannot generate its state",
    "test_inner_coproduct": "geomstats cannot generate covectors",
}


class MetricCase(riemannian_metric.RiemannianMetricTestCase):
    pass


class SpaceCase(mixins.ProjectionTestCaseMixins, manifold.ManifoldTestCase):
    pass


def checks(case):
    names = [name for name in dir(case) if name.startswith("test_")]
    has_own_batch_check = {
        "test_geodesic",
        "test_parallel_transport",
        *(name[:-4] for name in names if name.endswith("_vec")),
    }
    return [
        pytest.param(name, marks=[pytest.mark.skip(reason=SKIPS[name])] if name in SKIPS else [])
        for name in names
        if name not in has_own_batch_check
    ]


def run(case, name, space):
    instance = case()
    instance.space, instance.data_generator = space, RandomDataGenerator(space, amplitude=2.0)
    instance.data_generator.point_to_project = lambda n_points=1: np.squeeze(
        np.random.normal(size=(n_points, *space.shape))
    )
    instance.setup_method()
    wanted = inspect.signature(getattr(instance, name)).parameters
    for sizes in SIZES:
        if "expected" in wanted:
            check_vectorization(instance, getattr(case, name), sizes["n_reps"], ATOL)
        else:
            getattr(instance, name)(
                **{key: value for key, value in (sizes | {"atol": ATOL}).items() if key in wanted}
            )


@pytest.mark.parametrize("name", checks(MetricCase))
@pytest.mark.parametrize("make_space", [MultivariateNormals, stock_space])
def test_metric(name, make_space, either_twin):
    run(MetricCase, name, make_space(2))


@pytest.mark.parametrize("name", checks(SpaceCase))
@pytest.mark.parametrize("d", [1, 3])
def test_manifold(name, d):
    run(SpaceCase, name, MultivariateNormals(d))
