"""Many means in one call."""

import _thread
import itertools
import threading
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from geomstats.information_geometry.normal import GeneralNormalDistributions
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_sample_image
from sklearn.exceptions import ConvergenceWarning
from support import REFERENCES, affine, fisher_norm, flat, metric_of, stock_space

from examples.demo import patch_gaussians
from examples.generators import origin, random_gaussians
from geomstats_mvn import ConvergenceError, MultivariateNormals, ShootingSolver
from geomstats_mvn._batch import blocks
from geomstats_mvn.learning import FisherMean, FisherNeighbors, _logarithms, fisher_mean
from geomstats_mvn.learning._mean import chunks
from geomstats_mvn.learning._mean import weights as weightings

pytestmark = pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")


@pytest.fixture(params=["one chunk", "many chunks"])
def either_chunking(request, monkeypatch):
    """Run a test as it is, and again with chunks of a mean or two, read in several parts."""
    if request.param == "many chunks":
        monkeypatch.setattr(weightings, "_MAX_CHUNK_ENTRIES", 9)
        monkeypatch.setattr(weightings, "_MAX_SEARCHED", 5)


@pytest.fixture
def on_each_block(monkeypatch):
    """Call a function with the size of each block of logarithms."""

    def register(function):
        solve = _logarithms.solve_block

        def spy(solver, target, *others):
            function(len(target.mean))
            return solve(solver, target, *others)

        monkeypatch.setattr(_logarithms, "solve_block", spy)

    return register


def assert_balanced(means, points, weights):
    """Check that the weighted logarithms of the points cancel at each mean."""
    logs = metric_of(int(np.sqrt(means.shape[-1]))).log(points, means[..., None, :])
    shares = weights / weights.sum(axis=-1, keepdims=True)
    assert fisher_norm((shares[..., None] * logs).sum(axis=-2), means).max() < 1.1e-8


def test_pairs_have_their_midpoints_for_means(either_twin):
    for d, cases in itertools.groupby(
        sorted(REFERENCES[:52], key=lambda c: c["d"]), lambda c: c["d"]
    ):
        pairs, midpoints = zip(*[([c["a"], c["b"]], c["midpoint"]) for c in cases], strict=True)
        means = fisher_mean(pairs, space=stock_space(d))
        assert fisher_norm(means - midpoints, means).max() < 1e-7


def test_commuting_covariances_are_averaged_geometrically(either_chunking, rng):
    log_variances, weights = rng.normal(size=(5, 3)), rng.dirichlet(np.ones(5), 7)
    points = flat(np.ones((5, 3)), np.exp(log_variances)[:, None] * np.eye(3))
    expected = flat(np.ones((7, 3)), np.exp(weights @ log_variances)[:, None] * np.eye(3))
    assert fisher_norm(fisher_mean(points, weights) - expected, expected).max() < 1e-8


@pytest.mark.parametrize(
    ("of_points", "of_weights"),
    [
        ((), ()),
        ((3,), ()),
        ((), (3,)),
        ((3,), (3,)),
        ((2, 1), (3,)),
        ((1, 3), (2, 1)),
        ((1,), (1, 1)),
    ],
)
def test_leading_axes_broadcast(of_points, of_weights, either_chunking, rng):
    points = random_gaussians(rng, 4 * int(np.prod(of_points)), 2).reshape(*of_points, 4, 6)
    weights = rng.uniform(size=(*of_weights, 4))
    means = fisher_mean(points, weights)
    assert means.shape == (*np.broadcast_shapes(of_points, of_weights), 6)
    assert_balanced(means, points, weights)
    assert_balanced(fisher_mean(points), points, np.ones(4))


def test_empty_batches(rng):
    points = random_gaussians(rng, 4, 2)
    assert fisher_mean(np.empty((3, 0, 4, 6))).shape == (3, 0, 6)
    assert fisher_mean(points, np.empty((0, 4))).shape == (0, 6)
    assert fisher_mean(points, sparse.csr_array((0, 4))).shape == (0, 6)


