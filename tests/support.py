"""Test data, and formulas written out without the package."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
from geomstats.information_geometry.normal import GeneralNormalDistributions
from scipy.integrate import solve_ivp

from geomstats_mvn import MultivariateNormals, MVNFisherMetric

ROOT = Path(__file__).parent.parent
REFERENCES = [
    {key: np.array(value) if isinstance(value, list) else value for key, value in case.items()}
    for case in json.loads((ROOT / "tests/data/reference_geodesics.json").read_text("utf-8"))
]


def case_name(case):
    return f"{case['family']}-d{case['d']}-{case['dist']:.3g}"


def metric_of(d, log_method="auto"):
    return MVNFisherMetric(MultivariateNormals(d), log_method)


def stock_space(d):
    return GeneralNormalDistributions(d, equip=False).equip_with_metric(MVNFisherMetric)


def flat(mean, cov):
    mean, cov = np.asarray(mean, float), np.asarray(cov, float)
    return np.concatenate([mean, cov.reshape(*cov.shape[:-2], -1)], axis=-1)


def parts(point):
    d = int(np.sqrt(point.shape[-1]))
    return point[..., :d], point[..., d:].reshape(*point.shape[:-1], d, d)


def random_vectors(rng, points, size=1.0):
    """Return tangent vectors whose whitened entries are of order `size`."""
    mean, cov = parts(points)
    root, stretch = np.linalg.cholesky(cov), rng.normal(size=cov.shape)
    return size * affine(flat(rng.normal(size=mean.shape), (stretch + stretch.mT) / 2), root)


def affine(point, matrix, shift=0.0):
    mean, cov = parts(point)
    cov = matrix @ cov @ matrix.mT
    return flat((matrix @ mean[..., None])[..., 0] + shift, (cov + cov.mT) / 2)


def fisher_norm(vector, point):
    shift, stretch = parts(affine(vector, np.linalg.inv(np.linalg.cholesky(parts(point)[1]).mT).mT))
    return np.sqrt((shift**2).sum(axis=-1) + (stretch**2).sum(axis=(-2, -1)) / 2)


def half_plane_distance(shift, std_a, std_b):
    return np.sqrt(8) * np.arcsinh(
        np.sqrt((shift**2 / 2 + (std_a - std_b) ** 2) / (4 * std_a * std_b))
    )


def integrate_geodesic(point, velocity, vector):
    """Solve the paper's geodesic and transport equations; return the end and the vector."""

    def rates(time, state):
        (_, cov), (shift, stretch), (a, big_a) = map(parts, state.reshape(3, -1))
        turn, force = stretch @ np.linalg.inv(cov), np.linalg.solve(cov, shift)
        carried = turn @ big_a - np.outer(shift, a)
        return np.r_[
            flat(shift, stretch),
            flat(turn @ shift, turn @ stretch - np.outer(shift, shift)),
            flat(turn @ a + big_a @ force, carried + carried.T) / 2,
        ]

    start = np.r_[point, velocity, vector]
    solution = solve_ivp(rates, (0, 1), start, method="DOP853", rtol=1e-12, atol=1e-13)
    return solution.y[:, -1].reshape(3, -1)[::2]


def warning_options():
    """Return the options that give Python the tests' own filters of warnings."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    filters = settings["tool"]["pytest"]["ini_options"]["filterwarnings"]
    return [f"-W{each}" for each in filters if "::pytest." not in each]


def run_python(code, **environment):
    """Run code in a new interpreter, and return what it prints."""
    done = subprocess.run(
        [sys.executable, *warning_options(), "-c", code],
        # Windows would otherwise print to a pipe in an encoding that lacks most symbols.
        env=os.environ | {"PYTHONIOENCODING": "utf-8"} | environment,
        cwd=ROOT,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
