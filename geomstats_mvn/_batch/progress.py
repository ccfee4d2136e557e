"""Progress bars that leave the process as they found it."""

import threading
from typing import Any

from tqdm.auto import tqdm


class _Bar(tqdm):
    # Making tqdm's own lock would fix multiprocessing's start method for the user's program.
    _lock = threading.RLock()
    # Otherwise tqdm starts a monitoring thread, which outlives the bar.
    monitor_interval = 0


def progress_bar(shown: bool, unit: str, total: int | None = None) -> Any:
    """Return a bar to use as a context manager."""
    return _Bar(total=total, unit=unit, unit_scale=True, disable=not shown)
