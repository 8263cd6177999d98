"""Running jobs in local processes."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")


class Mapper(Protocol):
    def __call__(self, job: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> Iterator[T]: ...


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_alone(job: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    """On one BLAS thread: jobs share the cores, and give the same sums however many there are."""
    with threadpool_limits(1):
        return job(*arguments)


@contextmanager
def local_workers(count: int) -> Iterator[Mapper]:
    """Gives a map of a job over argument tuples, with the results in order."""
    if count <= 1:
        yield lambda job, calls: (run_alone(job, arguments) for arguments in calls)
        return
    # Forking a process that has started BLAS or JAX threads can deadlock.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))
    try:
        yield lambda job, calls: pool.map(run_alone, [job] * len(calls), calls)
    finally:
        pool.shutdown(cancel_futures=True)
