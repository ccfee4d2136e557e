"""The closed forms, and the registries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import affine, fisher_norm, flat, half_plane_distance, metric_of

from examples.generators import origin, random_gaussians
from geomstats_mvn import ShootingSolver, register_approximation, register_special_case

pytestmark = pytest.mark.usefixtures("either_twin")

MIXING = np.array([[1.0, 0.2, 0.0], [-0.5, 2.0, 0.3], [0.1, 0.4, 0.7]])
SPECIAL = {
    "equal_means": (
        flat([0, 0, 0], np.diag([4, 1, 0.2])),
        np.hypot(np.log(4), np.log(0.2)) / np.sqrt(2),
    ),
    "equal_covariances": (flat([1, 2, 2], np.eye(3)), np.arccosh(1 + 9 + 81 / 8) / np.sqrt(2)),
    # The mean lies in the plane of a repeated eigenvalue.
    "axis_aligned": (
        flat([1.8, 2.4, 0], np.diag([4, 4, 0.5])),
        np.hypot(2.191742576, np.log(4) / np.sqrt(2)),
    ),
}


@pytest.mark.parametrize("name", SPECIAL)
def test_closed_form(name):
    end, distance = SPECIAL[name]
    metric, a, b = metric_of(3), affine(origin(3), MIXING), affine(end, MIXING)
    found = metric.connect(a, b)
    assert (found.method, found.n_iter, found.converged) == (name, 0, True)
    assert_allclose([found.distance, metric.dist(a, b)], distance, rtol=1e-9)
    assert fisher_norm(metric.exp(found.velocity, a) - b, b) < 1e-12


@pytest.mark.parametrize("shift", [0.0, 1e-9, 3.0, 1e6, 1e14, 1e40])
def test_univariate_at_any_separation(shift):
    metric, a, b = metric_of(1), np.array([0.0, 4.0]), np.array([shift, 0.09])
    assert metric.connect(a, b).method == "univariate"
    assert_allclose(metric.dist(a, b), half_plane_distance(shift, 2.0, 0.3), rtol=1e-13)


@pytest.mark.parametrize("name", SPECIAL)
def test_nearly_special_pairs_lose_no_accuracy_in_a_mixed_batch(name, rng):
    sizes = np.r_[0, 10.0 ** np.arange(-16, 0)][:, None]
    ends = (1 - sizes) * SPECIAL[name][0] + sizes * random_gaussians(rng, 1, 3)
    metric = metric_of(3)
    assert {name, "lifted"} <= set(metric.connect(origin(3), ends).method)
    assert fisher_norm(metric.exp(metric.log(ends, origin(3)), origin(3)) - ends, ends).max() < 1e-9


def test_a_users_case_takes_effect_until_it_is_removed():
    metric, near, far = metric_of(2), flat([1, 1], np.diag([2, 3])), flat([9, 9], np.diag([2, 3]))
    exact = metric.dist(origin(2), [near, far])
    remove = register_special_case(
        "straight",
        applies=lambda mean, log_std: np.linalg.norm(mean, axis=-1) > 5,
        log=lambda mean, log_std: (mean, np.zeros((len(mean), 2, 2))),
    )
    try:
        assert_allclose(metric.dist(origin(2), [near, far]), [exact[0], np.hypot(9, 9)])
        assert_allclose(metric.dist(origin(2), far), np.hypot(9, 9))
        assert_allclose(metric.log(far, origin(2)), [9, 9, 0, 0, 0, 0], atol=1e-14)
        assert list(metric.connect(origin(2), [near, far]).method) == ["lifted", "straight"]
    finally:
        remove()
    assert_allclose(metric.dist(origin(2), far), exact[1])


@pytest.mark.parametrize(
    ("applies", "log", "message"),
    [
        (lambda mean, log_std: True, lambda mean, log_std: None, "Return booleans of shape"),
        (
            lambda mean, log_std: mean[:, 0] < 99,
            lambda mean, log_std: (mean, mean),
            "Return two arrays",
        ),
        (lambda mean, log_std: mean.fill(0), lambda mean, log_std: None, "read-only"),
    ],
)
def test_a_faulty_case_is_named(applies, log, message):
    remove = register_special_case("faulty", applies, log)
    try:
        with pytest.raises(ValueError, match=message):
            metric_of(3).dist(origin(3), SPECIAL["axis_aligned"][0])
    finally:
        remove()


def test_the_packages_own_names_are_refused():
    with pytest.raises(ValueError, match="name is 'univariate'"):
        register_special_case("univariate", print, print)
    with pytest.raises(ValueError, match="name is 'lifted'"):
        register_approximation("lifted", print)


@pytest.mark.parametrize(
    ("method", "names"),
    [("taylor", ["equal_means"]), ("projection", ["equal_means"]), ("eigen", list(SPECIAL))],
)
def test_approximations_are_exact_where_the_paper_says(method, names):
    metric, a = metric_of(3), affine(origin(3), MIXING)
    for name in names:
        b = affine(SPECIAL[name][0], MIXING)
        assert fisher_norm(metric.exp(metric.approximate_log(b, a, method), a) - b, b) < 1e-11


def test_approximations_follow_the_papers_formulas():
    mean, variances = np.array([0.5, -1.5]), np.array([3.0, 0.4])
    metric, end = metric_of(2), flat(mean, np.diag(variances))
    embedded = np.block([[np.diag(variances) + np.outer(mean, mean), mean[:, None]], [mean, 1]])
    values, vectors = np.linalg.eigh(embedded)
    logarithm = (vectors * np.log(values)) @ vectors.T
    precision, delta = 1 / variances, mean / variances
    alpha = delta**2 - 2 * precision**2 + 2 * precision
    gamma = np.sqrt(alpha**2 + 8 * delta**2 * precision**2)
    g = np.arccosh(1 + gamma**2 / (8 * precision**3))
    expected = {
        "euclid": end - origin(2),
        "taylor": flat(
            (1 - 1 / (1 - variances)) * np.log(variances) * delta, np.diag(np.log(variances))
        ),
        "eigen": flat(2 * g * delta * precision / gamma, np.diag(alpha * g / gamma)),
        "projection": flat(logarithm[:2, 2], logarithm[:2, :2]),
    }
    for method, velocity in expected.items():
        assert_allclose(metric.approximate_log(end, origin(2), method), velocity, atol=1e-12)
        assert not metric.approximate_log(end, end, method).any()


def test_a_users_approximation_serves_everywhere():
    calls = []

    def crude(mean, log_std):
        calls.append(len(mean))
        return mean * np.exp(-log_std), 2 * log_std[:, :, None] * np.eye(2)

    end = flat([1, 2], np.diag([4, 1]))
    expected = flat([0.5, 2], np.diag([np.log(4), 0]))
    remove = register_approximation("crude", crude)
    try:
        assert_allclose(metric_of(2).approximate_log(end, origin(2), "crude"), expected, atol=1e-14)
        approximate = metric_of(2, "crude")
        solvers = [ShootingSolver(residual="crude"), ShootingSolver(start="crude")]
    finally:
        remove()
    found = approximate.connect(origin(2), end)
    assert (found.method, found.converged) == ("crude", False) and found.residual > 0.01
    assert_allclose(approximate.dist(origin(2), end), fisher_norm(expected, origin(2)))
    for solver in solvers:
        calls.clear()
        assert_allclose(
            metric_of(2, solver).dist(origin(2), end), metric_of(2).dist(origin(2), end)
        )
        assert calls
    with pytest.raises(ValueError, match="method is 'crude'"):
        metric_of(2).approximate_log(end, origin(2), "crude")
