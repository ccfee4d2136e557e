"""The request to stop, which long loops look out for."""

import contextlib
import threading
from collections.abc import Iterator

_local = threading.local()


class Abandoned(BaseException):
    """Ends a helper thread's block after Ctrl-C, which only the main thread receives."""


@contextlib.contextmanager
def stoppable(stop: threading.Event) -> Iterator[None]:
    """Make this thread's checkpoints obey `stop`, unless an enclosing call has its own."""
    outer = getattr(_local, "stop", None)
    _local.stop = outer or stop
    try:
        yield
    finally:
        _local.stop = outer


def checkpoint() -> None:
    """Give up if the call was interrupted. Every loop that can run for long calls this."""
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise Abandoned
