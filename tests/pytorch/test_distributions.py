"""Which distributions the loss takes, and how it reads them."""

import high_precision
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import flat, half_plane_distance, metric_of

torch = pytest.importorskip("torch")
from torch.distributions import (
    AbsTransform,
    AffineTransform,
    ComposeTransform,
    ExpTransform,
    Independent,
    LogNormal,
    LowRankMultivariateNormal,
    MultivariateNormal,
    Normal,
    TanhTransform,
    TransformedDistribution,
)
from torch_support import KINDS, LOOSE, parameters

from geomstats_mvn.torch import dist, squared_dist


def standard(d):
    return Independent(Normal(torch.zeros(d), 1.0), 1)


def test_a_log_normal_is_as_far_as_its_logarithm():
    found = dist(LogNormal(torch.tensor([1.0, 3.0]), 2.0), LogNormal(0.0, 1.0))
    assert_allclose(found, half_plane_distance(np.array([1, 3]), 2, 1), rtol=1e-6)


def test_equal_transforms_in_any_nesting(rng):
    mean, std = torch.tensor(rng.uniform(0.5, 2, (2, 4, 3)))
    chain = [TanhTransform(cache_size=1), AffineTransform(1.0, torch.full((3,), 2.0))]
    p = Independent(TransformedDistribution(Normal(mean, std), ComposeTransform(chain)), 1)
    q = TransformedDistribution(
        TransformedDistribution(standard(3), TanhTransform()),
        AffineTransform(1.0, torch.full((3,), 2.0)),
    )
    expected = metric_of(3).dist(flat(mean, torch.diag_embed(std**2)), flat(np.zeros(3), np.eye(3)))
    assert_allclose(dist(p, q), expected, rtol=1e-9)


def test_other_transforms_are_refused():
    def learnt_shift():
        return AffineTransform(torch.zeros(2, requires_grad=True), 1.0)

    for of_p, of_q, message in [
        ([TanhTransform()], [], "not equal"),
        ([TanhTransform()], [ExpTransform()], "not equal"),
        ([AffineTransform(0.0, 1.0)], [AffineTransform(0.0, 2.0)], "not equal"),
        ([AbsTransform()], [AbsTransform()], "not bijective"),
        ([learnt_shift()], [learnt_shift()], "no derivative"),
        ([learnt_shift().inv], [learnt_shift().inv], "no derivative"),
    ]:
        with pytest.raises(ValueError, match=message):
            dist(*[TransformedDistribution(standard(2), each) for each in (of_p, of_q)])
    shared = TransformedDistribution(standard(2), learnt_shift())
    assert dist(shared, shared) == 0


@pytest.mark.parametrize("kind", ["covariance", "low rank"])
@pytest.mark.parametrize("groups", [(3,), (2, 2)])
def test_independent_groups_are_diagonal_blocks(kind, groups, rng):
    n_groups = int(np.prod(groups))
    base = KINDS[kind](*parameters(rng, (4, *groups), 2))
    other = KINDS["triangular"](*parameters(rng, (), 2 * n_groups))
    covs = [torch.block_diag(*each) for each in base.covariance_matrix.reshape(4, n_groups, 2, 2)]
    whole = MultivariateNormal(base.mean.flatten(1), torch.stack(covs))
    in_groups = Independent(base, len(groups))
    torch.testing.assert_close(dist(in_groups, other), dist(whole, other))
    torch.testing.assert_close(dist(other, in_groups), dist(whole, other))


class ByColumns(MultivariateNormal):
    """Shows a 3 × 2 matrix of variables, and stores it column by column."""

    event_shape = torch.Size([3, 2])

    @property
    def mean(self):
        return self.loc.unflatten(-1, (2, 3)).mT


def test_a_subclass_is_read_in_the_order_of_its_mean(rng):
    mean, free = parameters(rng, (4,), 6)
    other = KINDS["triangular"](*parameters(rng, (), 6))
    order = [0, 3, 1, 4, 2, 5]
    cov = free @ free.mT + torch.eye(6)
    stored = ByColumns(mean, cov, **LOOSE)
    shown = MultivariateNormal(stored.mean.flatten(1), cov[:, order][:, :, order])
    outcomes = []
    for p in (stored, shown):
        found = dist(p, other)
        outcomes.append([found, *torch.autograd.grad(found.sum(), [mean, free], retain_graph=True)])
    torch.testing.assert_close(*outcomes)
    assert dist(shown, stored).max() < 1e-14 and not dist(stored, stored).any()

    singular = ByColumns(mean, scale_tril=torch.arange(6.0).flip(0).diag(), **LOOSE)
    with pytest.raises(ValueError, match="scale_tril at index 5 is 0"):
        dist(singular, other)


