"""The decorator that compiles kernels, and the folder in which numba caches their machine code.

The cache is numba's own (``cache=True``). Only its folder is chosen here, for two reasons. By
default numba writes into the installed package, where its files outlast an uninstall and then hide
an editable install. And numba does not notice when a kernel's helper or constant changes in another
file, so the folder is named by a hash of all the files that define kernels.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, TypeVar

import numba
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOM = 2**20  # bytes that the cache must have free, which is more than any one kernel takes


def _cache_folder() -> Path | None:
    """Create and return the folder for this source's kernels, or None if it cannot be written."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    # This file matches too, so a change of the options below also gives a new folder.
    digest = hashlib.sha256(b"".join(source for source in sources if b"@kernel" in source))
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


def kernel(*fastmath: str, inline: bool = False) -> Callable[[Function], Function]:
    """Compile a serial function that releases the GIL, and cache its machine code.

    `fastmath` names the LLVM flags that the kernel needs, such as ``"reassoc"`` and
    ``"contract"``. There is no blanket switch, because NaN carries meaning. Division follows
    numpy, since Python's check for zero would keep loops from being vectorised.

    A kernel may use only those constants that are defined in a file with kernels, since an edit to
    any other file does not renew the cache.
    """
    compile_function = numba.njit(
        nogil=True,
        fastmath=set(fastmath),
        error_model="numpy",
        inline="always" if inline else "never",
        cache=_FOLDER is not None,
    )

    def decorate(function: Function) -> Function:
        # numba reads this setting when it decorates a function. It is put back at once, so that
        # the user's own functions are cached where they would be without this library.
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_FOLDER)
        try:
            return compile_function(function)
        finally:
            numba.config.CACHE_DIR = users_folder

    return decorate
