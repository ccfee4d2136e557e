"""Shooting, refinement, and the policy that falls back on them."""

import pickle
import warnings

import high_precision
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_sample_image
from support import REFERENCES, case_name, fisher_norm, flat, metric_of

from examples.demo import patch_gaussians
from examples.generators import origin, random_gaussians
from geomstats_mvn import (
    AdaptiveRefinementSolver,
    AutoSolver,
    ConvergenceError,
    LiftedSolver,
    RefinementSolver,
    ShootingSolver,
    kl_divergence,
)
from geomstats_mvn._geometry.frame import Target
from geomstats_mvn._kernels.interface import NUMPY_KERNELS
from geomstats_mvn._lifted.goal import Wanted
from geomstats_mvn._solvers.solver import Request

DISTANT, EASY = REFERENCES[:2]


def assert_meets(case, solver, name):
    found = metric_of(case["d"], solver).connect(case["a"], case["b"])
    scale = max(case["dist"], 1e-4)
    assert found.converged and found.method == name
    assert abs(found.distance - case["dist"]) <= 1e-6 * scale
    assert fisher_norm(found.velocity - case["log"], case["a"]) <= 1e-6 * scale
    return found


def nearer_than(distance):
    cases = [case for case in REFERENCES if case["d"] <= 5 and case["dist"] < distance]
    # The furthest pairs and a quarter of the others always run, and the rest in the sweep.
    far = sorted(case["dist"] for case in cases)[-4]
    cases = [
        case if k % 4 == 0 or case["dist"] >= far else pytest.param(case, marks=pytest.mark.sweep)
        for k, case in enumerate(cases)
    ]
    return pytest.mark.parametrize("case", cases, ids=case_name)


@nearer_than(7)
@pytest.mark.parametrize(
    "solver", ["shooting", ShootingSolver(memory=0)], ids=["default", "published"]
)
def test_shooting(case, solver, either_twin):
    assert_meets(case, solver, "shooting")


@nearer_than(12)
@pytest.mark.sweep
def test_adaptive_refinement(case, either_twin):
    assert_meets(case, "adaptive_refinement", "adaptive_refinement")


@pytest.mark.parametrize("solver", ["shooting", "adaptive_refinement"])
def test_other_distant_pairs_in_one_batch(solver, rng):
    a, b = random_gaussians(rng, 24, 5, 5.0).reshape(2, 12, -1)
    found, expected = metric_of(5, solver).connect(a, b), metric_of(5, "lifted").dist(a, b)
    assert_allclose(found.distance, expected, rtol=1e-9)
    assert found.converged[expected < 12].all()


def test_shooting_confirms_the_lifted_solver_on_real_data(either_twin, rng):
    patches = patch_gaussians(load_sample_image("china.jpg")).reshape(-1, 12)
    a, b = patches[rng.integers(len(patches), size=(2, 100))]
    found = metric_of(3, "shooting").connect(a, b)
    assert_allclose(metric_of(3).dist(a, b), found.distance, rtol=1e-9)
    assert np.all(fisher_norm(metric_of(3).log(b, a) - found.velocity, a) <= 1e-7 * found.distance)


@pytest.mark.parametrize("residual", ["euclid", "taylor", "eigen", "projection"])
@pytest.mark.parametrize("start", ["zero", "eigen"])
def test_every_residual_and_start(residual, start):
    found = assert_meets(EASY, ShootingSolver(residual=residual, start=start, memory=0), "shooting")
    assert found.history["residual"].shape == (found.n_iter + 1,)
    assert found.history["residual"][-1] == found.residual <= 1e-16
    assert (found.history["distance"][0] == 0) == (start == "zero")


def test_the_cap_bounds_the_first_step():
    solver = ShootingSolver(start="zero", max_step=0.25)
    history = metric_of(2, solver).connect(EASY["a"], EASY["b"]).history
    assert history["distance"][1] == pytest.approx(0.25)


def test_without_a_cap_the_first_step_is_the_whole_residual_vector():
    solver = ShootingSolver(start="zero", max_step=None)
    history = assert_meets(EASY, solver, "shooting").history
    vector = metric_of(2).approximate_log(EASY["b"], EASY["a"], "projection")
    assert history["distance"][1] == pytest.approx(fisher_norm(vector, EASY["a"]))


def test_a_given_start():
    found = metric_of(2, "shooting").connect(
        DISTANT["a"], DISTANT["b"], initial_tangent_vec=DISTANT["log"]
    )
    assert found.converged and found.n_iter == 0
    with pytest.raises(ValueError, match="log_method='shooting'"):
        metric_of(2).connect(EASY["a"], EASY["b"], initial_tangent_vec=EASY["log"])


