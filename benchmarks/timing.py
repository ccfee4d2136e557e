"""Timing calls side by side, and printing the outcome."""

import contextlib
import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

_ROUND_SECONDS = 0.05


def side_by_side(calls: Mapping[str, Callable[[], object]], rounds: int = 7) -> dict[str, float]:
    """Return each call's best warm time in seconds; the calls take turns, to share any noise."""
    repeats = {}
    for name, call in calls.items():
        call()
        repeats[name] = max(1, int(_ROUND_SECONDS / seconds(call)))
    best = dict.fromkeys(calls, np.inf)
    for _ in range(rounds):
        for name, call in calls.items():
            best[name] = min(best[name], seconds(call, repeats[name]))
    return best


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    """Return the mean time of a call."""
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


@contextlib.contextmanager
def compiled(enabled: bool) -> Iterator[None]:
    """Choose the compiled or the NumPy path."""
    before = os.environ.get("GEOMSTATS_MVN_COMPILED", "")
    os.environ["GEOMSTATS_MVN_COMPILED"] = str(int(enabled))
    try:
        yield
    finally:
        os.environ["GEOMSTATS_MVN_COMPILED"] = before


def against(value: float, target: float) -> str:
    """Format a figure, and say if it misses its target."""
    text = f"{value:.0f}" if value >= 10 else f"{value:#.2g}"
    return text if value <= target else f"{text} (missed {target:g})"


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |", flush=True)


def print_machine() -> None:
    """Print what the figures were measured on."""
    name = platform.processor()
    with contextlib.suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line.split(": ")[1] for line in lines if line.startswith("model name"))
    print(
        f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy "
        f"{np.__version__}"
    )
