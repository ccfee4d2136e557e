"""The file in which the compiled kernels are kept for later processes.

Numba's own cache does not serve. It watches only a kernel's own file, so it misses a change to
a helper. It cannot be read from a read-only folder. And it reuses the names of its files, so one
failed write leaves old code under a new index.

Here all the kernels go in one file, whose name is a digest of all that decides their machine
code. Other code therefore has another name, and a file is put in place only once it is whole.

Numba has no public way to save and load a compiled function. The functions that use its internals
are marked `_numba_internals`. If they fail, the kernels are compiled in each process.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from .._errors import warn
from .._simd.jit import KERNELS
from . import sources

_FILE_NAME = "geomstats_mvn-{}.kernels"
# A choice: room for several releases and kinds of processor to share a folder, at 2 MB each.
_MAX_FILES = 16
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class CacheError(Exception):
    """The cache cannot be used in this process. The message gives the cause and the remedy."""


def load() -> bool:
    """Give the kernels their machine code if it is cached, and return whether it was."""
    if sources.DIGEST_AT_IMPORT is None:
        return False
    name = _file_name()
    for folder in _folders():
        code = _read(folder / name)
        if code is not None:
            _install_code(code)
            return True
    return False


def save() -> None:
    """Cache the machine code of the kernels, which have all been compiled."""
    if sources.DIGEST_AT_IMPORT is None:
        raise CacheError(
            "The files of geomstats_mvn cannot be read, so its releases cannot be told apart. "
            "Install it with its .py or .pyc files."
        )
    folder = list(_folders())[-1]
    try:
        _write(folder / _file_name(), _extract_code())
    except OSError as error:
        raise CacheError(
            f"Writing to {folder} failed ({error}). Free some space, or point NUMBA_CACHE_DIR "
            "at a writable folder."
        ) from error
    _delete_least_used(folder)


def _file_name() -> str:
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    identity = (sources.DIGEST_AT_IMPORT, sorted(map(_full_name, KERNELS)), versions, _processor())
    # Half of the digest is ample, and Windows limits the length of a path.
    return _FILE_NAME.format(hashlib.sha256(repr(identity).encode()).hexdigest()[:32])


def _temporary_name() -> str:
    """Return a name like the others, so that `_delete_least_used` clears leftovers too."""
    return _FILE_NAME.format(uuid.uuid4().hex)


def _full_name(kernel: Any) -> str:
    return f"{kernel.__module__}.{kernel.__qualname__}"


def _folders() -> Iterator[Path]:
    """Yield the folders to look in, up to the first writable one, which takes new files."""
    candidates = []
    if chosen := _numba_cache_dir():
        candidates.append(Path(chosen))
    candidates.append(Path(__file__).parent / "__pycache__")
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    with contextlib.suppress(RuntimeError):  # A container's user may have no home.
        candidates.append(Path(user_cache).expanduser() / "geomstats_mvn")
    for folder in candidates:
        yield folder
        if _is_writable(folder):
            return


def _is_writable(folder: Path) -> bool:
    probe = folder / _temporary_name()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


def _checksum(file: Path, code: bytes) -> bytes:
    """Return what a file starts with. It covers the name, so a renamed file is not loaded."""
    return hashlib.sha256(file.name.encode() + code).digest()


def _read(file: Path) -> bytes | None:
    """Return the code in a file, or None if the file is missing or damaged."""
    try:
        content = file.read_bytes()
    except OSError:
        return None
    checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if checksum != _checksum(file, code):
        with contextlib.suppress(OSError):
            file.unlink()
        warn(f"The cache of compiled kernels, {file}, is damaged. It will be made anew.")
        return None
    with contextlib.suppress(OSError):
        os.utime(file)  # For `_delete_least_used`.
    return code


def _write(file: Path, code: bytes) -> None:
    """Write a file so that other processes see all of it or none of it."""
    unfinished = file.with_name(_temporary_name())
    try:
        unfinished.write_bytes(_checksum(file, code) + code)
        unfinished.replace(file)
    except OSError:
        unfinished.unlink(missing_ok=True)
        # Another process may have got there first. Windows cannot replace a file in use.
        if not os.access(file, os.R_OK):
            raise


def _delete_least_used(folder: Path) -> None:
    """Delete our files but for those last used. Other processes may be doing the same."""
    last_used = {}
    for file in folder.glob(_FILE_NAME.format("[0-9a-f]" * 32)):
        with contextlib.suppress(OSError):
            last_used[file] = file.stat().st_mtime
    newest_first = sorted(last_used, key=last_used.__getitem__, reverse=True)
    for file in newest_first[_MAX_FILES:]:
        with contextlib.suppress(OSError):
            file.unlink()


@contextlib.contextmanager
def _numba_internals() -> Iterator[None]:
    """Decorate a function that another release of Numba may break."""
    try:
        yield
    except Exception as error:  # Changed internals could raise anything.
        raise CacheError(
            f"geomstats_mvn cannot save or load the code of Numba {numba.__version__} "
            f"({error!r}). Upgrade geomstats_mvn, or install an earlier Numba."
        ) from error


@_numba_internals()
def _numba_cache_dir() -> str:
    """Return the setting NUMBA_CACHE_DIR, which is empty unless the user has chosen a folder."""
    return numba.config.CACHE_DIR


@_numba_internals()
def _processor() -> Any:
    """Return the system, processor and instruction sets that Numba compiles for."""
    return KERNELS[0].targetctx.codegen().magic_tuple()


@_numba_internals()
def _extract_code() -> bytes:
    """Return the machine code of all the kernels."""
    code = {}
    for kernel in KERNELS:
        results = kernel.overloads.values()
        if any(result.library.has_dynamic_globals for result in results):
            raise ValueError(f"{_full_name(kernel)} holds addresses of this process")
        code[_full_name(kernel)] = [result._reduce() for result in results]
    return pickle.dumps(code)


@_numba_internals()
def _install_code(code: bytes) -> None:
    """Do what Numba's `Dispatcher.compile` does on finding a function in its own cache."""
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock

    context = KERNELS[0].targetctx
    with global_compiler_lock:
        context.refresh()
        saved = pickle.loads(code)
        for kernel in KERNELS:
            if kernel.signatures:  # From an interrupted try. A second copy would be ambiguous.
                continue
            for parts in saved[_full_name(kernel)]:
                result = CompileResult._rebuild(context, *parts)
                context.insert_user_function(result.entry_point, result.fndesc, [result.library])
                kernel.add_overload(result)
