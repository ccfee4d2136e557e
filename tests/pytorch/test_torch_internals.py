"""What happens where PyTorch lacks a private name, and that one module holds them all."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, half_plane_distance, metric_of

torch = pytest.importorskip("torch")
from torch.distributions import MultivariateNormal, Normal

from geomstats_mvn import _torch_internals
from geomstats_mvn.torch import dist


def test_no_other_module_uses_a_private_name_or_torchscript():
    pattern = re.compile(r"\btorch\._(?!_)|_unbroadcasted_|(?<!`)torch\.jit\b|torch\.fx\b")
    paths = (ROOT / "geomstats_mvn").rglob("*.py")
    users = [path.name for path in paths if pattern.search(path.read_text("utf-8"))]
    assert users == ["_torch_internals.py"]


def test_the_loss_needs_no_torchscript(monkeypatch):
    p, q = Normal(torch.ones(2), 1.0), Normal(0.0, 2.0)
    monkeypatch.delattr(torch.jit, "is_tracing", raising=False)
    assert_allclose(dist(p, q), half_plane_distance(1, 1, 2), rtol=1e-6)


def test_a_distribution_without_its_private_parameter_is_read_by_the_public_one():
    root = torch.tensor([[2.0]], requires_grad=True)
    p = MultivariateNormal(torch.zeros(3, 1), scale_tril=root)
    del p._unbroadcasted_scale_tril
    dist(p, Normal(0.0, 1.0)).sum().backward()
    assert_allclose(root.grad, 3 * np.sqrt(2) / 2, rtol=1e-6)


@pytest.mark.skipif(not hasattr(torch.func, "debug_unwrap"), reason="an older PyTorch")
def test_a_transform_is_noticed_without_the_private_question(monkeypatch):
    def function(point):
        with monkeypatch.context() as patch:
            patch.delattr(torch._C, "_are_functorch_transforms_active")
            assert metric_of(1).dist(torch.tensor([0.0, 1.0]), [0.0, 1.0]) == 0
            return metric_of(1).dist(point, [0.0, 1.0])

    with pytest.raises(NotImplementedError, match=r"torch\.func"):
        torch.func.vmap(function)(torch.ones(3, 2))


def test_a_name_with_no_fallback_is_reported(monkeypatch):
    monkeypatch.delattr(torch._C, "_AutoDispatchBelowAutograd")
    with pytest.raises(RuntimeError, match=r"lacks torch._C._AutoDispatchBelowAutograd.*Upgrade"):
        dist(Normal(0.0, 1.0), Normal(0.0, 2.0))


def test_a_missing_dispatch_key_is_reported():
    class Library:
        def impl(self, operator, apply, key):
            if key != "Autograd":
                raise RuntimeError("could not parse dispatch key")

    with pytest.raises(RuntimeError, match="lacks the dispatch key"):
        _torch_internals.register_rules(Library(), None, None)
