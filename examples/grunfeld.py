"""Follow eleven US firms from 1935 to 1954, as one Gaussian of logged values a year.

The Grunfeld investment data is in the public domain, and statsmodels ships it as
Kleiber and Zeileis reconstructed it from Grunfeld's thesis.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from statsmodels.datasets import grunfeld

from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import FisherRegression, Gaussians
from geomstats_mvn.plotting import plot_regression

VARIABLES = ["invest", "value", "capital"]


def main(output: Path) -> float:
    """Print the fitted trends, draw the fit, and return its R²."""
    by_year = dict(iter(grunfeld.load_pandas().data.groupby("year")))
    years = np.array(list(by_year))
    points = Gaussians().fit_transform([np.log(firms[VARIABLES]) for firms in by_year.values()])

    space = MultivariateNormals(len(VARIABLES))
    model = FisherRegression(space).fit(years, points)
    score = model.score(years, points)
    print(f"R² = {score:.3f}. At {model.mean_:.1f}, each year changes:")
    growth, stretch = space.mean_cov(model.coef_)
    widening = 0.5 * np.diag(stretch) / np.diag(space.mean_cov(model.intercept_)[1])
    for name, level, spread in zip(VARIABLES, growth, widening, strict=True):
        print(
            f"  {name:8} the typical firm's by {level:+.1%}, the spread of the logs by "
            f"{spread:+.1%}"
        )

    figure, ax = plt.subplots(figsize=(6.5, 5), layout="constrained")
    ax.set(xlabel="log invest", ylabel="log capital", title="Grunfeld, 1935 (dark) to 1954 (light)")
    plot_regression(model, years, points, ax, variables=(0, 2), n_std=0.25).legend(title="0.25 std")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "grunfeld.png", dpi=100)
    return score


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
