"""Recognise nine speakers from the Gaussians of their utterances, with d = 12.

The Japanese Vowels data, which aeon ships, is from the UCI archive: M. Kudo, J. Toyama
and M. Shimbo (1999), "Multidimensional Curve Classification Using Passing-Through
Regions", Pattern Recognition Letters 20, 1103-1111.
"""

from typing import Any

import numpy as np
from aeon.datasets import load_japanese_vowels
from pyriemann.classification import MDM

from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import FisherNearestCentroid, Gaussians

from .generators import calvo_oller_embedding

# Many utterances have fewer frames than variables, so their covariances are singular.
RIDGE = 1e-3


def load(split: str) -> tuple[Any, Any]:
    """Return the Gaussians and the speakers of the "train" or the "test" split."""
    series, speakers = load_japanese_vowels(split=split)
    return Gaussians(ridge=RIDGE, channels_first=True).fit_transform(series), speakers.astype(int)


def main() -> dict[str, float]:
    """Print and return the test accuracy of the minimum distance to mean, in three geometries."""
    space = MultivariateNormals(12)
    (train, train_speakers), (test, test_speakers) = load("train"), load("test")
    contenders = {
        "Fisher-Rao": (FisherNearestCentroid(), lambda points: points),
        "Calvo-Oller": (MDM(), lambda points: calvo_oller_embedding(space, points)),
        "covariance only": (MDM(), lambda points: space.mean_cov(points)[1]),
    }
    scores = {}
    for name, (model, features) in contenders.items():
        correct = (
            model.fit(features(train), train_speakers).predict(features(test)) == test_speakers
        )
        scores[name] = float(np.mean(correct))
        print(f"{name:16} {scores[name]:.1%}  ({correct.sum()} of {correct.size})")
    return scores


if __name__ == "__main__":
    main()
