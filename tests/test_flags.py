"""Every public argument whose default is True or False refuses text."""

import re

import numpy as np
import pytest
from support import ROOT

import geomstats_mvn
from examples.generators import random_gaussians
from geomstats_mvn import learning, plotting

POINTS = random_gaussians(np.random.default_rng(0), 4, 1)
METRIC = geomstats_mvn.MultivariateNormals(1).metric
CALLS = {
    "LiftedSolver": geomstats_mvn.LiftedSolver,
    "MultivariateNormals": lambda **flag: geomstats_mvn.MultivariateNormals(1, **flag),
    "dist_broadcast": lambda **flag: METRIC.dist_broadcast(POINTS, POINTS, **flag),
    "dist_pairwise": lambda **flag: METRIC.dist_pairwise(POINTS, **flag),
    "FisherKMeans": lambda **flag: learning.FisherKMeans(2, **flag).fit(POINTS),
    "FisherMean": lambda **flag: learning.FisherMean(**flag).fit(POINTS),
    "kneighbors": lambda **flag: learning.FisherNeighbors(2).fit(POINTS).kneighbors(**flag),
    "FisherRegression": lambda **flag: learning.FisherRegression(**flag).fit(range(4), POINTS),
    "Gaussians": lambda **flag: learning.Gaussians(**flag).fit([POINTS]),
    "fisher_mean": lambda **flag: learning.fisher_mean(POINTS, **flag),
    "plot_gaussians": lambda **flag: plotting.plot_gaussians(POINTS, **flag),
}
FLAGS = [
    (line.partition("(")[0].rpartition(".")[2], flag)
    for line in (ROOT / "tests/data/public_api.txt").read_text().splitlines()
    for flag in re.findall(r"(\w+)=(?:True|False)", line)
]


@pytest.mark.parametrize(("name", "flag"), FLAGS)
def test_text_is_refused_and_numbers_still_serve(name, flag):
    for text in ("False", "", b"no"):
        with pytest.raises(ValueError, match=f"{flag} is .* Use True or False"):
            CALLS[name](**{flag: text})
    for false in (np.False_,) if name == "Gaussians" else (np.False_, 0, None):
        CALLS[name](**{flag: false})
