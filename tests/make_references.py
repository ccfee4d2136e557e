"""Compute data/reference_geodesics.json anew from its end points and vectors.

Run `python tests/make_references.py`. To add a pair, first enter its "family", "d", "a" and "b"
in the file, and a "vector" if one is to be transported.
"""

import json
from pathlib import Path

import high_precision
import mpmath as mp

FILE = Path(__file__).parent / "data/reference_geodesics.json"


@mp.workdps(high_precision.DIGITS)
def solved(case):
    """Return a case with all its answers, computed from the given parts alone."""
    d, a, b = case["d"], case["a"], case["b"]
    distance, log = high_precision.precise_log(a, b, d)
    answers = {
        "dist": float(distance),
        "log": [float(entry) for entry in log],
        "midpoint": high_precision.exp([entry / 2 for entry in log], a, d).tolist(),
    }
    if "vector" in case:
        answers["transported"] = high_precision.transport(case["vector"], a, log, d).tolist()
    return case | answers


if __name__ == "__main__":
    cases = [solved(case) for case in json.loads(FILE.read_text("utf-8"))]
    lines = [json.dumps(case, separators=(",", ":")) for case in cases]
    FILE.write_text("[\n" + ",\n".join(lines) + "\n]\n", "utf-8")
