"""However the package is installed and upgraded, code from other sources never runs."""

import ast
import compileall
import importlib.resources
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import ROOT, run_python

from geomstats_mvn._kernels import sources

PACKAGE = ROOT / "geomstats_mvn"
# A tiny kernel stands in for the real ones. Its helper, in another file, differs by release.
HELPER = """
from .jit import helper
@helper
def release():
    return {}
"""
KERNEL = """
from .._simd.jit import KERNELS, kernel
from .._simd.release import release
KERNELS.clear()
@kernel
def exercise():
    return release()
fastest_kernels = None
"""
JOB = """
import warnings, geomstats_mvn
{before}
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    if geomstats_mvn.compile_kernels():
        from geomstats_mvn._kernels.compiled import exercise
        print(exercise(), "compiled" if exercise.stats.cache_misses else "loaded")
print(*(warning.message for warning in caught))
"""


@pytest.fixture
def install(tmp_path):
    """Return a function that puts a numbered release in one place, and returns its import path."""

    def install(release, form="folder"):
        site = tmp_path / "site"
        shutil.rmtree(site, ignore_errors=True)
        package = site / "geomstats_mvn"
        shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
        (package / "_simd/release.py").write_text(HELPER.format(release))
        (package / "_kernels/compiled.py").write_text(KERNEL)
        if form == "bytecode":
            compileall.compile_dir(package, quiet=1, legacy=True)
            for source in list(package.rglob("*.py")):
                source.unlink()
        if form == "zip":
            return shutil.make_archive(site, "zip", site)
        return str(site)

    return install


@pytest.fixture
def run(tmp_path):
    pytest.importorskip("numba")

    def run(site, before="", **environment):
        code = f"import sys; sys.path.insert(0, {site!r})" + JOB.format(before=before)
        return run_python(code, NUMBA_CACHE_DIR=str(tmp_path / "cache"), **environment)

    return run


def test_the_digest_covers_all_that_its_layers_import():
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        if parts[0] not in sources.LAYERS:
            continue
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [each.name for each in node.names]:
                    assert name.split(".")[0] in sources.LAYERS, path


def test_the_digest_follows_the_modules_contents_and_nothing_else(install, tmp_path, monkeypatch):
    package = tmp_path / "site/geomstats_mvn"
    monkeypatch.setattr(importlib.resources, "files", lambda name: package)
    digests = []
    for release in (1, 2, 1):
        install(release)
        digests.append(sources.source_digest())
    assert digests[0] == digests[2] != digests[1]
    compileall.compile_dir(package / "_simd", quiet=1)
    (package / "_simd/.#release.py").touch()
    assert sources.source_digest() == digests[0]
    shutil.rmtree(package)
    assert sources.source_digest() is None


@pytest.mark.sweep
@pytest.mark.parametrize(
    ("form", "environment"),
    [
        ("zip", {}),
        ("bytecode", {}),
        ("folder", {"NUMBA_CACHE_LOCATOR_CLASSES": "InTreeCacheLocator"}),
    ],
    ids=["zip", "bytecode", "locator"],
)
def test_an_upgrade_compiles_anew(form, environment, install, run):
    assert run(install(1, form), **environment) == "1 compiled"
    site = install(2, form)
    assert run(site, **environment) == "2 compiled"
    assert run(site, **environment) == "2 loaded"


@pytest.mark.sweep
def test_a_failed_write_does_not_bring_back_the_old_release(install, run):
    pytest.importorskip("resource")
    assert run(install(1)) == "1 compiled"
    site = install(2)
    # The limit would also cut short the bytecode that Python writes.
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    printed = run(site, full_disk, PYTHONDONTWRITEBYTECODE="1")
    assert printed.startswith("2 compiled") and "File too large" in printed
    assert run(site) == "2 compiled"


@pytest.mark.sweep
def test_a_process_that_outlives_an_upgrade_keeps_to_numpy(install, run, tmp_path):
    site = install(1)
    helper = tmp_path / "site/geomstats_mvn/_simd/release.py"
    upgrade = f"import pathlib; pathlib.Path({str(helper)!r}).write_text({HELPER.format(2)!r})"
    assert run(site, upgrade).endswith("have changed since it was imported. Restart Python.")
    assert not list(tmp_path.glob("cache/*"))


@pytest.mark.sweep
def test_processes_that_compile_at_once_leave_one_sound_file(install, run, tmp_path):
    site = install(1)
    with ThreadPoolExecutor(3) as pool:
        assert set(pool.map(run, [site] * 3)) <= {"1 compiled", "1 loaded"}
    assert len(list(tmp_path.glob("cache/*"))) == 1
    assert run(site) == "1 loaded"
