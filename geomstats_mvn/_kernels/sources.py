"""A digest of the files that the kernels are compiled from, which identifies their machine code.

A kernel takes in its helpers and constants from other files, so the digest covers every layer
that it can import. Only names and contents count: dates change when an image is unpacked.
"""

import hashlib
import importlib.resources
from collections.abc import Iterator
from importlib.resources.abc import Traversable

LAYERS = ("_errors", "_work", "_memory", "_simd", "_geometry", "_lifted", "_kernels")


def source_digest() -> str | None:
    """Return the digest of the files as they are now, or None if they cannot be read.

    They may lie in a folder or a zip file, as sources or as bytecode. A frozen application
    has no such files.
    """
    try:
        package = importlib.resources.files("geomstats_mvn")
        layers = [entry for entry in package.iterdir() if _stem(entry) in LAYERS]
        modules = sorted(module for layer in layers for module in _modules(layer))
    except Exception:  # Each kind of importer has its own errors, and none may stop the import.
        return None
    if {_stem(layer) for layer in layers} != set(LAYERS):
        return None
    return hashlib.sha256(repr(modules).encode()).hexdigest()


def _stem(entry: Traversable) -> str:
    return entry.name.partition(".")[0]


def _modules(entry: Traversable, parent: str = "") -> Iterator[tuple[str, str]]:
    """Yield the name and the hash of each module in a file or a folder."""
    name = f"{parent}/{entry.name}"
    if not _stem(entry).isidentifier() or entry.name == "__pycache__":
        return  # Python cannot import it. Editors leave such files.
    if entry.is_dir():
        for child in entry.iterdir():
            yield from _modules(child, name)
    elif name.endswith((".py", ".pyc")):
        yield name, hashlib.sha256(entry.read_bytes()).hexdigest()


# The compiled twins are imported only when first needed, which may be after an upgrade.
# So `loader.py` then takes the digest again, and keeps to NumPy if it is no longer this one.
DIGEST_AT_IMPORT = source_digest()
