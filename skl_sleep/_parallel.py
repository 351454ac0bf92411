"""Spreading work over joblib, with progress bars."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Integral
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads the BLAS that kernels call, so that it can be limited)
from joblib import Parallel, cpu_count, delayed
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limit = ExitStack()
_n_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep matrix products on one thread, so that `n_jobs` alone decides the parallelism.

    The limit is global to the process, so nested and concurrent uses share one.
    """
    global _n_holders
    with _lock:
        if _n_holders == 0:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _n_holders += 1
    try:
        yield
    finally:
        with _lock:
            _n_holders -= 1
            if _n_holders == 0:
                _limit.close()


def count_threads(n_jobs: int | None) -> int:
    """Read `n_jobs` as scikit-learn does: None is one thread, and -1 is one per core."""
    if n_jobs is None:
        return 1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of threads, or -1 for all; got {n_jobs!r}.")
    return n_jobs if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs)


def progress(description: str, total: int | None, verbose: int) -> tqdm:
    """Make a progress bar that shows only under `verbose`."""
    return tqdm(desc=description, total=total, disable=not verbose)


def imap_tasks(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    portable: bool = False,
    verbose: int = 0,
    description: str = "",
) -> Iterator[Result]:
    """Yield ``task(item)`` for each item, in order.

    Tasks return their results and never write into shared arrays. They run on threads; a
    `portable` task (work on a whole night or a whole fit, which pickles) follows the user's
    joblib backend instead, so that processes or Dask can carry it.
    """
    with one_blas_thread(), ExitStack() as stack:
        results: Iterator[Result]
        if portable and len(items) > 1:
            parallel = Parallel(n_jobs=n_jobs, return_as="generator", prefer="threads")
            results = parallel(delayed(task)(item) for item in items)
        elif (n_threads := min(len(items), count_threads(n_jobs))) > 1:
            # joblib looks for results every 10 ms, which is longer than most inner loops take.
            pool = ThreadPoolExecutor(n_threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            results = pool.map(task, items)
        else:
            results = map(task, items)
        if verbose:
            results = iter(stack.enter_context(tqdm(results, description, len(items))))
        yield from results


def map_tasks(
    task: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    portable: bool = False,
    verbose: int = 0,
    description: str = "",
) -> list[Result]:
    """Collect the results of :func:`imap_tasks`."""
    return list(
        imap_tasks(
            task, items, n_jobs=n_jobs, portable=portable, verbose=verbose, description=description
        )
    )


def blocks(n: int, size: int) -> list[slice]:
    """Cut ``range(n)`` into slices. Their size must not follow `n_jobs`, or sums would too."""
    return [slice(start, min(start + size, n)) for start in range(0, n, size)]
