"""Bare 2 × 2 covariances, whose rows have the width of univariate points."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import geomstats_mvn
from geomstats_mvn import MultivariateNormals, kl_divergence, learning, plotting

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

C = np.array([[4.0, 1.0], [1.0, 3.0]])
STACKED = np.vstack([C, 2 * C, C + 1])
TIMES = np.arange(6)


@pytest.mark.parametrize(
    "name", ["kl_divergence", "symmetrized_kl_divergence", "wasserstein_distance"]
)
@pytest.mark.parametrize("matrices", [C, C.tolist(), np.float32([C, 2 * C]), STACKED])
def test_divergences_warn_of_either_argument(name, matrices):
    divergence = getattr(geomstats_mvn, name)
    with pytest.warns(UserWarning, match=r"row of point_a .* MultivariateNormals\(2\)\.point"):
        divergence(matrices, matrices)
    with pytest.warns(UserWarning, match="row of point_b"):
        divergence([0, 1], matrices)


@pytest.mark.parametrize(
    "call",
    [
        learning.FisherMean().fit,
        learning.FisherKMeans(2).fit,
        learning.FisherNeighbors(2).fit,
        learning.Recenter().fit,
        learning.TangentSpace().fit,
        lambda X: learning.FisherNearestCentroid().fit(X, TIMES % 2),
        lambda y: learning.FisherRegression().fit(TIMES, y),
        learning.fisher_mean,
        learning.to_mixture,
        learning.to_scipy,
        plotting.plot_gaussians,
        lambda points: plotting.plot_clusters(points, TIMES % 2),
    ],
)
def test_whatever_infers_one_variable_warns_once(call):
    with pytest.warns(UserWarning, match="pair up into symmetric") as caught:
        call(STACKED)
    assert len(caught) == 1


def test_the_covariances_of_pandas_get_the_warning_even_where_an_error_follows(rng):
    covariances = pd.DataFrame(rng.multivariate_normal([0, 0], C + 9, 30)).ewm(span=9).cov()
    with pytest.warns(UserWarning, match="row of X"):
        learning.FisherMean().fit(covariances.iloc[10:])
    for invalid in (covariances, np.eye(2), [[4, -1], [-1, -0.0]]):
        with pytest.warns(UserWarning, match="row of X"), pytest.raises(ValueError):
            learning.FisherMean().fit(invalid)


def test_univariate_points_get_no_warning(rng):
    # KL(N(m, v) ‖ N(0, 1)) = (v + m² - 1 - log v) / 2
    for points in (rng.uniform(1, 2, (6, 2)), [[0, 1], [1, 4]], STACKED[:3], C[:, None]):
        mean, variance = np.moveaxis(points, -1, 0)
        expected = (variance + mean**2 - 1 - np.log(variance)) / 2
        assert_allclose(kl_divergence(points, [0, 1]), expected)
    assert learning.FisherMean(MultivariateNormals(1)).fit(STACKED).converged_
