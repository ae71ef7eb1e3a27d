"""Run blocks of work on all cores, each with single-threaded BLAS.

Batched LAPACK calls and sparse products use one core however BLAS is set, so the blocks
are what is parallel. The thread count is BLAS's own, which `OMP_NUM_THREADS` controls.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, nullcontext
from functools import cache
from threading import RLock, current_thread
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS before the controller looks)
from threadpoolctl import ThreadpoolController

from . import memory
from .progress import bar

T = TypeVar("T")
_WORTH_SHARING = 3e5  # bytes of work, below which handing it to threads takes longer
_lock = RLock()
_granted: list[int] = []


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(size: int, process: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="oedlib")


def workers() -> int:
    """How many blocks run at once."""
    if _granted:
        return _granted[0]
    return min((lib.num_threads for lib in _blas().lib_controllers), default=1)


@contextmanager
def one_core() -> Iterator[None]:
    """Keep all work on this thread, in a process that is one of several."""
    with _blas().limit(limits=1):
        yield


@contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread. Between blocks too: its idle threads spin, and slow ours down."""
    if _in_worker():
        yield
        return
    with _lock:
        threads = workers()
        with nullcontext() if _granted else _blas().limit(limits=1):
            try:
                _granted.append(threads)
                yield
            finally:
                del _granted[-1:]


def _in_worker() -> bool:
    return current_thread().name.startswith("oedlib")


def each(work: Callable[[slice], T], total: int, item_bytes: float, label: str = "") -> list[T]:
    """Call `work` on consecutive slices of range(total); return the results in order.

    `item_bytes` is about the memory that one item needs, and sets the length of the slices.
    With a `label`, long work shows a progress bar.
    """
    threads = 1 if _in_worker() else workers()
    size = total * item_bytes
    pieces = int(size // memory.block()) + 1
    if size > _WORTH_SHARING:
        pieces += -pieces % threads  # so that every thread gets as many
    pieces = max(min(pieces, total), 1)
    slices = [slice(total * i // pieces, total * (i + 1) // pieces) for i in range(pieces)]
    if threads == 1 or pieces == 1:
        return [work(part) for part in bar(slices, label)]
    with single_blas():
        jobs = [_pool(threads, os.getpid()).submit(work, part) for part in slices]
        try:
            return [job.result() for job in bar(jobs, label)]
        finally:
            wait([job for job in jobs if not job.cancel()])
