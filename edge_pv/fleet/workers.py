"""Running jobs in local processes, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from edge_pv.errors import InputError

T = TypeVar("T")
K = TypeVar("K")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run_alone(job: Callable[..., T], arguments: tuple[Any, ...]) -> T:
    """On one BLAS thread: jobs share the cores, and give the same sums however many there are."""
    with threadpool_limits(1):
        return job(*arguments)


@dataclass(frozen=True)
class Workers:
    """`room` is how many jobs may be handed out at once; each carries its data."""

    executor: futures.Executor
    room: int

    def map(self, job: Callable[..., T], calls: list[tuple[Any, ...]]) -> Iterator[T]:
        """The results, in order."""
        return self.executor.map(_run_alone, [job] * len(calls), calls)

    def as_done(
        self, job: Callable[..., T], calls: Iterable[tuple[K, tuple[Any, ...]]]
    ) -> Iterator[tuple[K, "futures.Future[T]"]]:
        """Each call's key and its finished future, as they come."""
        waiting, running = iter(calls), dict[futures.Future[T], K]()
        while True:
            for key, arguments in islice(waiting, self.room - len(running)):
                try:
                    running[self.executor.submit(_run_alone, job, arguments)] = key
                except futures.BrokenExecutor:
                    raise InputError(
                        "a worker process was killed, perhaps for lack of memory; "
                        "run this again with fewer --jobs, and it goes on where it was"
                    ) from None
            if not running:
                return
            for done in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                yield running.pop(done), done


@contextmanager
def start_workers(count: int, scheduler: str | None = None) -> Iterator[Workers]:
    if scheduler:
        with _cluster(scheduler) as workers:
            yield workers
        return
    # Forking a process that has started BLAS or JAX threads can deadlock.
    spawn = multiprocessing.get_context("spawn")
    pool = futures.ProcessPoolExecutor(count, spawn) if count > 1 else futures.ThreadPoolExecutor(1)
    try:
        yield Workers(pool, max(count, 1))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    from distributed import Client

    try:
        client = Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler at {address} ({error}); check --scheduler") from None
    with client:
        threads = sum(client.nthreads().values())
        if not threads:
            raise InputError(
                f"the scheduler has no workers; start some with: dask worker {address}"
            )
        yield Workers(client.get_executor(pure=False), 2 * threads)
