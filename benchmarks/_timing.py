"""Timing and reporting, shared by the benchmarks."""

import time
from collections.abc import Callable
from typing import Any

from threadpoolctl import threadpool_limits


def best_time(job: Callable[[], Any], *, repeats: int = 5, threads: int = 1) -> tuple[float, Any]:
    """Run `job` once to warm it, and return its least time over `repeats` more, and its result."""
    with threadpool_limits(threads):
        result = job()
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            job()
            times.append(time.perf_counter() - start)
    return min(times), result


def report(job: str, peers: dict[str, float], ours: float, ours_on_two: float) -> None:
    """Print our time on one thread beside each peer's, and what a second thread gains."""
    print(job)
    for peer, seconds in peers.items():
        print(f"  {peer:<34}{seconds * 1e3:>11,.1f} ms  {seconds / ours:>7.1f} times ours")
    print(f"  {'skl_sleep':<34}{ours * 1e3:>11,.1f} ms")
    gain = ours / ours_on_two
    print(f"  {'skl_sleep, two threads':<34}{ours_on_two * 1e3:>11,.1f} ms  {gain:>7.2f} times one")
