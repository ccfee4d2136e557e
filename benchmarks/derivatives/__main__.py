"""Run the census, and print each family's worst silent error and its share of warnings."""

import importlib.util
from collections import defaultdict

from geomstats_mvn import compile_kernels

from ..timing import print_table
from .families import FAMILIES, draw
from .trials import Trial, every_trial

N_PAIRS = 60  # In each family.


def cell(trials: list[Trial]) -> str:
    """Sum up one derivative in one family."""
    worst = max((trial.error for trial in trials if not trial.warned), default=0.0)
    n_warned = sum(trial.warned for trial in trials)
    n_wrong = sum(trial.is_silently_wrong for trial in trials)
    text = f"{worst:.0e}" if worst else "0"
    if n_warned:
        text += f" ({n_warned / len(trials):.1%})"
    return f"{text}, missed {n_wrong} times" if n_wrong else text


def main() -> None:
    """Print a row for each derivative, and a column for each family."""
    compile_kernels()
    with_loss = importlib.util.find_spec("torch") is not None
    trials: dict[str, dict[str, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    for family in FAMILIES:
        for seed in range(N_PAIRS):
            for trial in every_trial(draw(family, seed), with_loss):
                trials[trial.derivative][family].append(trial)
    rows = [[name, *map(cell, by_family.values())] for name, by_family in trials.items()]
    n_trials = sum(len(each) for by_family in trials.values() for each in by_family.values())
    title = f"The worst error without a warning (and the share that warn), in {n_trials:,} trials"
    print_table(title, ["Derivative of", *FAMILIES], rows)


main()