def test_the_papers_distant_pair_from_129_points(either_twin):
    found = assert_meets(DISTANT, AdaptiveRefinementSolver(n_points=129), "adaptive_refinement")
    assert f"{found.distance:.4f}" == "10.4172"
    assert np.all(np.diff(found.history["shots"]) > 0)


def test_standard_refinement_converges_with_few_points_and_says_so_with_many():
    assert_meets(EASY, "refinement", "refinement")
    found = metric_of(2, RefinementSolver(n_points=129, max_iter=3)).connect(
        DISTANT["a"], DISTANT["b"]
    )
    assert not found.converged and found.n_iter == 3
    assert (
        np.all(np.diff(found.history["distance"]) < 0)
        and found.history["distance"][-1] > DISTANT["dist"]
    )


@pytest.mark.parametrize(
    "path",
    [
        "euclidean",
        "annealing",
        "moment",
        "wasserstein",
        "projection",
        "hybrid",
        lambda a, b: metric_of(2).path(a, b, "moment", moment_factor=0.25),
    ],
)
@pytest.mark.parametrize("n_points", [3, 9])
def test_any_initial_path(path, n_points):
    assert_meets(
        EASY, AdaptiveRefinementSolver(initial_path=path, n_points=n_points), "adaptive_refinement"
    )


def test_the_default_initial_path_is_the_shortest():
    def first_length(path):
        solver = RefinementSolver(n_points=33, initial_path=path, max_iter=1)
        return metric_of(2, solver).connect(DISTANT["a"], DISTANT["b"]).history["distance"][0]

    assert first_length("shortest") == first_length("moment") < first_length("projection")


@pytest.mark.parametrize("solver", ["shooting", "refinement", "adaptive_refinement"])
def test_the_papers_solvers_never_call_the_lifted_one(solver, monkeypatch):
    monkeypatch.delattr(LiftedSolver, "_solve")
    assert_meets(EASY, solver, solver)
    assert metric_of(2, solver).dist(EASY["a"], EASY["a"]) == 0


@pytest.mark.parametrize(("shots", "fallback"), [(100, "shooting"), (0, "adaptive_refinement")])
def test_auto_falls_back_when_the_lifted_solver_is_starved(shots, fallback, either_twin):
    metric = metric_of(
        2, AutoSolver(lifted=LiftedSolver(max_iter=0), shooting=ShootingSolver(max_iter=shots))
    )
    a, b = (
        np.stack([EASY["a"], DISTANT["a"], EASY["a"]]),
        np.stack([EASY["a"], DISTANT["b"], EASY["b"]]),
    )
    found = metric.connect(a, b)
    assert list(found.method) == ["equal_means", fallback, fallback] and found.converged.all()
    assert (
        np.isnan(found.history["residual"][0]).all()
        and np.isfinite(found.history["residual"][1:, 0]).all()
    )
    assert_allclose(metric.dist(a, b), [0, DISTANT["dist"], EASY["dist"]], rtol=1e-9)
    assert_allclose(metric.dist(a[1], b[1]), DISTANT["dist"], rtol=1e-9)
    assert fisher_norm(metric.log(b, a)[1] - DISTANT["log"], a[1]) < 1e-7


def test_beyond_the_fallbacks_reach_auto_warns_and_returns_an_upper_bound(either_twin):
    starved = AutoSolver(lifted=LiftedSolver(max_iter=0))
    end = flat([3e14, 3e10], np.diag([1e28, 1e20]))
    with pytest.warns(RuntimeWarning, match="by a relative 1e"):
        bound = metric_of(2, starved).dist(origin(2), end)
    exact = high_precision.connect(origin(2), end, 2)[0]
    assert exact < bound < 1.01 * exact


def test_a_mean_too_far_for_a_fallback_does_not_stall_its_batch(either_twin, monkeypatch):
    def refuse(*arguments):
        raise AssertionError("A fallback was tried, which takes minutes here.")

    monkeypatch.setattr(ShootingSolver, "_shoot", refuse)
    std = np.array([2.3409617517870405e-06, 138.93081685503398, 8302.12643581193])
    far = flat([-12881472643.9146, -5037.993689719218, -448852.44433833135], np.diag(std**2))
    ends = np.stack([far, flat([0, 0, 0], np.diag([1, 1, np.e**2]))])
    with warnings.catch_warnings(record=True) as caught:  # Rounding decides whether it converges.
        warnings.simplefilter("always")
        distances = metric_of(3).dist(origin(3), ends)
    warned = any("index 0 may be inaccurate" in str(each.message) for each in caught)
    assert_allclose(distances[0], 84.45993, rtol=1e-2 if warned else 1e-6)
    assert_allclose(distances[1], np.sqrt(2))

    starved = metric_of(3, AutoSolver(lifted=LiftedSolver(max_iter=0)))
    assert_allclose(starved.connect(origin(3), ends).distance, distances, rtol=0.1)


