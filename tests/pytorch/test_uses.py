"""One table of the ways to use a loss, which runs on `kl_divergence` and on ours alike.

Each use gets a function from x [n, 12] to a table of losses, and returns what it finds and what it
should find. That comes from plain calls and central differences.
"""

import shutil
from typing import NamedTuple

import pytest

torch = pytest.importorskip("torch")
from torch import func
from torch.autograd import forward_ad, functional
from torch.distributions import kl_divergence
from torch.fx.experimental.proxy_tensor import make_fx
from torch.utils.checkpoint import checkpoint
from torch_support import ALL_KINDS, jit_trace

from geomstats_mvn.torch import _distance, dist, squared_dist

D = 3
LOSSES = {"KL": kl_divergence, "squared_dist": squared_dist, "dist": dist}
SEEDED = torch.Generator().manual_seed(0)
# Each has its own memory, since the compiler fails in forward mode on a view.
X, V, U = map(
    torch.clone, 0.4 * torch.randn(3, 3, D + D * D, dtype=torch.float64, generator=SEEDED)
)
LONGER_X = torch.cat([U, V[:2]])


class Case(NamedTuple):
    loss: str
    first: str
    second: str

    def table(self, x):
        """Compare each row's Gaussian with two that depend on all the rows."""
        y = torch.stack([x.sin().sum(0), 0.2 * x.cos().sum(0)])
        p = ALL_KINDS[self.first](x[:, None, :D], x[:, None, D:].unflatten(-1, (D, D)))
        q = ALL_KINDS[self.second](y[:, :D], y[:, D:].unflatten(-1, (D, D)))
        return LOSSES[self.loss](p, q)

    def total(self, x):
        """Not a plain sum, so that the pairs' weights in a backward pass vary with x."""
        return self.table(x).log1p().sum()

    def gradient(self, x):
        return gradient_of(self.total, x)

    def slopes(self, direction):
        return differences(self.table, direction)

    def product(self, direction):
        return differences(self.gradient, direction)


def gradient_of(function, x, **options):
    x = x if x.requires_grad else leaf(x)
    return torch.autograd.grad(function(x), x, **options)[0]


def differences(function, direction, step=1e-4):
    return (function(X + step * direction) - function(X - step * direction)) / (2 * step)


def leaf(x=X):
    return x.clone().requires_grad_()


def along(derivative, direction):
    return (derivative * direction).sum((-2, -1))


USES = {}


def use(function):
    USES[function.__name__] = function
    return function


@use
def backward(case):
    return along(case.gradient(X), V), differences(case.total, V)


@use
def double_backward(case):
    x = leaf()
    gradient = gradient_of(case.total, x, create_graph=True)
    return torch.autograd.grad(gradient, x, V)[0], case.product(V)


@use
def hvp(case):
    return functional.hvp(case.total, X, V)[1], case.product(V)


@use
def jvp_by_double_backward(case):
    return functional.jvp(case.table, X, V)[1], case.slopes(V)


@use
def vectorised_jacobian(case):
    return along(functional.jacobian(case.table, X, vectorize=True), V), case.slopes(V)


@use
def vectorised_forward_jacobian(case):
    def on_a_plane(t):
        return case.table(X + t[0] * V + t[1] * U)

    origin = torch.zeros(2, dtype=torch.float64)
    found = functional.jacobian(on_a_plane, origin, vectorize=True, strategy="forward-mode")
    return found[..., 1], case.slopes(U)


@use
def penalty_on_a_vectorised_jacobian(case):
    x = leaf()
    jacobian = functional.jacobian(
        lambda x: case.table(x).log1p(), x, vectorize=True, create_graph=True
    )
    return torch.autograd.grad(along(jacobian, V).sum(), x)[0], case.product(V)


@use
def batched_products(case):
    x = leaf()
    gradient = gradient_of(case.total, x, create_graph=True)
    (found,) = torch.autograd.grad(gradient, x, torch.stack([V, U]), is_grads_batched=True)
    return found[1], case.product(U)


@use
def func_grad(case):
    return func.grad(case.total)(X), case.gradient(X)


@use
def nested_vmap(case):
    stacked = torch.stack([torch.stack([X, V], dim=1), torch.stack([U, -X], dim=1)])
    return func.vmap(func.vmap(case.table, in_dims=1))(stacked)[1, 0], case.table(U)


@use
def per_sample_gradients(case):
    return func.vmap(func.grad(case.total))(torch.stack([V, X]))[1], case.gradient(X)


@use
def backward_through_vmap(case):
    found = gradient_of(lambda x: func.vmap(case.total)(x).sum(), torch.stack([V, X]))
    return found[1], case.gradient(X)


@use
def func_jvp(case):
    return func.jvp(case.table, (X,), (V,))[1], case.slopes(V)


@use
def dual_tensors(case):
    with forward_ad.dual_level():
        found = forward_ad.unpack_dual(case.table(forward_ad.make_dual(X, V))).tangent
    return found, case.slopes(V)


@use
def dual_tensors_through_backward(case):
    with forward_ad.dual_level():
        gradient = case.gradient(forward_ad.make_dual(leaf(), V))
        return forward_ad.unpack_dual(gradient).tangent, case.product(V)


@use
def func_hessian(case):
    return along(func.hessian(case.total)(X), V), case.product(V)


@use
def jacrev_twice(case):
    return along(func.jacrev(func.jacrev(case.total))(X), V), case.product(V)


