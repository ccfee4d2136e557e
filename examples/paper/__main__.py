"""Run the experiments, draw their figures, and fill in the tables of docs/paper.md."""

import argparse
import re
from pathlib import Path

from . import geometry, solvers
from .common import Effort

EXPERIMENTS = [
    geometry.geodesics,
    geometry.eigenvalue_bound,
    geometry.path_lengths,
    solvers.approximations,
    solvers.shooting,
    solvers.refinement,
]


def main(docs: Path, n: int, sweeps: int = 200) -> None:
    """Rewrite what stands between each experiment's markers in the page."""
    page = (docs / "paper.md").read_text(encoding="utf-8")
    (docs / "figures").mkdir(exist_ok=True)
    for experiment in EXPERIMENTS:
        name, (figure, table) = experiment.__name__, experiment(Effort(n, sweeps))
        figure.savefig(docs / "figures" / f"{name}.png", dpi=80)
        rows = [table[0], ["---"] * len(table[0]), *table[1:]] if table else []
        text = f"![{name.replace('_', ' ')}](figures/{name}.png)\n\n"
        text += "".join(f"| {' | '.join(row)} |\n" for row in rows)
        print(text, flush=True)
        pattern = rf"(<!-- {name} -->\n).*?(<!-- end -->)"
        page = re.sub(pattern, rf"\1\n{text.rstrip()}\n\n\2", page, flags=re.DOTALL)
    (docs / "paper.md").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--docs", type=Path, default=Path("docs"), help="the folder of paper.md")
    parser.add_argument("--pairs", type=int, default=5000, help="random pairs in each experiment")
    arguments = parser.parse_args()
    main(arguments.docs, arguments.pairs)
