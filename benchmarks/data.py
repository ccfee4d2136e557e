"""Sets of Gaussians from the real data that scikit-learn, aeon and geomstats ship."""

import functools
from typing import Any

import numpy as np
from aeon.datasets import load_japanese_vowels
from geomstats.datasets.utils import load_emg
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.datasets import load_breast_cancer, load_digits, load_sample_image

from examples.demo import PATCH, RIDGE, patch_gaussians
from geomstats_mvn.learning import Gaussians

_N_SUBSETS = 100
_EMG_WINDOW = 100
# The variance of rounding to the sensors' whole numbers.
_EMG_RIDGE = 1 / 12


def _fitted(sets: Any, ridge: float) -> Any:
    return Gaussians(ridge=ridge).fit_transform(sets)


def vowels(ridge: float, split: str | None = None) -> tuple[Any, Any]:
    """Return the Japanese Vowels utterances, d = 12, and their speakers."""
    series, speakers = load_japanese_vowels(split=split)
    return Gaussians(ridge=ridge, channels_first=True).fit_transform(series), speakers


def subsets(rows: Any, classes: Any, size: int) -> list[Any]:
    """Return random sets of rows of one class; the classes take turns."""
    rng, chosen = np.random.default_rng(0), np.resize(np.unique(classes), _N_SUBSETS)
    return [rng.choice(rows[classes == each], size, replace=False) for each in chosen]


def breast_cancer() -> Any:
    """Return Gaussians of 80 rows of one class, d = 30."""
    rows, classes = load_breast_cancer(return_X_y=True)
    return _fitted(subsets(rows, classes, 80), 0.0)


def digits(ridge: float) -> Any:
    """Return Gaussians of 120 images of one digit, d = 64; the digits take turns."""
    rows, classes = load_digits(return_X_y=True)
    return _fitted(subsets(rows, classes, 120), ridge)


_emg_table = functools.cache(load_emg)


def emg(d: int = 8, step: int = _EMG_WINDOW) -> tuple[Any, Any]:
    """Return windows of the first d EMG channels, and the gesture at the start of each."""
    signals = _emg_table()[[f"c{k}" for k in range(d)]].to_numpy()
    windows = sliding_window_view(signals, _EMG_WINDOW, axis=0)[::step]
    return _fitted(windows.mT, _EMG_RIDGE), _emg_table()["label"].to_numpy(str)[::step][
        : len(windows)
    ]


def photo_tiles() -> Any:
    """Return the patches that tile a photo, row by row, d = 3."""
    return patch_gaussians(load_sample_image("china.jpg")).reshape(-1, 12)


def photo_patches(n: int) -> Any:
    """Return n overlapping patches of a photo, d = 3."""
    patches = sliding_window_view(load_sample_image("china.jpg") / 255, (PATCH, PATCH, 1))
    pixels = patches[::2, ::2].reshape(-1, 3, PATCH * PATCH).mT
    return _fitted(np.random.default_rng(0).permutation(pixels)[:n], RIDGE)
