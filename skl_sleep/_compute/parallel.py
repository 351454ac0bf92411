"""Spreading work over threads or a joblib backend, with progress bars.

Only the outermost parallel loop is spread. Inside a worker, be it of a grid search or of our own,
everything runs on that worker's thread, so nested uses of `n_jobs` never multiply.
"""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache, lru_cache, partial
from numbers import Integral
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads the BLAS that kernels call, so that it can be limited)
from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config, set_config
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_AHEAD = 16  # per thread: it bounds the results that wait for a slow reader

_worker = threading.local()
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
    """Read `n_jobs`: None is one thread, and -1 one per core. A worker has one."""
    if n_jobs is None:
        return 1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a number of threads, or -1 for all; got {n_jobs!r}.")
    if _in_worker():
        return 1
    return n_jobs if n_jobs > 0 else max(1, cpu_count() + 1 + n_jobs)


def progress(description: str, total: int | None, verbose: int) -> tqdm:
    """Make a progress bar that shows only under `verbose`."""
    return tqdm(desc=description, total=total, disable=not verbose)


def with_progress(items: Iterable[Item], description: str, verbose: int) -> Iterable[Item]:
    """Count the items of a loop that may end early, under `verbose`. A hidden bar costs time."""
    return tqdm(iter(items), description) if verbose else items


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
    n_threads = count_threads(n_jobs)
    results = None
    if portable and len(items) > 1 and not _in_worker():
        backend, configured = get_active_backend(prefer="threads")
        if getattr(backend, "uses_threads", False):
            n_threads = backend.effective_n_jobs(n_jobs or configured)
        else:
            results = _on_backend(task, items, n_jobs)
    if results is None:
        results = _on_threads(task, items, n_threads if len(items) > 1 else 1)
    with one_blas_thread(), closing(results):
        if verbose:
            with tqdm(results, description, len(items)) as bar:
                yield from bar
        else:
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


def _in_worker() -> bool:
    """Tell whether this thread is a worker of ours, of joblib's or of Dask's."""
    if hasattr(_worker, "stopped") or get_active_backend()[0].nesting_level:
        return True
    with suppress(KeyError, AttributeError, ValueError):  # Dask is not loaded, or we are no task
        return sys.modules["distributed"].get_worker() is not None
    return False


def _on_threads(
    task: Callable[[Item], Result], items: Sequence[Item], n_threads: int
) -> Generator[Result, None, None]:
    """Run tasks on a pool of our own: joblib's looks for results only every 10 ms."""
    if n_threads < 2:
        stopped = getattr(_worker, "stopped", None)
        for item in items:
            if stopped is not None and stopped.is_set():
                raise CancelledError  # ends a whole fit in a worker after Ctrl-C or an error
            yield task(item)
        return
    stopped, config = threading.Event(), get_config()

    def work(item: Item) -> Result:
        _worker.stopped = stopped
        set_config(**config)
        return task(item)

    pool = _pool(n_threads, os.getpid())
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > _TASKS_AHEAD * n_threads:
                yield pending[0].result()
                pending.popleft()
        while pending:
            yield pending[0].result()
            pending.popleft()
    finally:
        stopped.set()
        wait([future for future in pending if not future.cancel()])


@lru_cache(maxsize=2)
def _pool(n_threads: int, process: int) -> ThreadPoolExecutor:
    """Keep threads between calls, as new ones are slow to spread over the cores.

    A forked `process` inherits no threads, and so needs a pool of its own.
    """
    # Other libraries' loops stay serial on these threads too.
    return ThreadPoolExecutor(n_threads, initializer=partial(parallel_config, "sequential"))


def _on_backend(
    task: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> Generator[Result, None, None]:
    # Each item is bound to its task: joblib would hand a large argument to one Dask worker, and
    # it would be lost with that worker.
    jobs = (delayed(_run)(partial(task, item), get_config()) for item in items)
    return_as = "generator" if get_active_backend()[0].supports_return_generator else "list"
    yield from Parallel(n_jobs=n_jobs, return_as=return_as)(jobs)


def _run(job: Callable[[], Result], config: dict[str, Any]) -> Result:
    with one_blas_thread(), config_context(**config):
        return job()
