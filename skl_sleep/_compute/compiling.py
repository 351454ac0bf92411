"""How kernels are compiled, and where their machine code is kept between runs.

numba's own cache does not serve. It writes into the installed package, where its files outlast an
uninstall. It misses edits to whatever a kernel takes from another file. It raises on a full disk
or a damaged file.

Ours needs some of numba's internals, and touches them only where a failure is caught. If they
change, kernels still work, and are compiled in each run.
"""

import os
import pickle
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast
from uuid import uuid4

import joblib
import numba
import numpy as np
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

MAX_FILES = 1000  # one per kernel and signature: room for several releases and processors

# What decides a kernel's machine code, apart from its own definition.
_TOOLS = (
    sys.version,
    numba.__version__,
    np.__version__,
    repr((numba.config.OPT, numba.config.BOUNDSCHECK)),
    [(files(__package__) / name).read_bytes() for name in ("compiling.py", "lanes.py")],
)


def kernel(*fastmath: str, inline: bool = False) -> Callable[[Function], Function]:
    """Compile a serial function that releases the GIL, and cache its machine code.

    `fastmath` names the LLVM flags that the kernel needs, such as ``"reassoc"`` and
    ``"contract"``. There is no blanket switch, because NaN carries meaning. Division follows
    numpy, since Python's check for zero would keep loops from being vectorised.
    """
    options = {
        "nogil": True,
        "fastmath": set(fastmath),
        "error_model": "numpy",
        "inline": "always" if inline else "never",
    }

    def compile_kernel(function: Function) -> Function:
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = _Cache(dispatcher)
        return cast(Function, dispatcher)

    return compile_kernel


class _Cache:
    """Keeps each signature of a kernel in a file that is named by a hash of all it depends on.

    There is no index, so processes and checkouts can share the folder. Any failure to load or
    save only means that the kernel is compiled again.
    """

    cache_path = None  # read by the dispatcher's `stats`

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def flush(self) -> None:
        """Keep the files when numba recompiles, since a stale one is never looked up."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            context.refresh()
            path = self._path(signature, context.codegen())
            # zlib's checksum keeps damaged machine code from being run.
            parts = pickle.loads(zlib.decompress(path.read_bytes()))
            with suppress(OSError):
                os.utime(path)
            return numba.core.compiler.CompileResult._rebuild(context, *parts)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if compiled.library.has_dynamic_globals:  # addresses that hold only in this process
                return
            path = self._path(signature, compiled.codegen)
            _write(path, zlib.compress(numba.core.serialize.dumps(compiled._reduce())))
            for unused in sorted(path.parent.iterdir(), key=os.path.getmtime)[:-MAX_FILES]:
                unused.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path:
        arguments = [(str(argument), getattr(argument, "fields", ())) for argument in signature]
        definition = list(_definition(self._dispatcher, set()))
        key = joblib.hash(repr((_TOOLS, codegen.magic_tuple(), arguments, definition)))
        chosen = numba.config.CACHE_DIR
        root = Path(chosen, "skl_sleep") if chosen else user_cache_path("skl_sleep")
        return root / "kernels" / f"{self._dispatcher.__name__}-{key}"


def _definition(item: Any, seen: set[int]) -> Iterator[object]:
    """Yield a kernel's options and bytecode, and those of the functions and constants it uses.

    They are read from memory, because the files may have changed since they were imported.
    """
    function = getattr(item, "py_func", item)
    if not isinstance(function, FunctionType):
        yield item.__name__ if isinstance(item, ModuleType) else joblib.hash(item)
        return
    yield function.__module__, function.__qualname__
    if id(function) in seen:
        return
    seen.add(id(function))
    yield joblib.hash((getattr(item, "targetoptions", None), function.__defaults__))
    for code in _with_nested(function.__code__):
        constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
        yield code.co_code, code.co_names, code.co_varnames, constants
        for value in _named_values(code.co_names, function.__globals__):
            yield from _definition(value, seen)
    for cell in function.__closure__ or ():
        yield from _definition(cell.cell_contents, seen)


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _named_values(names: tuple[str, ...], namespace: dict[str, Any]) -> Iterator[object]:
    """Yield the globals with these names, and such attributes of our own modules among them."""
    for value in (namespace[name] for name in names if name in namespace):
        yield value
        if isinstance(value, ModuleType) and value.__name__.startswith("skl_sleep."):
            yield from (vars(value)[name] for name in names if name in vars(value))


def _write(path: Path, content: bytes) -> None:
    """Write a file so that no other process can see a part of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(uuid4().hex)
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
