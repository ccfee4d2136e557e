"""Each derivative is right or warns, on some pairs of `benchmarks/derivatives`."""

import importlib.util
from functools import partial

import numpy as np
import pytest
from support import affine, flat

from benchmarks.census import uniform_targets
from benchmarks.derivatives.exact import metric_derivatives
from benchmarks.derivatives.families import FAMILIES, ORDINARY_FAMILIES, draw, from_the_origin
from benchmarks.derivatives.trials import every_trial, metric_trials, watched
from examples.generators import origin
from geomstats_mvn import AutoSolver
from geomstats_mvn._autodiff import rules

HAS_TORCH = importlib.util.find_spec("torch") is not None
# Each of these once got a wrong number without a warning.
HARD_PAIRS = [
    *[("far means", seed) for seed in (1, 31, 41, 60, 82)],
    *[("one wide variable", seed) for seed in (0, 6, 32, 54)],
    *[("common scale", seed) for seed in (4, 22)],
    *[("ill-conditioned", seed) for seed in (0, 6, 8, 11, 30)],
]


@pytest.mark.sweep
@pytest.mark.parametrize(("family", "seed"), HARD_PAIRS + [(family, 2) for family in FAMILIES])
def test_a_derivative_is_right_or_warns(family, seed):
    trials = list(every_trial(draw(family, seed), HAS_TORCH))
    assert [trial for trial in trials if trial.is_silently_wrong] == []
    assert family not in ORDINARY_FAMILIES or not any(trial.warned for trial in trials)


@pytest.mark.parametrize(("family", "seed"), [("far means", 60), ("ill-conditioned", 8)])
def test_the_metrics_rules_warn_of_what_they_lose(family, seed):
    trials = list(every_trial(draw(family, seed), with_loss=False))
    assert any(trial.error > trial.limit for trial in trials)
    assert [trial for trial in trials if trial.is_silently_wrong] == []


def test_a_distant_pair_that_keeps_its_digits_raises_no_alarm():
    pair = from_the_origin([300, -200], [50, 0.5])
    trials = list(metric_trials(pair, metric_derivatives(*pair.points(), 2)))
    assert all(trial.error < 1e-8 and not trial.warned for trial in trials)


def changed_and_warned(spread, reach, rng):
    """Return what mirroring the variables changes in `log`'s gradient, which should be nothing."""
    d, mirror = 3, np.eye(3) - 2 / 3
    outcomes = []
    for mean, log_std in zip(*uniform_targets(spread, reach, rng, 25, d), strict=True):
        std, stretch = np.diag(np.exp(log_std)), rng.normal(size=(d, d))
        given = flat(rng.normal(size=d), stretch + stretch.T), flat(mean, std**2), origin(d)
        rule = partial(rules.log_vjp, AutoSolver(), d)
        (first, _), warned = watched(partial(rule, *given))
        (second, _), too = watched(partial(rule, *[affine(each, mirror) for each in given]))
        change = np.linalg.norm(affine(first - affine(second, mirror), std))
        outcomes.append((change / np.linalg.norm(affine(first, std)), warned or too))
    return map(np.array, zip(*outcomes, strict=True))


def test_digits_that_distant_pairs_lose_are_reported(either_twin, rng):
    change, warned = changed_and_warned(2, 1e6, rng)
    spoilt = change > 2e-6
    assert spoilt.sum() > 10 and warned[spoilt].all()


def test_pairs_that_keep_their_digits_raise_no_alarm(either_twin, rng):
    change, warned = changed_and_warned(3, 200, rng)
    assert change.max() < 1e-6 and not warned.any()