def test_only_the_users_of_another_solver_are_advised_to_use_the_default():
    a, b = flat([0, 0], [[1, 0.5], [0.5, 1]]), flat([0, 0], [[1e12, -0.5], [-0.5, 1e-12]])
    for call in (
        metric_of(2).dist,
        metric_of(2, AutoSolver()).log,
        metric_of(2).dist_bounds,
        kl_divergence,
    ):
        with pytest.warns(RuntimeWarning, match="same units") as caught:
            call(a, b)
        assert "log_method" not in str(caught[0].message)
    with pytest.raises(ConvergenceError, match="too far apart") as raised:
        metric_of(1).dist([0, 1e-300], [1e300, 1e-300])
    assert "log_method" not in str(raised.value)

    with pytest.warns(RuntimeWarning, match="try log_method='auto'"):
        metric_of(2, "lifted").dist(a, b)
    with pytest.raises(ConvergenceError, match="try log_method='auto'"):
        metric_of(2, ShootingSolver(max_iter=1)).dist(EASY["a"], EASY["b"])


@pytest.mark.parametrize(
    ("wanted", "d", "falls_back"),
    [
        (Wanted(velocity=True, diagonal=True), 2, True),
        (Wanted(velocity=True, diagonal=True), 300, False),
        (Wanted(velocity=True, area=True), 2, False),
    ],
)
def test_auto_falls_back_only_where_the_others_can_give_what_is_wanted(wanted, d, falls_back):
    target = Target(np.full((1, d), 2 / np.sqrt(d)), np.linspace(-1, 1, d)[None])
    starved = AutoSolver(lifted=LiftedSolver(max_iter=0))
    with np.errstate(all="ignore"):
        (error,) = starved._solve(target, Request(NUMPY_KERNELS, wanted)).values.error
    assert np.isfinite(error) == falls_back


STARVED_SHOOTING = ShootingSolver(max_iter=1)
STARVED_REFINEMENT = AdaptiveRefinementSolver(max_iter=1, shooting=STARVED_SHOOTING)


@pytest.mark.parametrize(
    "solver",
    [
        LiftedSolver(max_iter=0),
        STARVED_SHOOTING,
        RefinementSolver(max_iter=1),
        STARVED_REFINEMENT,
        AutoSolver(
            lifted=LiftedSolver(max_iter=0),
            shooting=STARVED_SHOOTING,
            refinement=STARVED_REFINEMENT,
        ),
    ],
    ids=lambda solver: type(solver).__name__,
)
def test_an_unconverged_pair_is_named(solver, either_twin):
    metric, ends = metric_of(2, solver), np.tile(DISTANT["a"], (2, 2, 1))
    ends[1, 0] = DISTANT["b"]
    found = metric.connect(DISTANT["a"], ends)
    assert found.converged.tolist() == [[True, True], [False, True]]
    for call in (lambda: metric.dist(DISTANT["a"], ends), lambda: metric.log(ends, DISTANT["a"])):
        with pytest.raises(ConvergenceError, match=r"index \(1, 0\).*residual") as caught:
            call()
        error = pickle.loads(pickle.dumps(caught.value))
        assert error.index == (1, 0) and error.residual == pytest.approx(found.residual[1, 0])


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: metric_of(2, "newton"), "log_method"),
        (lambda: LiftedSolver(tol=0), "tol"),
        (lambda: LiftedSolver(max_iter=1.5), "max_iter"),
        (lambda: ShootingSolver(residual="zero"), "residual"),
        (lambda: ShootingSolver(start=origin(2)), "start"),
        (lambda: RefinementSolver(n_points=6), "n_points"),
        (lambda: AdaptiveRefinementSolver(n_points=7), "n_points"),
        (lambda: AdaptiveRefinementSolver(initial_path="geodesic"), "initial_path"),
        (lambda: RefinementSolver(shooting="shooting"), "shooting"),
        (lambda: AutoSolver(lifted="lifted"), "lifted"),
    ],
)
def test_bad_settings_are_named(build, name):
    with pytest.raises(ValueError, match=f"^{name} is"):
        build()
