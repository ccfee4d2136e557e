"""Public names for public objects, so that their pickles outlive private moves.

A pickle names a class by its `__module__`. `inspect.getsource` looks for a class in the file of
that same module, so it finds the methods of a public class, but not the class itself.

Two private classes are pickled too, `_Path` and `_ScaledMetric`. They set their own `__module__`,
and the package's `__init__.py` imports them.
"""

from typing import Any


def publish(namespace: dict[str, Any]) -> None:
    """Make everything in a public module's `__all__` belong to that module."""
    for name in namespace["__all__"]:
        namespace[name].__module__ = namespace["__name__"]
