"""The reference: every example runs alone and prints what it shows, and no parameter is missed."""

import doctest
import importlib.util
import inspect
import re

import pytest

import geomstats_mvn
from geomstats_mvn import learning, plotting

MODULES = [geomstats_mvn, learning, plotting]
if importlib.util.find_spec("torch"):
    MODULES.append(importlib.import_module("geomstats_mvn.torch"))
MAIN_METHODS = ["exp", "log", "dist", "inner_product", "parallel_transport", "geodesic", "connect"]


def public_methods(cls):
    """Yield the names of the public methods that this package defines."""
    for name, method in inspect.getmembers(cls, inspect.isfunction):
        if not name.startswith("_") and method.__module__.startswith("geomstats_mvn"):
            yield name


EXPORTED = {name: getattr(module, name) for module in MODULES for name in module.__all__}
METHODS = {
    f"{name}.{method}": getattr(value, method)
    for name, value in EXPORTED.items()
    if inspect.isclass(value)
    for method in public_methods(value)
}
PUBLIC = EXPORTED | METHODS
NEED_EXAMPLES = {*EXPORTED, *(f"MVNFisherMetric.{method}" for method in MAIN_METHODS)}
HAVE_EXAMPLES = {name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")}


def described_names(docstring):
    """Return the names that have a type and a description under Parameters or Attributes."""
    parts = re.split(r"^(\w[\w ]*)\n-+\n", docstring, flags=re.MULTILINE)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    text = sections.get("Parameters", "") + sections.get("Attributes", "")
    entries = re.findall(r"^(\S[^:\n]*)(?: :.*)?\n +\S", text, flags=re.MULTILINE)
    return {name.strip("\\* ") for entry in entries for name in entry.split(",")}


@pytest.mark.usefixtures("either_twin")
@pytest.mark.parametrize("name", sorted(NEED_EXAMPLES | HAVE_EXAMPLES))
def test_the_example_runs_alone_and_prints_what_it_shows(name):
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    assert any(example.want for example in test.examples), "No example shows its output."
    report = []
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    assert not runner.run(test, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_described(name):
    parameters = set(inspect.signature(PUBLIC[name]).parameters) - {"self"}
    assert parameters - described_names(inspect.getdoc(PUBLIC[name])) == set()
