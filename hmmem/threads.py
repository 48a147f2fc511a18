"""Run independent jobs on threads. The compiled loops release the GIL, and results keep their order."""

import contextlib
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from hmmem.model.component import checked_count

Job = TypeVar("Job")
Result = TypeVar("Result")
_local = threading.local()


def thread_count(threads: int | None) -> int:
    """The number asked for or, by default, one for each core that this process may use."""
    if threads is not None:
        return checked_count("threads", threads)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_all(function: Callable[[Job], Result], jobs: Sequence[Job], threads: int | None) -> list[Result]:
    """`[function(job) for job in jobs]`. Jobs started from inside a job stay on its thread."""
    count = min(thread_count(threads), len(jobs))
    if count <= 1 or getattr(_local, "inside", False):
        return [function(job) for job in jobs]
    return list(_pool(count, os.getpid()).map(function, jobs))


@cache
def _pool(count: int, process: int) -> ThreadPoolExecutor:
    """One pool for each size, and for each process, since threads do not survive a fork."""
    cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    return ThreadPoolExecutor(count, "hmmem", _settle, (cores if len(cores) == count else [],))


def _settle(free_cores: list[int]) -> None:
    """In a pool that uses every core, each thread takes its own.

    Threads that wake each other through the GIL are otherwise often left to share one core.
    """
    _local.inside = True
    if free_cores:
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, {free_cores.pop()})