def test_windows_of_photo_patches(either_twin):
    patches = patch_gaussians(load_sample_image("china.jpg")).reshape(-1, 12)[1500:2000]
    windows = sliding_window_view(patches, 8, axis=0).mT
    assert_balanced(fisher_mean(windows), windows, np.ones(8))


@pytest.mark.parametrize("d", [2, 9])
def test_each_mean_is_that_of_its_set_alone(d, either_twin, rng):
    """The sets differ in spread, in units, in where zero is, and in the size of their weights."""
    sets = np.array([random_gaussians(rng, 5, d, spread) for spread in (1e-6, 0.1, 1, 2, 3, 4)])
    for k, (unit, offset) in enumerate([(1e-100, 0), (1e100, 0), (1, 1e6)], 1):
        sets[k] = affine(sets[k], unit * np.eye(d), offset)
    weights = rng.uniform(size=(6, 5)) * np.array([[1e308], [1e-310], [1], [1e-200], [1e200], [1]])
    for points, own_weights, mean in zip(sets, weights, fisher_mean(sets, weights), strict=True):
        alone = FisherMean().fit(points, sample_weight=own_weights).estimate_
        assert fisher_norm(mean - alone, alone) < 1e-9


FORMATS = {
    **{
        kind: getattr(sparse, f"{kind}_array")
        for kind in ("csr", "csc", "coo", "lil", "dok", "dia")
    },
    "bsr": sparse.bsr_array,
    "matrix": sparse.csr_matrix,
    "float32": lambda weights: sparse.csr_array(weights, dtype=np.float32),
    "int8": lambda weights: sparse.csr_array(weights, dtype=np.int8),
    "list": np.ndarray.tolist,
    "data frame": pd.DataFrame,
    "by columns": np.asfortranarray,
}


@pytest.mark.parametrize("kind", FORMATS)
def test_weights_in_any_format(kind, either_chunking, rng):
    points = random_gaussians(rng, 12, 2)
    weights = np.array([np.arange(1, 13) * (np.arange(12) % k == 0) for k in (5, 1, 12, 3, 4)])
    assert_balanced(fisher_mean(points, FORMATS[kind](weights)), points, weights)


def test_sparse_weights_broadcast_too(either_chunking, rng):
    points = random_gaussians(rng, 24, 2).reshape(2, 3, 4, 6)
    weights = np.array([[1.0, 2, 0, 0], [0, 0, 0, 1], [3, 0, 1, 1]])
    for each in (weights, weights[:1], weights[0], weights[:2, None]):
        assert_balanced(fisher_mean(points, sparse.coo_array(each)), points, each)


def test_stored_zeros_and_repeats_count_as_scipy_counts_them_and_stay_as_they_are(rng):
    points = random_gaussians(rng, 4, 2)
    stored = [3.0, 0.0, -1.0, 1.0, 2.0, -2.0, 1.0], [2, 1, 2, 0, 3, 3, 1], [0, 4, 7]
    weights, before = sparse.csr_array(stored), points.copy()
    assert_balanced(fisher_mean(points, weights), points, np.array([[1, 0, 2, 0], [0, 1, 0, 0]]))
    assert (weights.data.tolist(), weights.indices.tolist(), weights.indptr.tolist()) == stored
    assert_array_equal(points, before)


def test_a_graph_of_neighbours_serves_as_weights(rng):
    points = random_gaussians(rng, 30, 2)
    graph = FisherNeighbors(4, mode="connectivity").fit_transform(points)
    assert_balanced(fisher_mean(points, graph), points, graph.toarray())


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_a_zero_weight_costs_no_logarithm(kind, on_each_block, rng):
    points, sizes = random_gaussians(rng, 200, 2), []
    on_each_block(sizes.append)
    assert_allclose(fisher_mean(points, kind(np.eye(200))), points, rtol=1e-13)
    assert sum(sizes) == 200  # Each mean starts at its one point, and one round confirms that.


