"""`diagonal_dist`, against `dist` on the same Gaussians and against the loss's forward pass."""

import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from geomstats_mvn import MultivariateNormals, compile_kernels, diagonal_dist

from .scale import in_new_process, measured
from .timing import against, compiled, print_machine, print_table, side_by_side

HAS_TORCH = importlib.util.find_spec("torch") is not None
LOSS_TARGET = 1.2
LONG_D = 3_000_000


def draw(n: int, d: int) -> tuple[Any, Any]:
    """Return means and variances [n, d], with means and log deviations from N(0, 0.1²)."""
    means, log_stds = 0.1 * np.random.default_rng(0).normal(size=(2, n, d))
    return means, np.exp(2 * log_stds)


def forward_pass(*arguments: Any) -> Callable[[], Any]:
    """Return a call of the loss in float64, on the arguments of `diagonal_dist`."""
    import torch
    from torch.distributions import Independent, Normal

    from geomstats_mvn.torch import dist

    p, q = (
        Independent(Normal(torch.tensor(mean), torch.tensor(variance).sqrt()), 1)
        for mean, variance in (arguments[:2], arguments[2:])
    )
    return partial(dist, p, q)


def table_row(n: int, d: int) -> list[str]:
    """Time the table of n Gaussians against themselves."""
    means, variances = draw(n, d)
    arguments = means[:, None], variances[:, None], means, variances
    space = MultivariateNormals(d)
    points = space.point(means, np.eye(d) * variances[..., None])
    calls: dict[str, Callable[[], Any]] = {
        "ours": partial(diagonal_dist, *arguments),
        "full": partial(space.metric.dist_pairwise, points),
    }
    if HAS_TORCH:
        calls["loss"] = forward_pass(*arguments)
    np.testing.assert_allclose(calls["ours"](), calls["full"](), rtol=1e-9)
    times = side_by_side(calls, rounds=3)
    return [
        f"{n} × {n}, d = {d}",
        f"{1e3 * times['ours']:.2g}",
        f"{times['ours'] / times['full']:.2g}",
        against(times["ours"] / times["loss"], LOSS_TARGET) if HAS_TORCH else "",
    ]


def long_pair_megabytes(with_kernels: bool, by_loss: bool) -> str:
    """Measure the memory of one pair in millions of variables."""
    means, variances = draw(2, LONG_D)
    arguments = means[0], variances[0], means[1], variances[1]
    call = forward_pass(*arguments) if by_loss else partial(diagonal_dist, *arguments)
    with compiled(with_kernels):
        return f"{measured(call)[2]:.0f}"


if __name__ == "__main__":
    compile_kernels()
    print_machine()
    header = ["Table", "ms", "over `dist_pairwise`", "over the loss"]
    print_table("Diagonal Gaussians", header, [table_row(100, 128), table_row(12, 512)])
    callers = {"`diagonal_dist`": False} | ({"the loss": True} if HAS_TORCH else {})
    rows = [
        [name, *[in_new_process(long_pair_megabytes, fast, by_loss) for fast in (True, False)]]
        for name, by_loss in callers.items()
    ]
    print_table(f"Extra MB for one pair, d = {LONG_D:,}", ["", "with `fast`", "NumPy alone"], rows)
