"""The decorators that compile kernels, and the folder in which numba caches their machine code.

The cache is numba's own (``cache=True``). Only its folder is chosen here, for two reasons. By
default numba writes into the installed package, where its files outlast an uninstall and then hide
an editable install. And numba does not notice when a kernel's helper or constant changes in another
file, so the folder is named by a hash of all the files that define kernels.
"""

import gc
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOM = 2**20  # bytes that the cache must have free, which is more than any one kernel takes
_NOTICE = "skl_sleep is compiling its kernels, for up to half a minute. Later runs will reuse them."


def _cache_folder() -> Path | None:
    """Create and return the folder for this source's kernels, or None if it cannot be written."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    # This file matches too, so a change of the options below also gives a new folder.
    compiled = (p for p in paths if p.name == "lanes.py" or b"@kernel" in p.read_bytes())
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in compiled))
    chosen = numba.config.CACHE_DIR
    root = Path(chosen, "skl_sleep") if chosen else user_cache_path("skl_sleep")
    folder = root / "compiled" / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_ROOM))
    except OSError:
        return None
    return folder


_FOLDER = _cache_folder()


def kernel(*fastmath: str, allocates: bool = False) -> Callable[[Function], Function]:
    """Compile a serial function that releases the GIL, and cache its machine code.

    `fastmath` names the LLVM flags that the kernel needs, such as ``"reassoc"`` and
    ``"contract"``. There is no blanket switch, because NaN carries meaning.

    The caller passes the room that a kernel needs, because one that `allocates` takes far longer
    to compile. A kernel may use only those constants that are defined in a file with kernels,
    since an edit to any other file does not renew the cache.
    """
    options = _options(fastmath, allocates=allocates)
    compile_function = numba.njit(nogil=True, cache=_FOLDER is not None, **options)

    def decorate(function: Function) -> Function:
        # numba reads this setting when it decorates a function. It is put back at once, so that
        # the user's own functions are cached where they would be without this library.
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_FOLDER)
        try:
            return compile_function(function)
        finally:
            numba.config.CACHE_DIR = users_folder

    return decorate


def helper(*fastmath: str) -> Callable[[Function], Function]:
    """Let kernels call a function. It compiles sooner than a kernel, as it has no wrapper."""
    return register_jitable(**_options(fastmath))


def _options(fastmath: tuple[str, ...], *, allocates: bool = False) -> dict[str, Any]:
    return {
        "fastmath": set(fastmath),
        "error_model": "numpy",  # Python's check for division by zero would stop vectorising
        "_nrt": allocates,  # numba's runtime, which counts the references to each array
        "no_cfunc_wrapper": True,
    }


class _WhileCompiling(event.Listener):
    """Tells a user at a terminal, once, why nothing seems to happen, and shortens the wait.

    Python's garbage collector is paused for each kernel. It would otherwise take a tenth of the
    time, in searching all the loaded libraries again and again.
    """

    has_told = False
    paused_for: object = None

    def on_start(self, compiling: event.Event) -> None:
        """Act when numba finds one of our kernels missing from its cache."""
        function = compiling.data["dispatcher"].py_func
        if not str(function.__module__).startswith("skl_sleep."):
            return
        if not self.has_told and sys.stderr and sys.stderr.isatty():
            self.has_told = True
            print(_NOTICE, file=sys.stderr)
        if gc.isenabled():
            self.paused_for = compiling.data
            gc.disable()

    def on_end(self, compiling: event.Event) -> None:
        """Resume the collector, whether the kernel compiled or not."""
        if compiling.data is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _WhileCompiling())
