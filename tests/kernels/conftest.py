import pytest

from geomstats_mvn._kernels import choice
from geomstats_mvn._kernels.loader import Loader


def double(x):
    return 2 * x


@pytest.fixture
def restart(monkeypatch, tmp_path):
    """Return a function that puts the kernels as in a new process, with `tmp_path` as the cache.

    The real kernels take too long to compile, so it returns one tiny kernel that stands in.
    """
    numba = pytest.importorskip("numba")
    from geomstats_mvn._kernels import cache, compiled

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("GEOMSTATS_MVN_COMPILED")

    def restart():
        tiny = numba.njit(double)
        monkeypatch.setattr(cache, "KERNELS", [tiny])
        monkeypatch.setattr(compiled, "exercise", lambda: tiny(1))
        monkeypatch.setattr(choice, "_loader", Loader())
        return tiny

    return restart
