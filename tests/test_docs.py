"""The code in the README and the docs, and the examples."""

import importlib.util
import re
import shutil
import warnings

import numpy as np
import pytest
from support import ROOT, flat, run_python

from examples import annealed_sampling, demo
from examples.generators import random_gaussians
from examples.paper.__main__ import EXPERIMENTS
from examples.paper.__main__ import main as reproduce_paper
from geomstats_mvn import MultivariateNormals
from geomstats_mvn.learning import FisherMean


def imports(code, package):
    return bool(re.search(rf"^ *(from|import) {package}\b", code, re.MULTILINE))


def programs_of(page):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
    for program in filter(None, code.split("# A new program.")):
        marks = [pytest.mark.dev_extra] if imports(program, "aeon") else []
        yield pytest.param(program, id=page.name, marks=marks)


PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("code", [each for page in PAGES for each in programs_of(page)])
def test_the_code_blocks_run(code):
    for package in ("aeon", "gpytorch", "torch"):
        if imports(code, package) and importlib.util.find_spec(package) is None:
            pytest.skip(f"The page needs {package}, which is not installed.")
    seeds = "import numpy; numpy.random.seed(0)\n"
    if imports(code, "torch"):
        seeds += "import torch; torch.manual_seed(0)\n"
    assert run_python(f"{seeds}{code}\nprint('finished')", MPLBACKEND="Agg").endswith("finished")


def test_the_readme_shows_what_its_example_prints(capsys):
    blocks = re.search(
        r"```python\n(.*?)```\s+```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.DOTALL
    )
    exec(blocks[1], {})
    assert capsys.readouterr().out == blocks[2]


@pytest.mark.parametrize("category", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_a_deprecation_fails_a_test_and_a_code_block(category):
    with pytest.raises(category):
        warnings.warn_explicit("going", category, "library.py", 1)
    code = f"import warnings; warnings.warn_explicit('going', {category.__name__}, 'library.py', 1)"
    with pytest.raises(AssertionError, match=f"{category.__name__}: going"):
        run_python(code)


def test_the_demo(tmp_path, capsys):
    demo.main(tmp_path)
    printed = capsys.readouterr().out
    assert float(re.search(r"gradient norm (\S+)", printed)[1]) <= 1e-4
    sizes = [int(size) for size in re.findall(r"Cluster \d: +(\d+)", printed)]
    assert sum(sizes) == 53 * 80 and min(sizes) > 100
    assert (tmp_path / "segmentation.png").stat().st_size > 10_000


def test_annealed_sampling_finds_the_constant_and_shorter_paths_vary_less():
    results = annealed_sampling.main()
    even = [results[kind, "constant speed"] for kind in ("geodesic", "moment", "annealing")]
    assert all(abs(estimate - annealed_sampling.LOG_CONSTANT) < 0.15 for estimate, _ in even)
    assert even[0][1] < even[1][1] < even[2][1] < results["annealing", "even in t"][1]


@pytest.mark.dev_extra
def test_japanese_vowels():
    pytest.importorskip("aeon")
    from examples import japanese_vowels

    scores = japanese_vowels.main()
    assert scores["Fisher-Rao"] > 0.96 and scores["covariance only"] < 0.9


@pytest.mark.sweep
def test_both_losses_forecast_better_than_no_change():
    pytest.importorskip("torch")
    from examples import forecasting

    distances, divergences = zip(*forecasting.main(steps=300).values(), strict=True)
    assert distances[1] < distances[0] and divergences[2] < divergences[0]


def test_grunfeld(tmp_path):
    pytest.importorskip("statsmodels")
    from examples import grunfeld

    assert 0.4 < grunfeld.main(tmp_path) < 1
    assert (tmp_path / "grunfeld.png").exists()


@pytest.mark.sweep
def test_the_papers_experiments_fill_their_page(tmp_path):
    shutil.copy(ROOT / "docs/paper.md", tmp_path)
    reproduce_paper(tmp_path, n=40, sweeps=2)
    assert "0 of 40 |" in (tmp_path / "paper.md").read_text("utf-8")
    assert len(list(tmp_path.glob("figures/*.png"))) == len(EXPERIMENTS)


def test_the_names_of_pyriemann_that_the_docs_translate(rng):
    pytest.importorskip("pyriemann")
    from pyriemann.geometry import geodesic, mean, tangentspace

    space = MultivariateNormals(3)
    metric, covs = space.metric, space.mean_cov(random_gaussians(rng, 3, 3))[1]
    (x, a, b), (X, A, B) = space.point(np.zeros(3), covs), covs
    for ours, theirs in [
        (FisherMean().fit([x, a, b]).estimate_, mean.mean_riemann(covs)),
        (metric.geodesic(a, b)(0.3)[0], geodesic.geodesic_riemann(A, B, 0.3)),
        (metric.log(b, a), tangentspace.log_map_riemann(B, A, C12=True)),
        (metric.exp(x, a), tangentspace.exp_map_riemann(X, A, Cm12=True)),
        (metric.parallel_transport(x, a, end_point=b), tangentspace.transport_riemann(X, A, B)),
    ]:
        np.testing.assert_allclose(ours, flat(np.zeros(3), theirs), atol=1e-6)