BIG_CALLS = {
    "shared points": lambda points: (points[:40], np.ones((len(points), 40), np.float32)),
    "a view of windows": lambda points: (sliding_window_view(points, 40, axis=0).mT, None),
    "sparse weights": lambda points: (points, sparse.eye_array(len(points), format="csr")),
    "dense weights, mostly zero": lambda points: (points, np.eye(len(points), dtype=bool)),
}


@pytest.mark.parametrize("name", BIG_CALLS)
def test_a_further_mean_takes_little_memory_beyond_its_result(name, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(blocks, "_MAX_BLOCK_SIZE", 256)
    monkeypatch.setattr(chunks, "_MAX_HISTORY_BYTES", 5e5)
    monkeypatch.setattr(weightings, "_MAX_CHUNK_ENTRIES", 1000)
    monkeypatch.setattr(weightings, "_MAX_SEARCHED", 10_000)

    def extra_bytes(n):
        arguments = BIG_CALLS[name](np.tile(origin(3), (n, 1)))
        tracemalloc.start()
        try:
            means = fisher_mean(*arguments)
            return tracemalloc.get_traced_memory()[1] - means.nbytes
        finally:
            tracemalloc.stop()

    _, small, large = map(extra_bytes, (400, 400, 4000))  # The first call loads the kernels.
    # One count is kept for each row of weights. A copy of 40 weights would be 160 bytes or more.
    assert (large - small) / 3600 < origin(3).nbytes / 2


def test_a_result_that_cannot_fit_is_refused_before_any_work():
    with pytest.raises(MemoryError, match="Split the batch"):
        fisher_mean(np.broadcast_to(origin(2), (10**7, 1, 2, 6)), np.broadcast_to(1, (10**7, 2)))


def test_means_that_stop_short_get_one_warning(either_chunking, rng):
    points = random_gaussians(rng, 24, 2, 3.0).reshape(2, 3, 4, 6)
    weights = np.tile([1.0, 0, 0, 0], (2, 3, 1))  # A lone point needs no step.
    weights[0, 2] = weights[1, 0] = weights[1, 2] = 1.0
    expected = (
        r"mean at index \(0, 2\) stopped.*after 1 iterations \(3 such in all\). Raise max_iter"
    )
    with pytest.warns(ConvergenceWarning, match=expected) as caught:
        means = fisher_mean(points, weights, max_iter=1)
    assert [each.filename for each in caught] == [__file__]
    assert MultivariateNormals(2).belongs(means).all()


@pytest.mark.parametrize("tol", [1e-30, 5e-324])
def test_a_tolerance_beyond_rounding_gets_a_warning(tol, rng):
    with pytest.warns(ConvergenceWarning, match="The mean stopped.*raise tol"):
        fisher_mean(random_gaussians(rng, 4, 2), tol=tol)


def test_a_mean_that_float64_cannot_hold_spoils_no_other(rng):
    pairs = random_gaussians(rng, 6, 2).reshape(3, 2, 6)
    pairs[1] = flat([[0, 0], [1e9, 1e9]], [np.eye(2)] * 2)
    with pytest.warns(ConvergenceWarning, match=r"index 1 stopped.*\(1 such in all\)"):
        means = fisher_mean(pairs)
    assert_balanced(means[::2], pairs[::2], np.ones(2))


def test_the_doubts_of_every_chunk_are_reported_together(either_chunking, rng):
    points, weights = random_gaussians(rng, 30, 2).reshape(5, 6, 6), np.ones((5, 6))
    for k in (1, 3):  # These start at their means, since the doubtful point weighs next to nothing.
        points[k] = origin(2)
        points[k, 4], weights[k, 4] = flat([0, 0], np.diag([1e-22, 1e22])), 1e-40
    with pytest.warns(RuntimeWarning, match=r"index \(1, 4\) may be.*\(2 such in all\)") as caught:
        fisher_mean(points, weights)
    assert len(caught) == 1


def test_a_solver_that_fails_names_the_point(rng):
    space, points = MultivariateNormals(2), np.tile(origin(2), (3, 4, 1))
    space.metric.log_method = ShootingSolver(max_iter=1)
    points[2] = random_gaussians(rng, 4, 2, 3.0)
    with pytest.raises(ConvergenceError) as caught:
        fisher_mean(points, space=space)
    assert caught.value.index == (2, 0)


@pytest.mark.parametrize("kind", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize(
    ("where", "value", "message"),
    [
        ((2, 1, 3), -1.0, r"weights at index \(2, 1, 3\) is -1.0. Use finite"),
        ((0, 1, 0), np.nan, r"weights at index \(0, 1, 0\) is nan"),
        ((1, 0, 2), np.inf, r"weights at index \(1, 0, 2\) is inf"),
        ((2, 1), 0.0, r"weights at index \(2, 1\) holds all zero weights. Give some point"),
        ((), 0.0, r"weights at index \(0, 0\) holds all zero"),
    ],
)
def test_bad_weights_are_named(kind, where, value, message, either_chunking, rng):
    weights = np.ones((3, 2, 4))
    weights[where] = value
    with pytest.raises(ValueError, match=message):
        fisher_mean(random_gaussians(rng, 4, 2), kind(weights))


def test_bad_arguments_are_named(rng):
    points = random_gaussians(rng, 24, 2).reshape(2, 3, 4, 6)
    spoilt, approximate = points.copy(), MultivariateNormals(2)
    spoilt[1, 2, 3, 2] = -1.0
    approximate.metric.log_method = "projection"
    for arguments, options, message in [
        ([spoilt], {}, r"points at index \(1, 2, 3\) has an indefinite"),
        ([points[0, 0, 0]], {}, r"points has shape \(6,\). Pass sets"),
        ([points[:, :, :0]], {}, "one or more points"),
        ([points[..., :5]], {}, "last axis must have length"),
        ([points], {"space": MultivariateNormals(3)}, "last axis must have length 12"),
        ([points, np.ones(3)], {}, r"one weight for each point of a set: shape \[..., 4\]"),
        ([points, np.ones((4, 1))], {}, "one weight for each point"),
        ([points, 1.0], {}, "one weight for each point"),
        ([points, sparse.eye_array(2, 4)], {}, "do not broadcast"),
        ([points, sparse.eye_array(3, 4, dtype=complex)], {}, "weights has the type complex"),
        ([points, list("abcd")], {}, "weights has the type"),
        ([points], {"space": GeneralNormalDistributions(2)}, "Fisher-Rao metric"),
        ([points], {"space": approximate}, "fisher_mean cannot converge"),
        ([points], {"tol": 0}, "tol is 0"),
        ([points], {"max_iter": 1.5}, "max_iter is 1.5"),
    ]:
        with pytest.raises(ValueError, match=message):
            fisher_mean(*arguments, **options)


def test_progress_counts_the_means(either_chunking, capsys, rng):
    points = random_gaussians(rng, 28, 2).reshape(7, 4, 6)
    fisher_mean(points)
    assert capsys.readouterr().err == ""
    fisher_mean(points, progress=True)
    assert "100%" in capsys.readouterr().err


def test_threads_change_no_mean_and_a_limit_on_them_is_kept(on_each_block, monkeypatch, rng):
    points, seen = random_gaussians(rng, 3003, 2).reshape(429, 7, 6), set()
    expected = fisher_mean(points)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    on_each_block(lambda size: seen.add(threading.get_ident()))
    assert_allclose(fisher_mean(points), expected, atol=1e-10)
    assert seen == {threading.get_ident()}


def test_ctrl_c_stops_the_work_and_the_threads(on_each_block, interruptible, rng):
    points, n_blocks = random_gaussians(rng, 100, 2), itertools.count()
    n_threads = threading.active_count()
    on_each_block(lambda size: _thread.interrupt_main() if next(n_blocks) == 3 else None)
    with pytest.raises(KeyboardInterrupt):
        fisher_mean(points, np.broadcast_to(1.0, (10_000, 100)))
    # The whole call has over 1,000 blocks.
    assert next(n_blocks) < 100 and threading.active_count() <= n_threads
