"""The cache of compiled kernels is never stale, stays out of the package and cannot stop a fit."""

import errno
import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numba
import pytest

import skl_sleep
from skl_sleep._compute import compiling

PACKAGE = Path(skl_sleep.__file__).parent
TOY = {
    "constants.py": "OFFSET = 1.0\n",
    "inner.py": """
from .compiling import kernel
from .constants import OFFSET

@kernel()
def inner(x):
    return x + OFFSET
""",
    "outer.py": """
from . import inner
from .compiling import kernel
from .lanes import first_lane, repeat

@kernel()
def outer(x):
    return first_lane(repeat(inner.inner(x)) * repeat(3.0))
""",
}
RUN_TOY = "from skl_sleep.outer import outer; print(outer(1.0), len(outer.stats.cache_hits))"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path / "skl_sleep" / "kernels"


def run_afresh(x=2):
    """Define and call a kernel as a new process would, and tell whether it came from the cache."""

    @compiling.kernel()
    def double(x):
        return 2 * x

    assert double(x) == 2 * x
    return bool(double.stats.cache_hits)


def test_edits_and_only_edits_that_reach_a_kernel_compile_it_again(tmp_path):
    package = tmp_path / "first" / "skl_sleep"
    package.mkdir(parents=True)
    for name in ("compiling.py", "lanes.py", "types.py"):
        shutil.copy(PACKAGE / "_core" / name, package)
    for name, source in {"__init__.py": "", **TOY}.items():
        (package / name).write_text(source)
    sources = sorted(package.rglob("*"))

    def run(folder=package.parent):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", RUN_TOY]
        value, hits = subprocess.check_output(command, cwd=folder, env=environment).split()
        return float(value), "cached" if int(hits) else "compiled"

    def edit(name, old, new):
        source = (package / name).read_text()
        assert old in source
        (package / name).write_text(source.replace(old, new))

    assert run() == (6, "compiled")
    shutil.copytree(package.parent, tmp_path / "second")
    edit("constants.py", "\n", "\nUNUSED = 5\n")
    assert run() == (6, "cached")
    edit("constants.py", "1.0", "2.0")
    assert run() == (9, "compiled")
    edit("inner.py", "x + OFFSET", "x - OFFSET")
    assert run() == (-3, "compiled")
    edit("lanes.py", "fmul", "fadd")
    assert run() == (2, "compiled")
    assert run(tmp_path / "second") == (6, "cached")
    assert sorted(package.rglob("*")) == sources


def test_every_kernel_has_the_same_key_in_another_process():
    script = """
import sys, joblib, skl_sleep.datasets
from skl_sleep._core.compiling import _definition
for name in sorted(name for name in sys.modules if name.startswith("skl_sleep.")):
    for item in vars(sys.modules[name]).values():
        if hasattr(item, "py_func"):
            print(name, item.__name__, joblib.hash(repr(list(_definition(item, set())))))
"""
    lines = subprocess.check_output([sys.executable, "-c", script], cwd=PACKAGE.parent, text=True)
    assert len(lines.splitlines()) > 50
    for module, name, key in map(str.split, lines.splitlines()):
        definition = compiling._definition(getattr(import_module(module), name), set())
        assert compiling.joblib.hash(repr(list(definition))) == key, name


def test_signatures_are_kept_apart(cache):
    assert [run_afresh(x) for x in (2, 0.25, 2, 0.25)] == [False, False, True, True]


def test_an_upgrade_of_the_tools_compiles_again(cache, monkeypatch):
    run_afresh()
    monkeypatch.setattr(compiling, "_TOOLS", (*compiling._TOOLS, "newer"))
    assert not run_afresh()


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")
def test_the_default_is_the_users_cache_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    run_afresh()
    assert len(list(tmp_path.glob("skl_sleep/kernels/double-*"))) == 1
    assert numba.config.CACHE_DIR == ""


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]],
    ids=["emptied", "cut short", "one bit"],
)
def test_a_damaged_file_is_replaced(cache, damage):
    run_afresh()
    (file,) = cache.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [run_afresh(), run_afresh()] == [False, True]


def test_a_file_in_the_way_stops_nothing(cache):
    cache.parent.write_text("mine")
    assert [run_afresh(), run_afresh()] == [False, False]
    assert cache.parent.read_text() == "mine"


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS], ids=["full", "read-only"])
def test_a_cache_that_cannot_be_written_is_still_read(cache, monkeypatch, code):
    def refuse(path, *_):
        if code == errno.ENOSPC:
            open(path, "a").close()
        raise OSError(code, os.strerror(code))

    run_afresh(2)
    monkeypatch.setattr(Path, "write_bytes", refuse)
    monkeypatch.setattr(os, "utime", refuse)
    assert [run_afresh(x) for x in (2, 0.25, 0.25)] == [True, False, False]
    assert len(list(cache.iterdir())) == 1


def test_the_files_longest_unused_make_room(cache, monkeypatch):
    monkeypatch.setattr(compiling, "MAX_FILES", 2)
    run_afresh(2)
    run_afresh(0.25)
    for file in cache.iterdir():
        os.utime(file, (0, 0))
    assert [run_afresh(x) for x in (2, 1j, 2, 0.25)] == [True, False, True, False]
    assert len(list(cache.iterdir())) == 2
