"""Stopping a call's threads after Ctrl-C.

Python raises KeyboardInterrupt in the main thread alone. That thread sets an event, and the
others give up at their next `checkpoint`.
"""

import contextlib
import threading
from collections.abc import Iterator

_NEVER_SET = threading.Event()


class _StopOfThread(threading.local):
    stop = _NEVER_SET


_this_thread = _StopOfThread()


class Abandoned(BaseException):
    """Ends a worker thread's block. As with KeyboardInterrupt, `except Exception` lets it pass."""


@contextlib.contextmanager
def stoppable(stop: threading.Event) -> Iterator[None]:
    """Make this thread's checkpoints obey `stop`, unless they obey an enclosing call's event."""
    before = _this_thread.stop
    if before is _NEVER_SET:
        _this_thread.stop = stop
    try:
        yield
    finally:
        _this_thread.stop = before


def checkpoint() -> None:
    """Give up if the call was interrupted. Every loop that can run for long calls this."""
    if _this_thread.stop.is_set():
        raise Abandoned
