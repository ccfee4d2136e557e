"""The compiled shortcut for diagonal pairs, against the metric's logarithms on NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import flat, metric_of, parts

torch = pytest.importorskip("torch")
pytest.importorskip("numba")
from torch.distributions import Independent, Normal

from geomstats_mvn._geometry.frame import Target
from geomstats_mvn._lifted.search import contested
from geomstats_mvn._operations import diagonal
from geomstats_mvn.torch import squared_dist

N = 11  # A full set of lanes, and part of another.
STEPS = np.arange(N)[:, None]
# From standard normal draws [N, d] to the means and the log deviations of an end.
FAMILIES = {
    "tiny": lambda a, b: (1e-5 * a, 1e-5 * b),
    "near": lambda a, b: (0.14 * a, 0.14 * b),
    "distant means": lambda a, b: (3 * a, 0.4 * b),
    "wide": lambda a, b: (0.1 * a, np.tanh(b) * (1 + 0.49 * STEPS)),
    "tight clusters": lambda a, b: (0.3 * a, 1.9 * np.sign(a * b) + 0.1 * b * 10.0**-STEPS),
    "a slight outlier": lambda a, b: (
        np.hstack([10.0**-STEPS, 0.3 * a[:, 1:]]),
        np.hstack([STEPS - 6.0, 0.01 * b[:, 1:]]),
    ),
    "equal means": lambda a, b: (0 * a, b),
    "equal scales": lambda a, b: (a, 0 * b),
}


@pytest.fixture
def declined(monkeypatch):
    """Use the kernels, and collect the rows that they leave to the general route."""
    rows = []
    original = diagonal._solve_generally

    def spy(*arguments):
        rows.extend(arguments[-1].tolist())
        original(*arguments)

    monkeypatch.setenv("GEOMSTATS_MVN_COMPILED", "1")
    monkeypatch.setattr(diagonal, "_solve_generally", spy)
    return rows


def from_the_origin(mean, std, dtype=torch.float64, needed=(0, 1, 2, 3)):
    """Return the squared distances, and the needed gradients in each end's own deviations."""
    values = [torch.tensor(each, dtype=dtype) for each in (0 * mean, 1 + 0 * std, mean, std)]
    leaves = [values[k].requires_grad_() for k in needed]
    found = squared_dist(Independent(Normal(*values[:2]), 1), Independent(Normal(*values[2:]), 1))
    gradients = torch.autograd.grad(found.sum(), leaves) if leaves else []
    units = [1, 1, std, std]
    scaled = [each.numpy() * units[k] for each, k in zip(gradients, needed, strict=True)]
    return found.detach().numpy(), np.array(scaled)


def by_the_metric(mean, std, monkeypatch):
    d = mean.shape[1]
    start, end = flat(np.zeros(d), np.eye(d)), flat(mean, std[:, None] ** 2 * np.eye(d))
    with monkeypatch.context() as patch:
        patch.setenv("GEOMSTATS_MVN_COMPILED", "0")
        squared = metric_of(d).squared_dist(start, end)
        shift, stretch = parts(metric_of(d).log(end, start))
        back_shift, back_stretch = parts(metric_of(d).log(start, end))
    stretch, back_stretch = np.einsum("knii->kni", np.array([stretch, back_stretch]))
    return squared, -2 * np.array([shift, stretch, back_shift / std, back_stretch / std**2])


def assert_near(gradients, expected, rtol):
    errors = np.linalg.norm(gradients - expected, axis=(0, 2))
    assert (errors <= rtol * np.linalg.norm(expected, axis=(0, 2))).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("d", [1, 5, 20])
def test_it_is_as_accurate_as_the_general_route(family, d, declined, monkeypatch, rng):
    mean, log_std = FAMILIES[family](*rng.normal(size=(2, N, d)))
    # Both number types hold these exactly.
    mean, std = np.array([mean, np.exp(log_std)], dtype=np.float32).astype(float)
    squared, gradients = by_the_metric(mean, std, monkeypatch)
    for dtype, rtol in [(torch.float64, 1e-9), (torch.float32, 2e-6)]:
        found_squared, found_gradients = from_the_origin(mean, std, dtype)
        assert_allclose(found_squared, squared, rtol=rtol)
        assert_near(found_gradients, gradients, rtol)
    assert_allclose(from_the_origin(mean, std, needed=())[0], squared, rtol=1e-9)
    assert not declined


@pytest.mark.parametrize("needed", [(0, 1, 2, 3), (0, 1), (2, 3), (0, 3)])
def test_hard_pairs_are_declined_among_easy_ones(needed, declined, monkeypatch, rng):
    mean, log_std = 0.3 * rng.normal(size=(2, N, 3))
    mean[2], log_std[2] = [5, 0.1, 400], [-4, 0, 4]
    mean[5], log_std[5] = [0.1, 0.1, 0.1], [-6.5, 0, 6.5]
    mean[9] = [3000, 1, 1]  # Only the velocity on arrival loses digits.
    assert contested(Target(mean, log_std)).tolist() == [2]
    squared, gradients = by_the_metric(mean, np.exp(log_std), monkeypatch)
    found_squared, found_gradients = from_the_origin(mean, np.exp(log_std), needed=needed)
    assert_allclose(found_squared, squared, rtol=1e-9)
    assert_near(found_gradients, gradients[list(needed)], 1e-8)
    assert declined == ([2, 5, 9] if {1, 3} <= set(needed) else [2, 5])


def test_a_result_does_not_depend_on_the_batch_around_it(declined, rng):
    mean, log_std = rng.normal(size=(2, N, 30)) * np.logspace(-3, -0.3, N)[:, None]
    squared, gradients = from_the_origin(mean, np.exp(log_std))
    for row in (0, 4, 10):
        alone = from_the_origin(mean[[row]], np.exp(log_std[[row]]))
        assert_array_equal(alone[0], squared[[row]])
        assert_array_equal(alone[1], gradients[:, [row]])
