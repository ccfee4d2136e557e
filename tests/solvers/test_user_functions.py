"""How the user's registered functions reach workers and pickles."""

import copy
import io
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import REFERENCES, flat, metric_of

from examples.generators import origin, random_gaussians
from geomstats_mvn import (
    AdaptiveRefinementSolver,
    AutoSolver,
    LiftedSolver,
    MultivariateNormals,
    ShootingSolver,
    register_approximation,
    register_special_case,
)

EASY = REFERENCES[1]
END = flat([1, 2], np.diag([4, 1]))
HALFWAY_TO_END = flat([0.5, 2], np.diag([np.log(4), 0]))


def load_with_a_counted_function(data):
    """Return a pickle's objects, and a list that grows with each call of their "halfway"."""
    calls = []

    def counted(mean, log_std):
        calls.append(len(mean))
        return halfway(mean, log_std)

    class Loader(pickle.Unpickler):
        def find_class(self, module, name):
            return counted if name == "halfway" else super().find_class(module, name)

    return Loader(io.BytesIO(data)).load(), calls


def halfway(mean, log_std):
    return mean * np.exp(-log_std), 2 * log_std[:, :, None] * np.eye(mean.shape[1])


def pickled_now():
    """Store what the files in data/ hold. Each is named for the commit that wrote it."""
    remove = register_approximation("halfway", halfway)
    try:
        space = MultivariateNormals(2)
        space.metric.log_method = "halfway"
        shooting = ShootingSolver(residual="halfway", start="zero")
        stored = {
            "space": space,
            "shooting": shooting,
            "refinement": AdaptiveRefinementSolver(shooting=ShootingSolver(start="halfway")),
            "auto": AutoSolver(lifted=LiftedSolver(max_iter=0), shooting=shooting),
            "path": space.metric.geodesic(origin(2), END),
        }
    finally:
        remove()
    return pickle.dumps(copy.deepcopy(stored))


@pytest.mark.parametrize("commit", ["09d469f", "8945119", "82b01a3", "now"])
def test_pickles_carry_an_approximation_that_is_not_registered(commit):
    if commit == "now":
        data = pickled_now()
    else:
        data = (Path(__file__).parent / f"data/user_functions_{commit}.pickle").read_bytes()
    assert b"geomstats_mvn._" not in data
    stored, calls = load_with_a_counted_function(data)

    assert_allclose(stored["space"].metric.log(END, origin(2)), HALFWAY_TO_END, atol=1e-14)
    for name in ("shooting", "refinement", "auto"):
        calls.clear()
        assert_allclose(metric_of(2, stored[name]).dist(EASY["a"], EASY["b"]), EASY["dist"])
        assert calls
    if commit != "09d469f":  # Its paths could not be pickled.
        assert_allclose(stored["path"](0.25)[0], metric_of(2).exp(HALFWAY_TO_END / 4, origin(2)))


def test_workers_get_both_kinds_of_function(rng):
    def standing_still(mean, log_std):
        return 0 * mean, np.zeros((len(mean), 2, 2))

    points = random_gaussians(rng, 8, 2)
    metric = metric_of(2)
    table = metric.dist_pairwise(points)
    removals = [
        register_special_case("still", lambda mean, _: np.ones(len(mean), bool), standing_still),
        register_approximation("still", standing_still),
    ]
    try:
        assert not metric.dist_pairwise(points, n_jobs=2).any()
        assert not metric_of(2, "still").dist_pairwise(points, n_jobs=2).any()
    finally:
        for remove in removals:
            remove()
    assert_allclose(metric.dist_pairwise(points, n_jobs=2), table, rtol=1e-13)


def test_a_special_case_stays_out_of_pickles():
    metrics = [metric_of(2), metric_of(2, AutoSolver())]
    before = pickle.dumps(metrics)
    remove = register_special_case("never", lambda mean, _: np.zeros(len(mean), bool), halfway)
    try:
        for metric in metrics:
            metric.dist_pairwise([origin(2), END])
        assert pickle.dumps(metrics) == before
    finally:
        remove()


def test_only_functions_can_be_registered():
    with pytest.raises(ValueError, match="applies is True"):
        register_special_case("faulty", True, halfway)
    with pytest.raises(ValueError, match="log is None"):
        register_approximation("faulty", None)
