"""The guard against work that cannot fit."""

import pytest
from support import metric_of

from examples.generators import origin
from geomstats_mvn import AdaptiveRefinementSolver, MultivariateNormals, RefinementSolver, _memory

LAYOUTS = {
    "0::/job/step": ("", "memory.max", "memory.current", "inactive_file", "max"),
    "0::/job/step\n": ("", "memory.max", "memory.current", "slab_reclaimable", "max"),
    "5:cpu:/\n4:memory:/job/step": (
        "memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
        2**63 - 4096,
    ),
}


@pytest.mark.parametrize("membership", LAYOUTS)
def test_what_an_enclosing_cgroup_has_left_is_the_limit(membership, tmp_path, monkeypatch):
    folder, limit, usage, cache, unlimited = LAYOUTS[membership]
    step = tmp_path / folder / "job/step"
    step.mkdir(parents=True)
    for path, text in {
        tmp_path / "membership": membership.strip(),
        step / limit: unlimited,
        step / usage: 10**8,
        step.parent / limit: 10**9,
        step.parent / usage: 9 * 10**8,
        step.parent / "memory.stat": f"{cache} {10**8}",
    }.items():
        path.write_text(f"{text}\n")
    monkeypatch.setattr(_memory, "_MEMBERSHIPS", tmp_path / "membership")
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path)
    assert _memory.allocate((24_000_000,)).nbytes < 2e8
    with pytest.raises(MemoryError, match=r"0\.2 GB of memory is available"):
        _memory.allocate((26_000_000,))
    monkeypatch.setenv("GEOMSTATS_MVN_MEMORY_GUARD", "0")
    assert _memory.allocate((26_000_000,)).nbytes > 2e8


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MultivariateNormals(10**6), r"at most [\d,]+ variables"),
        (lambda: RefinementSolver(n_points=2**33 + 1), r"fewer than [\d,]+ points"),
        (lambda: AdaptiveRefinementSolver(n_points=2**33 + 1), r"fewer than [\d,]+ points"),
        (
            lambda: metric_of(200, RefinementSolver(n_points=2**17 + 1)).dist(*[origin(200)] * 2),
            "fewer",
        ),
        (lambda: metric_of(2).random_unit_tangent_vec(origin(2), 10**12), "fewer"),
        (
            lambda: metric_of(2).constant_speed_schedule(
                metric_of(2).geodesic(*[origin(2)] * 2), 10**13
            ),
            "fewer",
        ),
    ],
)
def test_sizes_that_cannot_fit_are_refused_at_once(call, message):
    with pytest.raises(MemoryError, match=message):
        call()