def test_a_low_rank_subclass_is_read_in_the_order_of_its_mean(rng):
    class Reversed(LowRankMultivariateNormal):
        @property
        def mean(self):
            return self.loc.flip(-1)

    mean, factor = parameters(rng, (), 3)
    variances = torch.tensor([1.0, 2.0, 3.0], dtype=torch.float64)
    stored = Reversed(mean, factor, variances)
    shown = MultivariateNormal(stored.mean, stored.covariance_matrix.flip(0, 1))
    assert dist(stored, shown) < 1e-14


def test_a_diagonal_subclass_is_read_in_the_order_of_its_mean():
    class Reversed(Normal):
        def __init__(self, loc, scale):
            super().__init__(loc, scale)
            self._batch_shape, self._event_shape = torch.Size(), loc.shape

        @property
        def mean(self):
            return self.loc.flip(-1)

    loc, scale = torch.tensor([[1.0, 2.0, 3.0], [0.5, 1.0, 4.0]], dtype=torch.float64)
    shown = Independent(Normal(loc.flip(-1), scale.flip(-1)), 1)
    assert dist(Reversed(loc, scale), shown) < 1e-14


def test_a_subclass_that_inherits_its_mean_is_read_as_its_parent():
    class Plain(MultivariateNormal):
        pass

    found = dist(Plain(torch.tensor([2.0, 1.0]), torch.eye(2)), standard(2))
    assert_allclose(found, half_plane_distance(5**0.5, 1, 1), rtol=1e-6)


def test_a_subclass_of_unknown_layout_is_refused():
    with pytest.raises(TypeError, match="cannot be matched"):
        dist(ByColumns(torch.zeros(4), torch.eye(4), **LOOSE), standard(6))

    class Detached(MultivariateNormal):
        @property
        def mean(self):
            return torch.tensor([2.0, 1.0])

    with pytest.raises(TypeError, match="cannot be matched"):
        dist(Detached(torch.tensor([1.0, 2.0]), torch.eye(2)), standard(2))
    found = dist(Detached(torch.tensor([2.0, 1.0]), torch.eye(2)), standard(2))
    assert_allclose(found, half_plane_distance(5**0.5, 1, 1), rtol=1e-6)


def test_gpytorchs_tasks_in_either_order():
    distributions = pytest.importorskip("gpytorch.distributions")
    mean = torch.tensor([[0.0, 10], [1, 20], [2, 30]], dtype=torch.float64)
    std = torch.tensor([[1.0, 4], [2, 5], [3, 6]], dtype=torch.float64)
    tasks = [distributions.MultivariateNormal(mean[:, k], (std[:, k] ** 2).diag()) for k in (0, 1)]
    by_task = distributions.MultitaskMultivariateNormal.from_independent_mvns(tasks)
    by_point = distributions.MultitaskMultivariateNormal(mean, (std.ravel() ** 2).diag())
    for q in (Independent(Normal(mean, std), 2), by_point, by_task):
        assert dist(by_task, q) < 1e-14


def test_unlike_event_ranks_warn_only_where_they_make_a_table():
    mean = torch.arange(4.0)[:, None]
    with pytest.warns(RuntimeWarning, match="table of each p against each q"):
        assert dist(Normal(mean, 1.0), Independent(Normal(mean, 1.0), 1)).shape == (4, 4)
    assert not dist(Normal(mean[:, 0], 1.0), Independent(Normal(mean, 1.0), 1)).any()
    assert dist(Normal(mean, 1.0), Normal(mean[:, 0], 1.0)).shape == (4, 4)


def test_complex_parameters_are_refused_and_negated_views_are_read():
    z = torch.tensor([1 - 2j, 3 - 4j], dtype=torch.complex128)
    for p, name in [
        (Normal(z, torch.ones(2), **LOOSE), "p.loc"),
        (Normal(z.real, z, **LOOSE), "p.scale"),
        (MultivariateNormal(z.real, scale_tril=z.diag(), **LOOSE), "p.scale_tril"),
    ]:
        with pytest.raises(TypeError, match=f"{name} is complex"):
            dist(p, p)
    negated = z.conj().imag
    assert negated.is_neg()
    expected = half_plane_distance(np.array([2, 4]), np.array([2, 4]), 1)
    assert_allclose(dist(Normal(negated, negated), Normal(0.0, 1.0)), expected, rtol=1e-10)


