"""From whatever the caller holds to NumPy arrays of real numbers."""

import sys
from collections import deque
from typing import Any

import numpy as np

from .._errors import at_index, unravel
from .._geometry.factor import DOUBLE, Tolerance, tolerance_for
from .._geometry.layout import EPS, Array
from .containers import check_aligned, columns_of, is_a, is_frame, labels_of

_FLOAT64 = np.dtype(np.float64)
_PLAIN_TYPES = {float, int, np.float64, np.float32}
# NumPy has no bfloat16, so such values travel as float32 with a note of their rounding.
_BFLOAT16 = np.dtype(np.float32, metadata={"eps": 2.0**-7})
_UNFOLLOWED = (
    "{0} records a gradient, which this backend of geomstats would lose. Detach it, or set "
    "GEOMSTATS_BACKEND={1} before importing geomstats{2}."
)
_TORCH_REMEDY = ", or use geomstats_mvn.torch"


def real_array(name: str, value: Any) -> Array:
    """Return an argument as an array of real numbers, in its own number type.

    Masked and missing values become NaN.
    """
    if type(value) is np.ndarray and value.dtype == _FLOAT64:
        return value
    if value is None:
        raise ValueError(f"{name} is None. Pass an array: there is no default.")
    plain = _unwrapped(name, value)
    try:
        array = np.asarray(plain)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} is not an array of real numbers ({error}). Pass numbers, in rows "
            "of one length."
        ) from None
    if array.dtype.kind == "c":
        where = unravel(int(np.argmax(array.imag != 0)), array.shape)[:-1] if array.size else ()
        raise ValueError(
            f"{name}{at_index(where)} is complex. Complex data not supported: pass its .real, if "
            "the rest is noise."
        )
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} has the type {array.dtype}. Pass real numbers.")
    return array


def _unwrapped(name: str, value: Any) -> Any:
    """Replace what NumPy would misread or refuse, at any depth of lists."""
    if isinstance(value, np.ndarray):
        if np.ma.is_masked(value) and value.dtype.kind in "fiubO":
            value = np.where(np.ma.getmaskarray(value), np.nan, np.ma.getdata(value))
        return _unwrapped(name, value.tolist()) if value.dtype == object else value
    if isinstance(value, list | tuple | deque):
        if _PLAIN_TYPES.issuperset(map(type, value)):
            return value
        check_aligned((f"{name}[{k}]", labels_of(item)) for k, item in enumerate(value))
        return [_unwrapped(name, item) for item in value]
    if is_tensor(value):
        if value.requires_grad and sys.modules["torch"].is_grad_enabled():
            raise NotImplementedError(_UNFOLLOWED.format(name, "pytorch", _TORCH_REMEDY))
        return tensor_values(value)
    if type(value).__name__ == "ArrayBox":
        raise NotImplementedError(_UNFOLLOWED.format(name, "autograd", ""))
    if is_a(value, "scipy.sparse", "sparray", "spmatrix"):
        return value.toarray()
    if is_a(value, "pandas.api.typing", "NAType"):
        return np.nan
    if is_a(value, "pandas.api.extensions", "ExtensionArray"):
        return _unwrapped(name, np.asarray(value))
    if is_a(value, "pandas", "DataFrame") and all(map(_is_plain_type, set(value.dtypes))):
        return value.to_numpy()  # At once, since points can have thousands of columns.
    if not (columns := columns_of(value)):
        return value
    if not is_frame(value):
        return _unwrapped(name, columns[0].values)
    # One by one, since together a column of dates could pass for numbers.
    parts = [real_array(f"Column {each.name!r} in {name}", each.values) for each in columns]
    return np.column_stack(parts)


def _is_plain_type(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiu"


def is_tensor(value: Any) -> bool:
    """Return whether a value is a PyTorch tensor, without importing PyTorch."""
    return is_a(value, "torch", "Tensor")


def _is_traced(torch: Any) -> bool:
    proxies = sys.modules.get("torch.fx.experimental.proxy_tensor")
    if proxies is None:
        return False
    if hasattr(proxies, "get_proxy_mode"):
        return proxies.get_proxy_mode() is not None
    # PyTorch 2.4 keeps a trace before dispatch apart, with no public way to ask.
    early = torch._ops._get_dispatch_mode_pre_dispatch(torch._C._TorchDispatchModeKey.PROXY)
    return early is not None or proxies.get_innermost_proxy_mode() is not None


def refuse_transforms(tensor: Any) -> None:
    """Raise where PyTorch follows a tensor in a way that NumPy code would silently break."""
    torch = sys.modules["torch"]
    if torch._C._are_functorch_transforms_active():
        raise NotImplementedError(
            "torch.func transforms, such as vmap, grad and jvp, cannot pass through this call. "
            "Pass whole batches, and differentiate with backward() or torch.autograd.grad."
        )
    if _is_traced(torch):
        raise NotImplementedError(
            "make_fx and torch.export cannot trace this call, and would record a constant. Call "
            "it outside the traced function, or use torch.compile, which runs it eagerly."
        )
    if torch.autograd.forward_ad.unpack_dual(tensor).tangent is not None:
        raise NotImplementedError(
            "Forward-mode differentiation is not available. Use backward() or torch.autograd.grad."
        )


def tensor_values(tensor: Any) -> Array:
    """Return the numbers of a tensor, without its gradient."""
    refuse_transforms(tensor)
    tensor = tensor.detach().to_dense()
    if tensor.dtype == sys.modules["torch"].bfloat16:
        return tensor.float().numpy(force=True).view(_BFLOAT16)
    return tensor.numpy(force=True)


def is_plain_point(value: Any, d: int) -> bool:
    """Return whether an argument is one flat array that a kernel can take as it is."""
    return (
        type(value) is np.ndarray
        and value.dtype == _FLOAT64
        and value.shape == (d + d * d,)
        and value.flags.carray
    )


def tolerance_of(array: Array) -> Tolerance:
    """Return the limits that suit the rounding of an array's number type."""
    coarse = array.itemsize < 8 and array.dtype.kind == "f"
    return tolerance_for(float(np.finfo(array.dtype).eps)) if coarse else DOUBLE


def rounding_of(array: Array) -> float:
    """Return the relative spacing of the numbers that an array was stored in."""
    if array.dtype.kind != "f" or array.itemsize >= 8:
        return EPS
    notes: Any = array.dtype.metadata or {}
    return float(notes.get("eps", np.finfo(array.dtype).eps))
