"""Check an install without extras: the mean of two Gaussians is their known midpoint."""

import importlib.util
from pathlib import Path

import numpy as np
from geomstats.learning.frechet_mean import FrechetMean

import geomstats_mvn.learning
import geomstats_mvn.plotting

package = Path(geomstats_mvn.__file__).parent
assert package.parent.name == "site-packages" and (package / "py.typed").exists()
assert importlib.util.find_spec("numba") is None

space = geomstats_mvn.MultivariateNormals(2)
points = space.point([[-2, 0], [2, 0]], np.eye(2))
mean = FrechetMean(space, method="adaptive").fit(points).estimate_
np.testing.assert_allclose(mean, [0, 0, 3, 0, 0, 1], atol=1e-3)
print(f"The install of version {geomstats_mvn.__version__} works.")