def test_a_root_may_have_negative_diagonal_entries(either_twin, rng):
    def gaussian(mean, root):
        return MultivariateNormal(mean, scale_tril=root.tril(), **LOOSE)

    flipped = gaussian(torch.zeros(2), torch.tensor([1.0, -2.0]).diag())
    assert_allclose(dist(flipped, standard(2)), 2**0.5 * np.log(2), rtol=1e-6)

    values = parameters(rng, (6,), 3, 1.0) + parameters(rng, (6,), 3, 1.0)
    p, q = gaussian(*values[:2]), gaussian(*values[2:])
    points = [flat(each.mean.detach(), each.covariance_matrix.detach()) for each in (p, q)]
    assert_allclose(dist(p, q).detach(), metric_of(3).dist(*points), rtol=1e-8)
    assert not dist(p, gaussian(values[0], -values[1])).any()
    for check in (torch.autograd.gradcheck, torch.autograd.gradgradcheck):
        assert check(lambda *x: dist(gaussian(*x[:2]), gaussian(*x[2:])), values, fast_mode=True)


def test_bad_low_rank_values_are_named():
    def low_rank(factor, variances):
        p = LowRankMultivariateNormal(torch.zeros(2), torch.zeros(2, 1), torch.ones(2))
        p._unbroadcasted_cov_factor = torch.tensor(factor)  # Its constructor would refuse some.
        p._unbroadcasted_cov_diag = torch.tensor(variances)
        return p

    with pytest.raises(ValueError, match=r"p.cov_diag at index 1 is -3\."):
        dist(low_rank([[0.0], [0.0]], [1.0, -3.0]), standard(2))
    with pytest.raises(ValueError, match=r"q.cov_factor at index \(1, 0\) is inf"):
        dist(standard(2), low_rank([[0.0], [np.inf]], [1.0, 1.0]))


def test_matrices_that_cannot_fit_are_refused_before_they_are_allocated():
    d = 2**18
    low_rank = LowRankMultivariateNormal(torch.zeros(d), torch.ones(d, 1), torch.ones(d))
    groups = Independent(MultivariateNormal(torch.zeros(d // 2, 2), torch.eye(2), **LOOSE), 1)
    for p, q in [(low_rank, low_rank), (standard(d), low_rank), (groups, standard(d))]:
        with pytest.raises(MemoryError, match="GB of memory is available"):
            dist(p, q)
    many = LowRankMultivariateNormal(torch.zeros(2**13), torch.ones(2**13, 1), torch.ones(2**13))
    many._unbroadcasted_cov_diag = 1 + torch.rand(256, 2**13)
    with pytest.raises(MemoryError, match="low-rank covariances of p"):
        dist(many, standard(2**13))


@pytest.mark.parametrize("d", [3, 16])
def test_diagonal_scales_over_many_orders_need_no_warning(d, either_twin, rng):
    mean = torch.tensor(rng.normal(size=d))
    log_std = torch.linspace(-15, 10, d, dtype=torch.float64, requires_grad=True)
    p, q = standard(d), Independent(Normal(mean, log_std.exp()), 1)
    found = squared_dist(p, q)
    found.backward()
    with torch.no_grad():
        assert_allclose(squared_dist(q, p), found, rtol=1e-10)
    if d == 3:
        end = flat(mean, q.variance.detach().diag())
        distance, back = high_precision.connect(end, flat(np.zeros(d), np.eye(d)), d)
        assert_allclose(found.detach(), distance**2, rtol=1e-10)
        expected = -2 * np.diag(back[d:].reshape(d, d)) / q.variance.detach().numpy()
        assert_allclose(log_std.grad, expected, atol=1e-7 * distance)


def test_a_doubt_gives_advice_that_the_loss_can_follow():
    std = torch.tensor([1e-10, 1e10], dtype=torch.float64)
    with pytest.warns(RuntimeWarning, match="put a floor under the scales") as caught:
        dist(Independent(Normal(0.0, std), 1), standard(2))
    assert "log_method" not in str(caught[0].message)
