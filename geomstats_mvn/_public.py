"""Public names for public objects, so that their pickles outlive private moves."""

from typing import Any


def publish(namespace: dict[str, Any]) -> None:
    """Make everything in a public module's `__all__` belong to that module."""
    for name in namespace["__all__"]:
        namespace[name].__module__ = namespace["__name__"]
