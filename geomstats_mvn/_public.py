"""Pickles that name public classes by their public names, and so outlive private moves."""

import abc
import copyreg
import pkgutil
from typing import Any

_PUBLIC_NAMES: dict[type, str] = {}


class PublicClass(abc.ABCMeta):
    """The type of the public classes. Changing their `__module__` would hide their source."""


def _reduce_class(cls: Any) -> Any:
    return (
        (pkgutil.resolve_name, (_PUBLIC_NAMES[cls],)) if cls in _PUBLIC_NAMES else cls.__qualname__
    )


copyreg.pickle(PublicClass, _reduce_class)


def publish(namespace: dict[str, Any]) -> None:
    """Make everything in a public module's `__all__` pickle under that module's name."""
    for name in namespace["__all__"]:
        if isinstance(namespace[name], PublicClass):
            _PUBLIC_NAMES[namespace[name]] = f"{namespace['__name__']}:{name}"
        else:
            namespace[name].__module__ = namespace["__name__"]
