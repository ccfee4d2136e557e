"""Pickles and copies of multiples of the metric."""

import copy
import pickle

import numpy as np
import pytest
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from numpy.testing import assert_allclose
from support import half_plane_distance, stock_space

from geomstats_mvn import MultivariateNormals

POINTS = np.array([[0.0, 1.0], [3.0, 4.0]])
DISTANCE = half_plane_distance(3.0, 1.0, 2.0)


def through_pickle(value):
    data = pickle.dumps(value)
    assert b"geomstats_mvn._" not in data
    return pickle.loads(data)


each_way_to_copy = pytest.mark.parametrize("duplicate", [through_pickle, copy.deepcopy])


def assert_is_scaled(metric, scale):
    length = np.sqrt(scale) * DISTANCE
    out = np.empty((2, 2))
    metric.dist_pairwise(POINTS, out=out)
    assert metric.scale == scale
    assert_allclose(out, [[0, length], [length, 0]])
    assert_allclose([metric.dist(*POINTS), metric.dist_bounds(*POINTS)[1]], length)
    assert_allclose(metric.squared_norm(metric.log(*POINTS), POINTS[1]), length**2)
    assert_allclose(metric.scalar_curvature(POINTS[0]), -1 / scale)
    with pytest.raises(TypeError, match="underlying_metric"):
        metric.connect(*POINTS)


@each_way_to_copy
def test_a_multiple_that_its_space_does_not_hold(duplicate):
    space = MultivariateNormals(1)
    space.metric.log_method = "lifted"
    scaled = duplicate(4.0 * space.metric)
    space.metric.log_method = "euclid"  # The copy must not follow the original.
    assert_is_scaled(scaled, 4.0)
    assert scaled.log_method == "lifted"
    assert scaled.underlying_metric is scaled._space.metric


@each_way_to_copy
@pytest.mark.parametrize("first", ["space", "scaled", "underlying"])
def test_an_equipped_space_whichever_part_is_loaded_first(first, duplicate):
    space = MultivariateNormals(1)
    space.metric.log_method = "lifted"
    space.equip_with_metric(2.0 * space.metric)
    space.equip_with_metric(space.metric * 4.5)
    parts = {"space": space, "scaled": space.metric, "underlying": space.metric.underlying_metric}
    _, loaded = duplicate([parts[first], space])
    assert_is_scaled(loaded.metric, 9.0)
    assert_is_scaled(0.25 * loaded.metric, 2.25)
    assert loaded.metric.log_method == "lifted"
    assert loaded.metric._space is loaded.metric.underlying_metric._space is loaded


@each_way_to_copy
def test_a_space_equipped_with_geomstats_own_product(duplicate):
    space = MultivariateNormals(1)
    space.equip_with_metric(ScalarProductMetric(space, 4.0))
    loaded = duplicate(space)
    assert_is_scaled(loaded.metric, 4.0)
    assert loaded.metric._space is loaded


def test_a_deep_copy_on_the_stock_space_which_cannot_be_pickled():
    space = stock_space(1)
    space.equip_with_metric(4.0 * space.metric)
    copied = copy.deepcopy(space)
    space.metric.underlying_metric.log_method = "euclid"
    assert_is_scaled(copied.metric, 4.0)


def test_only_a_float_multiplies_the_metric_as_in_geomstats():
    with pytest.raises(TypeError):
        MultivariateNormals(1).metric * "2"
