"""The cache of kernels: what may be loaded from it, and what happens when it cannot serve."""

import errno
import os
from pathlib import Path

import pytest

from geomstats_mvn import compile_kernels
from geomstats_mvn._kernels import sources

numba = pytest.importorskip("numba")

from geomstats_mvn._kernels import cache  # noqa: E402


@pytest.fixture
def start(restart):
    """Return a function that makes the kernels ready anew, and says where their code came from."""

    def start():
        tiny = restart()
        assert compile_kernels()
        assert tiny(21) == 42
        return "compiler" if tiny.stats.cache_misses else "cache"

    return start


def use_release(monkeypatch, digest):
    monkeypatch.setattr(sources, "DIGEST_AT_IMPORT", digest)
    monkeypatch.setattr(sources, "source_digest", lambda: digest)


def refuse(code):
    def refusing(*arguments, **options):
        raise OSError(code, os.strerror(code))

    return refusing


def test_the_second_process_loads_what_the_first_compiled(start, tmp_path):
    assert [start(), start()] == ["compiler", "cache"]
    assert len(list(tmp_path.iterdir())) == 1


def test_two_releases_share_a_folder_and_each_loads_only_its_own(start, monkeypatch):
    for expected in ("compiler", "cache"):
        for digest in ("old", "new"):
            use_release(monkeypatch, digest)
            assert start() == expected


@pytest.mark.parametrize(
    "version", ["numba.__version__", "llvmlite.__version__", "numpy.__version__", "sys.version"]
)
def test_code_from_another_version_of_a_tool_is_not_loaded(version, start, restart, monkeypatch):
    start()
    restart()
    monkeypatch.setattr(version, "0.0")
    assert not cache.load()


def test_code_for_another_processor_is_not_loaded(start, monkeypatch):
    assert start() == "compiler"
    monkeypatch.setattr(cache, "_processor", lambda: "another")
    assert start() == "compiler"


def test_another_releases_file_is_not_loaded_under_this_ones_name(start, tmp_path, monkeypatch):
    start()
    (old,) = tmp_path.iterdir()
    use_release(monkeypatch, "new")
    start()
    (new,) = set(tmp_path.iterdir()) - {old}
    old.replace(new)
    with pytest.warns(RuntimeWarning, match="is damaged"):
        assert start() == "compiler"


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:100], lambda data: data[:500] + b"????" + data[504:]],
    ids=["empty", "truncated", "overwritten"],
)
def test_a_damaged_file_is_made_anew_with_one_warning(damage, start, tmp_path):
    start()
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    with pytest.warns(RuntimeWarning, match="is damaged") as caught:
        assert [start(), start()] == ["compiler", "cache"]
    assert len(caught) == 1


def test_a_full_disk_gives_a_warning_and_leaves_no_file(start, tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "replace", refuse(errno.ENOSPC))
    with pytest.warns(RuntimeWarning, match="No space left.*NUMBA_CACHE_DIR"):
        assert start() == "compiler"
    assert not list(tmp_path.iterdir())


def test_losing_the_race_to_write_is_no_failure(start, monkeypatch):
    start()
    monkeypatch.setattr(Path, "replace", refuse(errno.EACCES))  # As on Windows.
    cache.save()
    assert start() == "cache"


def test_a_read_only_cache_is_read(start, monkeypatch):
    start()
    # Root could write to a folder without the permission, so the refusal is simulated.
    for owner, name in [(Path, "mkdir"), (Path, "touch"), (Path, "write_bytes"), (os, "utime")]:
        monkeypatch.setattr(owner, name, refuse(errno.EROFS))
    assert start() == "cache"
    use_release(monkeypatch, "new")
    with pytest.warns(RuntimeWarning, match="Read-only"):
        assert start() == "compiler"


def test_the_users_folder_serves_where_no_other_can_be_written(start, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "file/cache"))
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "file/cache.py"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert [start(), start()] == ["compiler", "cache"]
    assert len(list(tmp_path.glob("geomstats_mvn/*"))) == 1


def test_only_our_least_used_files_are_deleted(start, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_MAX_FILES", 2)
    others = {tmp_path / "theirs.nbi", tmp_path / "geomstats_mvn-notes.kernels"}
    for file in others:
        file.touch()

    def start_release(digest):
        for file in tmp_path.iterdir():  # An hour passes.
            os.utime(file, (0, file.stat().st_mtime - 3600))
        use_release(monkeypatch, digest)
        return start()

    found = [start_release(digest) for digest in "abacab"]
    assert found == ["compiler", "compiler", "cache", "compiler", "cache", "compiler"]
    assert others < set(tmp_path.iterdir())
    assert len(list(tmp_path.iterdir())) == len(others) + 2


def test_loading_again_after_an_interruption_leaves_one_copy(start):
    start()
    assert cache.load()
    (tiny,) = cache.KERNELS
    assert tiny(21) == 42


def test_nothing_is_cached_where_the_sources_cannot_be_read(start, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "LAYERS", (*sources.LAYERS, "_missing"))
    monkeypatch.setattr(sources, "DIGEST_AT_IMPORT", sources.source_digest())
    with pytest.warns(RuntimeWarning, match="files of geomstats_mvn cannot be read"):
        assert start() == "compiler"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["_reduce", "_rebuild"])
def test_a_change_in_numbas_internals_is_named_and_costs_only_time(method, start, monkeypatch):
    monkeypatch.delattr(f"numba.core.compiler.CompileResult.{method}")
    if method == "_rebuild":
        start()  # So that there is something to load.
    with pytest.warns(RuntimeWarning, match=f"Numba {numba.__version__} .*{method}") as caught:
        assert start() == "compiler"
    assert len(caught) == 1
