"""From whatever the caller holds to NumPy arrays of real numbers."""

import sys
from collections import deque
from typing import Any

import numpy as np

from .._errors import at_index, unravel
from .._geometry.factor import FLOAT64_TOLERANCE, Tolerance, tolerance_for
from .._geometry.layout import EPS, Array
from .containers import check_aligned, columns_of, is_a, is_dataframe, labels_of

_FLOAT64 = np.dtype(np.float64)
_PLAIN_TYPES = {float, int, np.float64, np.float32}
# NumPy has no bfloat16, so such values travel as float32 with a note of their rounding.
_BFLOAT16 = np.dtype(np.float32, metadata={"eps": 2.0**-7})


def real_array(name: str, value: Any) -> Array:
    """Return an argument as an array of real numbers, in its own number type.

    Masked and missing values become NaN.
    """
    if type(value) is np.ndarray and value.dtype == _FLOAT64:
        return _with_settled_flags(value)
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
        # The index is that of the point, so it leaves out the last axis.
        where = unravel(int(np.argmax(array.imag != 0)), array.shape)[:-1] if array.size else ()
        raise ValueError(
            f"{name}{at_index(where)} is complex. Complex data not supported: pass its .real, if "
            "the rest is noise."
        )
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} has the type {array.dtype}. Pass real numbers.")
    return _with_settled_flags(array) if array.dtype == _FLOAT64 else array


def _with_settled_flags(array: Array) -> Array:
    """Return a float64 array that the kernels can ask whether it is writeable.

    A result of `np.broadcast_arrays` answers that with a FutureWarning, so it is replaced by a
    read-only view. Its buffer is read-only already, and says so without a warning.
    """
    if not array.data.readonly:
        return array
    view = array.view()
    view.flags.writeable = False
    return view


def _unwrapped(name: str, value: Any) -> Any:
    """Replace what NumPy would misread or refuse, at any depth of lists."""
    if isinstance(value, np.ndarray):
        return _unwrapped_array(name, value)
    if isinstance(value, list | tuple | deque):
        return _unwrapped_list(name, value)
    if is_tensor(value):
        if value.requires_grad and sys.modules["torch"].is_grad_enabled():
            raise _lost_gradient(name, "pytorch", alternative=", or use geomstats_mvn.torch")
        return tensor_values(value)
    if type(value).__name__ == "ArrayBox":  # An array that autograd follows.
        raise _lost_gradient(name, "autograd")
    if is_a(value, "scipy.sparse", "sparray", "spmatrix"):
        return value.toarray()
    if is_a(value, "pandas.api.typing", "NAType"):
        return np.nan
    if is_a(value, "pandas.api.extensions", "ExtensionArray"):
        return _unwrapped_array(name, np.asarray(value))
    return _unwrapped_columns(name, value)


def _unwrapped_array(name: str, array: Array) -> Any:
    if np.ma.is_masked(array) and array.dtype.kind in "fiubO":
        array = np.where(np.ma.getmaskarray(array), np.nan, np.ma.getdata(array))
    return _unwrapped(name, array.tolist()) if array.dtype == object else array


def _unwrapped_list(name: str, items: Any) -> Any:
    if _PLAIN_TYPES.issuperset(map(type, items)):
        return items
    check_aligned((f"{name}[{k}]", labels_of(item)) for k, item in enumerate(items))
    return [_unwrapped(name, item) for item in items]


def _unwrapped_columns(name: str, value: Any) -> Any:
    """Return the numbers of a data frame or a series, and anything else as it is."""
    if is_a(value, "pandas", "DataFrame") and all(map(_is_plain_type, set(value.dtypes))):
        return value.to_numpy()  # At once, since points can have thousands of columns.
    columns = columns_of(value)
    if not columns:
        return value
    if not is_dataframe(value):
        (series,) = columns
        return _unwrapped(name, series.values)
    # One by one, since together a column of dates could pass for numbers.
    parts = [real_array(f"Column {each.name!r} in {name}", each.values) for each in columns]
    return np.column_stack(parts)


def _is_plain_type(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "fiu"


def _lost_gradient(name: str, backend: str, alternative: str = "") -> NotImplementedError:
    return NotImplementedError(
        f"{name} records a gradient, which this backend of geomstats would lose. Detach it, or set "
        f"GEOMSTATS_BACKEND={backend} before importing geomstats{alternative}."
    )


def is_tensor(value: Any) -> bool:
    """Return whether a value is a PyTorch tensor, without importing PyTorch."""
    return is_a(value, "torch", "Tensor")


def refuse_transforms(tensor: Any) -> None:
    """Raise where PyTorch follows a tensor in a way that NumPy code would silently break."""
    from .._torch_internals import is_recording_a_graph, is_transformed  # It imports PyTorch.

    if is_transformed(tensor):
        raise NotImplementedError(
            "torch.func transforms, such as vmap, grad and jvp, cannot pass through this call. "
            "Pass whole batches, and differentiate with backward() or torch.autograd.grad."
        )
    if is_recording_a_graph():
        raise NotImplementedError(
            "make_fx and torch.export cannot trace this call, and would record a constant. Call "
            "it outside the traced function, or use torch.compile, which runs it eagerly."
        )
    if sys.modules["torch"].autograd.forward_ad.unpack_dual(tensor).tangent is not None:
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
        and not value.data.readonly  # First, for the reason given in `_with_settled_flags`.
        and value.flags.carray
    )


def tolerance_of(array: Array) -> Tolerance:
    """Return the limits that suit the rounding of an array's number type."""
    coarse = array.itemsize < 8 and array.dtype.kind == "f"
    return tolerance_for(float(np.finfo(array.dtype).eps)) if coarse else FLOAT64_TOLERANCE


def rounding_of(array: Array) -> float:
    """Return the relative spacing of the numbers that an array was stored in."""
    if array.dtype.kind != "f" or array.itemsize >= 8:
        return EPS
    metadata: Any = array.dtype.metadata or {}  # See `_BFLOAT16`.
    return float(metadata.get("eps", np.finfo(array.dtype).eps))
