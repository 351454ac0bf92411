"""The cache of compiled kernels is never stale, stays out of the package and cannot stop a fit."""

import ast
import os
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

import pytest

import skl_sleep

pytestmark = pytest.mark.slow

PACKAGE = Path(skl_sleep.__file__).parent
TOY = {
    "__init__.py": "",
    "plain.py": "UNUSED = 1\n",
    "inner.py": """
from ._compute.compiling import kernel

OFFSET = 1.0

@kernel()
def inner(x):
    return x + OFFSET
""",
    "outer.py": """
from ._compute.compiling import kernel
from ._compute.lanes import first_lane, repeat
from .inner import inner

@kernel()
def outer(x):
    return first_lane(repeat(inner(x)) * repeat(3.0))
""",
}
RUN_TOY = "from skl_sleep.outer import outer; print(outer(1.0), len(outer.stats.cache_hits))"


@pytest.fixture
def package(tmp_path):
    """A package of two kernels, with the library's own decorator and lanes."""
    package = tmp_path / "site" / "skl_sleep"
    for name in "_compute/compiling.py", "_compute/lanes.py", "_utils/types.py":
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(PACKAGE / name, package / name)
    for name, source in TOY.items():
        (package / name).write_text(source)
    return package


def run(package, before="", after="", **variables):
    """Call the outer kernel in a new process. Return its value, and where its code came from."""
    environment = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    environment |= {name: str(value) for name, value in variables.items()}
    command = [sys.executable, "-B", "-W", "error", "-c", f"{before}\n{RUN_TOY}\n{after}"]
    value, hits = subprocess.check_output(command, cwd=package.parent, env=environment).split()
    return float(value), "cached" if int(hits) else "compiled"


def cached_in(folder):
    """List the functions that numba has cached anywhere under a folder."""
    return sorted(path.name.partition("-")[0] for path in folder.rglob("*.nbi"))


def test_an_edit_in_another_file_with_kernels_compiles_again(package, tmp_path):
    def after_edit(name, old, new):
        source = (package / name).read_text()
        assert old in source
        (package / name).write_text(source.replace(old, new))
        return run(package, NUMBA_CACHE_DIR=tmp_path / "cache")

    assert run(package, NUMBA_CACHE_DIR=tmp_path / "cache") == (6, "compiled")
    assert after_edit("plain.py", "1", "2") == (6, "cached")
    assert after_edit("inner.py", "1.0", "2.0") == (9, "compiled")
    assert after_edit("_compute/lanes.py", "fmul", "fadd") == (6, "compiled")
    assert after_edit("_compute/compiling.py", "nogil=True", "nogil=False") == (6, "compiled")


def files_behind(module, names):
    """Yield the library's files that the values of these globals of a module come from."""
    yield Path(module.__file__)
    for node in ast.parse(Path(module.__file__).read_text(encoding="utf-8")).body:
        if isinstance(node, ast.ImportFrom) and node.level:
            origin = resolve_name("." * node.level + (node.module or ""), module.__package__)
            for alias in node.names:
                if (name := alias.asname or alias.name) not in names:
                    continue
                if isinstance(value := getattr(module, name), ModuleType):
                    yield from files_behind(value, names)
                else:
                    yield from files_behind(import_module(origin), {alias.name})
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            mentioned = [name for name in ast.walk(node) if isinstance(name, ast.Name)]
            assigned = {name.id for name in mentioned if isinstance(name.ctx, ast.Store)}
            if assigned & names:
                yield from files_behind(module, {name.id for name in mentioned} - assigned)


def test_kernels_use_nothing_from_a_file_that_the_hash_leaves_out():
    sources = {path: path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py")}
    hashed = {path for path, source in sources.items() if "@kernel" in source}
    hashed.add(PACKAGE / "_compute" / "lanes.py")
    assert all(path in hashed for path, source in sources.items() if "@helper" in source)
    assert len(hashed) > 10
    for path in hashed:
        module = import_module(".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts))
        names = {
            getattr(node, "id", None) or getattr(node, "attr", None)
            for function in ast.parse(sources[path]).body
            if any(
                ast.unparse(decorator).startswith(("kernel", "helper"))
                for decorator in getattr(function, "decorator_list", ())
            )
            for part in (*function.body, *function.args.defaults)
            for node in ast.walk(part)
        }
        assert set(files_behind(module, names)) <= hashed, path


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")
def test_kernels_go_to_the_users_cache_folder_and_other_code_stays_where_it_was(package, tmp_path):
    (package.parent / "own.py").write_text("import numba\nown = numba.njit(cache=True)(lambda: 1)")
    run(package, after="from own import own; own()", XDG_CACHE_HOME=tmp_path / "cache")
    assert cached_in(tmp_path / "cache" / "skl_sleep") == ["inner.inner", "outer.outer"]
    assert cached_in(package) == []
    assert cached_in(package.parent / "__pycache__") == ["own.lambda"]


def test_a_cache_that_cannot_be_created_stops_nothing(package, tmp_path):
    (tmp_path / "cache").write_text("a file in the way")
    assert run(package, NUMBA_CACHE_DIR=tmp_path / "cache") == (6, "compiled")
    assert cached_in(tmp_path) == []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of files")
def test_a_cache_without_room_stops_nothing(package, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))"
    assert run(package, before=limit, NUMBA_CACHE_DIR=tmp_path / "cache") == (6, "compiled")
    assert cached_in(tmp_path) == []


def test_the_command_calls_every_kernel():
    """A kernel that only other kernels call is compiled into them, and has no entry of its own."""
    count = """
import gc, numba
from skl_sleep.report._command import main
main(["compile"])
kernels = [x for x in gc.get_objects() if isinstance(x, numba.core.dispatcher.Dispatcher)]
print(*(k.__name__ for k in kernels if k.__module__.startswith("skl_sleep") and not k.signatures))
"""
    *_, uncalled = subprocess.check_output([sys.executable, "-c", count], text=True).splitlines()
    assert set(uncalled.split()) <= {"solve_in_place", "_add_step"}


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_is_told_once_and_only_while_compiling(package, tmp_path, capfd, is_terminal):
    pretend = f"import sys; sys.stderr.isatty = lambda: {is_terminal}"
    for n_notices in is_terminal, 0:
        run(
            package, pretend, "import gc; assert gc.isenabled()", NUMBA_CACHE_DIR=tmp_path / "cache"
        )
        assert capfd.readouterr().err.count("compiling") == n_notices
