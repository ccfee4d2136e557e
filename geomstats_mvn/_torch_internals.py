"""Every name of PyTorch that is private, or that one of its releases lacks.

Each is looked up when it is needed. Where it is missing, there is a fallback or a clear error.
Import this only where PyTorch is in use already.
"""

import sys
from collections.abc import Callable
from typing import Any

import torch


def _missing(name: str) -> RuntimeError:
    return RuntimeError(
        f"PyTorch {torch.__version__} lacks {name}, which geomstats_mvn needs. Upgrade "
        "geomstats_mvn, or install a PyTorch from 2.4.1 to 2.16."
    )


def _required(module: Any, name: str) -> Any:
    if not hasattr(module, name):
        raise _missing(f"{module.__name__}.{name}")
    return getattr(module, name)


def is_tracing() -> bool:
    """Return whether `torch.jit.trace` is recording. A PyTorch without it never is."""
    return hasattr(torch, "jit") and hasattr(torch.jit, "is_tracing") and torch.jit.is_tracing()


def is_exporting() -> bool:
    """Return whether `torch.export` is recording, or may be."""
    if hasattr(torch.compiler, "is_exporting"):
        return bool(torch.compiler.is_exporting())
    return bool(torch.compiler.is_compiling())  # An older PyTorch cannot tell the two apart.


def is_recording_a_graph() -> bool:
    """Return whether make_fx or `torch.export` is tracing the caller."""
    proxies = sys.modules.get("torch.fx.experimental.proxy_tensor")
    if proxies is None:
        return False
    if hasattr(proxies, "get_proxy_mode"):
        return proxies.get_proxy_mode() is not None
    # PyTorch 2.4 keeps the mode of a pre-dispatch trace elsewhere, with no public way to ask.
    key = _required(torch._C, "_TorchDispatchModeKey").PROXY
    early = _required(torch._ops, "_get_dispatch_mode_pre_dispatch")(key)
    return early is not None or _required(proxies, "get_innermost_proxy_mode")() is not None


def is_transformed(tensor: Any) -> bool:
    """Return whether a transform of `torch.func`, such as vmap, may be following a tensor."""
    if hasattr(torch._C, "_are_functorch_transforms_active"):
        return bool(torch._C._are_functorch_transforms_active())
    return _required(torch.func, "debug_unwrap")(tensor) is not tensor


def unbroadcast_parameter(distribution: Any, name: str) -> Any:
    """Return a parameter as it was before broadcasting, which is how `kl_divergence` reads it.

    The public attribute has the same values, but takes more memory in a backward pass.
    """
    private_name = f"_unbroadcasted_{name}"
    return getattr(distribution, private_name if hasattr(distribution, private_name) else name)


def below_autograd() -> Any:
    """Return a context in which an operator skips its rules, and just computes its values."""
    return _required(torch._C, "_AutoDispatchBelowAutograd")()


def register_rules(library: Any, operator: Any, apply: Callable[..., Any]) -> None:
    """Send an operator through an `autograd.Function`'s `apply`, wherever it is called from."""
    library.impl(operator, apply, "Autograd")
    # The transforms of `torch.func` first see an operator here, and can unwrap the function only
    # from here.
    key = "FuncTorchDynamicLayerFrontMode"
    try:
        library.impl(operator, apply, key)
    except RuntimeError as error:
        raise _missing(f"the dispatch key {key}") from error
