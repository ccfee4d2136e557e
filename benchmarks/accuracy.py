"""The worst errors on the stored references."""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np

from geomstats_mvn import MultivariateNormals

from .timing import compiled, print_table

REFERENCES = Path(__file__).parent.parent / "tests/data/reference_geodesics.json"


def worst_errors() -> dict[str, float]:
    """Return the largest error of each quantity over the references."""
    errors: dict[str, list[float]] = defaultdict(list)
    for case in json.loads(REFERENCES.read_text()):
        metric, scale = MultivariateNormals(case["d"]).metric, max(case["dist"], 1e-4)
        a, b = case["a"], case["b"]
        log = metric.log(b, a)
        errors["`dist`, both ways"] += list(
            np.abs(metric.dist([a, b], [b, a]) - case["dist"]) / scale
        )
        errors["`log`"].append(metric.norm(log - case["log"], a) / scale)
        errors["midpoint"].append(metric.dist(metric.geodesic(a, b)(0.5)[0], case["midpoint"]))
        if case["dist"] < 10:
            errors["`exp(log)`, below distance 10"].append(metric.dist(metric.exp(log, a), b))
        if "vector" in case:
            miss = metric.parallel_transport(case["vector"], a, end_point=b) - case["transported"]
            errors["transport"].append(metric.norm(miss, b) / metric.norm(case["vector"], a))
    return {name: max(values) for name, values in errors.items()}


if __name__ == "__main__":
    columns = []
    for enabled in (True, False):
        with compiled(enabled):
            columns.append(worst_errors())
    rows = [[name, *[f"{column[name]:.0e}" for column in columns]] for name in columns[0]]
    print_table("Worst errors", ["", "with `fast`", "NumPy alone"], rows)
