"""The statistical claims of docs/recipes.md, tried on the code that the page shows."""

import ast
import re

import numpy as np
import pytest
from scipy import stats
from support import ROOT, metric_of

from examples.generators import origin
from geomstats_mvn.learning import Gaussians


@pytest.fixture
def recipe(rng):
    """Return one of the page's functions, without running the examples around it."""
    page = (ROOT / "docs/recipes.md").read_text("utf-8")
    imports, *blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    names = {"rng": rng, "metric": metric_of(2)}
    exec(imports, names)
    for statement in ast.parse("\n".join(blocks)).body:
        if isinstance(statement, ast.FunctionDef):
            exec(ast.unparse(statement), names)
    return names.__getitem__


def assert_uniform(p_values, n_shuffles):
    """Check the share of rejections at two levels that this number of shuffles can reach."""
    ranks = np.round(np.array(p_values) * (n_shuffles + 1))
    for level in (0.05, 0.5):
        n_rejected = int(np.sum(ranks <= round(level * (n_shuffles + 1))))
        assert stats.binomtest(n_rejected, len(p_values), level).pvalue > 0.001


def distances_between_samples(rng, sizes):
    a, b = (Gaussians().fit_transform(rng.normal(size=(1000, n, 12))) for n in sizes)
    return metric_of(12).dist(a, b)


@pytest.mark.parametrize(("sizes", "floor"), [((30, 30), 2.95), ((300, 300), 0.8), ((15, 45), 4.6)])
def test_the_floor_of_noise(sizes, floor, rng):
    assert distances_between_samples(rng, sizes).mean() == pytest.approx(floor, rel=0.02)


def test_the_chi_squared_test_rejects_most_true_nulls(rng):
    statistics = 30 * 30 / (30 + 30) * distances_between_samples(rng, (30, 30)) ** 2
    n_parameters = 12 + 12 * 13 // 2
    assert np.mean(statistics > stats.chi2.ppf(0.95, n_parameters)) == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("n_first", [30, 20])
@pytest.mark.parametrize("degrees_of_freedom", [np.inf, 3])
def test_the_permutation_test_of_rows_keeps_its_level(degrees_of_freedom, n_first, recipe, rng):
    test = recipe("distance_and_p_value")
    samples = stats.multivariate_t(np.zeros(12), df=degrees_of_freedom).rvs((300, 60), rng)
    assert_uniform([test(rows[:n_first], rows[n_first:], 19)[1] for rows in samples], 19)


def about_the_origin(rng, shape):
    """Draw from a law whose mean is N(0, I), since a velocity is as likely as its opposite."""
    shifts, stretches = rng.normal(0, 0.5, (*shape, 2)), rng.normal(0, 0.3, (*shape, 2, 2))
    velocities = np.concatenate([shifts, (stretches + stretches.mT).reshape(*shape, 4)], axis=-1)
    return metric_of(2).exp(velocities, origin(2))


@pytest.mark.sweep
def test_the_permutation_test_of_groups_keeps_its_level(recipe, rng):
    test, in_first = recipe("p_value_of_groups"), np.arange(20) < 7
    assert_uniform([test(points, in_first, 19) for points in about_the_origin(rng, (500, 20))], 19)


@pytest.mark.sweep
def test_the_bootstrap_ball_holds_the_true_mean(recipe, rng):
    balls = [recipe("mean_and_radius")(points) for points in about_the_origin(rng, (300, 30))]
    means, radii = map(np.array, zip(*balls, strict=True))
    assert 0.9 < np.mean(metric_of(2).dist(means, origin(2)) <= radii) < 0.98


def test_how_much_a_midpoint_widens(rng):
    root, move = rng.normal(size=(3, 3)), rng.normal(size=3)
    delta, cov = np.linalg.norm(move), (root @ root.T).ravel()
    midpoint = metric_of(3).geodesic(np.r_[0, 0, 0, cov], np.r_[root @ move, cov])(0.5)[0]
    along = np.linalg.solve(root.T, move / delta)
    assert along @ midpoint[3:].reshape(3, 3) @ along == pytest.approx(1 + delta**2 / 8)
