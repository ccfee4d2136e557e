"""The promises to users, and the direction of imports."""

import ast
import importlib.util
import inspect
import io
import pickle
import pkgutil
import types
import typing

import pytest
from support import ROOT, run_python, stock_space

import geomstats_mvn
from examples.generators import random_gaussians
from geomstats_mvn import learning, plotting

MODULES = [geomstats_mvn, learning, plotting]
if HAS_TORCH := importlib.util.find_spec("torch"):
    MODULES.append(importlib.import_module("geomstats_mvn.torch"))
LAYERS = [
    "_public",
    "_geomstats",
    "_errors",
    "_torch_internals",
    "_work",
    "_memory",
    "_simd",
    "_geometry",
    "_lifted",
    "_kernels",
    "_solvers",
    "_batch",
    "_operations",
    "_autodiff",
    "_metric",
    "_divergences",
    "_diagonal",
    "_space",
    "learning",
    "plotting",
    "torch",
]


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature(
        [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    )


def public_api():
    for module in MODULES:
        for name in module.__all__:
            value, full_name = getattr(module, name), f"{module.__name__}.{name}"
            yield f"{full_name}{signature(value)}"
            ours = [
                base
                for base in getattr(value, "__mro__", [])
                if base.__module__.startswith("geomstats_mvn")
            ]
            for member in sorted({key for base in ours for key in vars(base) if key[0] != "_"}):
                attribute = getattr(value, member)
                if isinstance(attribute, property):
                    yield f"{full_name}.{member}"
                elif callable(attribute) and not member.endswith("_request"):
                    yield f"{full_name}.{member}{signature(attribute)}"


def test_the_public_names_and_signatures_are_as_pinned():
    pinned = (ROOT / "tests/data/public_api.txt").read_text().splitlines()
    assert list(public_api()) == [line for line in pinned if HAS_TORCH or ".torch." not in line]


@pytest.mark.parametrize("module", MODULES, ids=lambda module: module.__name__)
def test_nothing_is_public_by_accident(module):
    names = {*vars(module), *(each.name for each in pkgutil.iter_modules(module.__path__))}
    assert {name for name in names if name[0] != "_"} - {"learning", "plotting", "torch"} == set(
        module.__all__
    )


def test_pickles_name_no_private_module(rng):
    space, points = stock_space(2), random_gaussians(rng, 4, 2)
    stored = [
        learning.TangentSpace(space).fit(points),
        learning.Gaussians(),
        geomstats_mvn.AutoSolver(),
    ]
    for method in ("auto", "projection", geomstats_mvn.RefinementSolver()):
        stored.append(geomstats_mvn.MVNFisherMetric(geomstats_mvn.MultivariateNormals(2), method))
    data = pickle.dumps(stored)
    assert b"geomstats_mvn._" not in data and b"learning._" not in data


def test_imports_run_one_way():
    package = ROOT / "geomstats_mvn"
    for path in set(package.rglob("*.py")) - {package / "__init__.py"}:
        parts = path.relative_to(package).with_suffix("").parts
        level = LAYERS.index(parts[0])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert LAYERS.index(name.split(".")[0]) < level, (path, name)
            elif isinstance(node, ast.Import | ast.ImportFrom) and "geomstats" in ast.unparse(node):
                assert level >= LAYERS.index("_autodiff"), path


@pytest.mark.parametrize("module", MODULES[:2], ids=lambda module: module.__name__)
def test_public_objects_pickle_by_public_name_and_mix_with_a_protocol(module):
    class Sized(typing.Protocol):
        def size(self): ...

    for name in module.__all__:
        value = getattr(module, name)
        assert pickle.dumps(value, 0).startswith(f"c{module.__name__}\n{name}\n".encode())
        assert not inspect.isclass(value) or issubclass(
            types.new_class("Mixed", (value, Sized)), value
        )


def test_pickles_call_nothing_that_a_scanner_distrusts(rng):
    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            modules.add(module.split(".")[0])
            return super().find_class(module, name)

    space, points, modules = (
        geomstats_mvn.MultivariateNormals(2),
        random_gaussians(rng, 4, 2),
        set(),
    )
    stored = learning.FisherKMeans(2, space=space).fit(points), space.metric.geodesic(*points[:2])
    Recorder(io.BytesIO(pickle.dumps(stored))).load()
    assert modules == {"geomstats_mvn", "numpy"}


def test_importing_leaves_the_root_logger_as_it_was():
    code = """
import logging, sys, geomstats_mvn
print(logging.root.level, logging.root.handlers)
logging.basicConfig(stream=sys.stdout, format="ours %(message)s")
logging.warning("line")
"""
    assert run_python(code) == "30 []\nours line"


@pytest.mark.parametrize("kind", ["geodesic", "hybrid", "projection", "ray"])
def test_paths_pickle_without_private_names(kind, rng):
    metric, (a, b) = stock_space(2).metric, random_gaussians(rng, 6, 2).reshape(2, 3, -1)
    options = {"moment_factor": 0.5} if kind == "hybrid" else {}
    path = metric.geodesic(a, None, b) if kind == "ray" else metric.path(a, b, kind, **options)
    a[:], metric.log_method = 0, "projection"
    data = pickle.dumps(path)
    assert b"geomstats_mvn._" not in data
    assert (pickle.loads(data)([0.2, 0.9]) == path([0.2, 0.9])).all()