@use
def grad_of_jvp(case):
    return func.grad(lambda x: func.jvp(case.total, (x,), (V,))[1])(X), case.product(V)


@use
def jvp_of_jvp(case):
    found = func.jvp(lambda x: func.jvp(case.total, (x,), (V,))[1], (X,), (U,))[1]
    return found, along(case.product(V), U)


@use
def checkpointed(case):
    return gradient_of(lambda x: checkpoint(case.total, x, use_reentrant=False), X), case.gradient(
        X
    )


@use
def meta_device(case):
    x = leaf(X.to("meta"))
    product = torch.autograd.grad(gradient_of(case.total, x, create_graph=True).sum(), x)[0]
    table = case.table(x)
    assert table.is_meta and table.dtype == X.dtype and product.is_meta
    return table.shape, case.table(X).shape


@use
def torchscript(case):
    traced = jit_trace(case.total, leaf())
    return gradient_of(traced, LONGER_X), case.gradient(LONGER_X)


@use
def fx_graph(case):
    return make_fx(lambda x: case.gradient(x), tracing_mode="fake")(leaf(V))(X), case.gradient(X)


def compiled(function, **options):
    torch.compiler.reset()
    return torch.compile(function, fullgraph=True, **options)


def exported(case):
    class Module(torch.nn.Module):
        def forward(self, x):
            return case.total(x)

    batch = torch.export.Dim("batch", min=2)
    return torch.export.export(Module(), (leaf(),), dynamic_shapes=[{0: batch}]).module()


@use
def export_with_another_batch(case):
    return gradient_of(exported(case), LONGER_X), case.gradient(LONGER_X)


@use
def export_then_hvp(case):
    return func.jvp(func.grad(exported(case)), (X,), (V,))[1], case.product(V)


@use
def compile_with_dynamic_shapes(case):
    function = compiled(lambda x: case.total(x), backend="aot_eager", dynamic=True)
    found = [gradient_of(function, x) for x in (X, LONGER_X)]
    return found, [case.gradient(x) for x in (X, LONGER_X)]


@use
def compile_per_sample_gradients(case):
    function = compiled(func.vmap(func.grad(lambda x: case.total(x))), backend="aot_eager")
    return function(torch.stack([V, X]))[1], case.gradient(X)


@use
def compile_jvp(case):
    function = compiled(lambda x: func.jvp(case.table, (x,), (V,))[1], backend="aot_eager")
    return function(X), case.slopes(V)


@use
def compile_jvp_of_jvp(case):
    def twice(x):
        return func.jvp(lambda x: func.jvp(case.total, (x,), (V,))[1], (x,), (U,))[1]

    return compiled(twice, backend="aot_eager")(X), along(case.product(V), U)


@use
def compile_hessian_of_what_is_learnt(case):
    function = compiled(func.hessian(lambda x: case.total(x)), backend="aot_eager")
    return along(function(leaf()), V), case.product(V)


@use
def compile_with_the_default_backend(case):
    if not any(map(shutil.which, ["cl", "g++", "clang++"])):
        pytest.skip("that backend needs a C++ compiler")
    function = compiled(lambda x: case.total(x), dynamic=True)
    found = [gradient_of(function, x) for x in (X, LONGER_X)]
    return found, [case.gradient(x) for x in (X, LONGER_X)]


def check(name, case):
    case.table(X)  # KL looks up its formula at the first call, which the compiler cannot follow.
    found, expected = USES[name](case)
    torch.testing.assert_close(found, expected, rtol=1e-6, atol=1e-6)


SLOW_USES = [name for name in USES if name.startswith(("compile", "export", "fx"))]
QUICK_USES = [name for name in USES if name not in SLOW_USES]
PAIRS = [(kind, kind) for kind in ALL_KINDS] + [
    ("diagonal", "low rank"),
    ("low rank", "covariance"),
]


@pytest.mark.parametrize("name", QUICK_USES)
def test_the_table_holds_for_kl(name):
    check(name, Case("KL", "diagonal", "diagonal"))


@pytest.mark.parametrize("name", QUICK_USES)
@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_a_use_of_the_loss(name, first, second):
    check(name, Case("squared_dist", first, second))


@pytest.mark.parametrize("name", QUICK_USES)
@pytest.mark.parametrize("kind", ["diagonal", "triangular"])
def test_a_use_of_a_table_too_large_to_keep(name, kind, monkeypatch):
    monkeypatch.setattr(_distance, "_MAX_KEPT_BYTES", 0)
    check(name, Case("dist", kind, kind))


@pytest.mark.parametrize("name", ["export_with_another_batch", "compile_with_dynamic_shapes"])
def test_a_traced_use(name):
    check(name, Case("dist", "diagonal", "diagonal"))


needs_a_newer_compiler = pytest.mark.skipif(
    torch.__version__ < "2.7", reason="It cannot trace some of these for KL either."
)


@needs_a_newer_compiler
def test_forward_mode_compiles():
    check("compile_jvp", Case("dist", "diagonal", "diagonal"))


@pytest.mark.sweep
@needs_a_newer_compiler
@pytest.mark.parametrize("name", SLOW_USES)
@pytest.mark.parametrize(
    ("loss", "kind"), [("KL", "diagonal"), *[("squared_dist", kind) for kind in ALL_KINDS]]
)
def test_every_traced_use(name, loss, kind):
    check(name, Case(loss, kind, kind))
