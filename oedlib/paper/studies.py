"""Run Monte Carlo repeats on all cores or on a Dask cluster, and resume them."""

import copy
import functools
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from joblib import Memory, Parallel, cpu_count, delayed, parallel_config
from numpy.typing import ArrayLike

from ..support import checks as check
from ..support.checks import Array
from ..support.files import PathLike, as_path
from ..support.optional import needing
from ..support.progress import bar
from ..support.threads import one_core
from .fingerprint import fingerprint

Task = Callable[..., ArrayLike]


@functools.lru_cache(32)
def _place_of(definition: uuid.UUID) -> list[Callable[..., Any]]:
    """Where this process keeps the first copy that it got of a cached function."""
    return []


def cached(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `functools.cache`, for a notebook's function that a task calls in other processes.

    Args:
        function: One whose result depends on its hashable, positional arguments alone.

    Returns:
        The function with a cache. Each process keeps its own, from one repeat to the next.
    """
    definition = uuid.uuid4()

    @functools.wraps(function)
    def remembering(*arguments: object) -> Any:
        if not (place := _place_of(definition)):
            place.append(functools.cache(function))
        return place[0](*arguments)

    return remembering


def _repeat(key: str, seed: int, index: int, task: Task, parameters: dict[str, object]) -> Array:
    """One repeat. The `key` stands for the task and its parameters in a cache."""
    own = copy.deepcopy(parameters)  # so that no repeat sees what another did to them
    with one_core():  # also what makes the sums, and so the results, the same anywhere
        return np.asarray(task(np.random.default_rng([seed, index]), **own), float)


@contextmanager
def _machines(workers: int, scheduler: str | None) -> Iterator[None]:
    if not scheduler:
        with parallel_config(n_jobs=workers):
            yield
        return
    with needing("dask"):
        from distributed import Client

    with Client(scheduler, timeout=15), parallel_config("dask", n_jobs=-1):
        yield


def repeat(
    task: Task,
    repeats: int,
    /,
    *,
    seed: int = 0,
    workers: int | None = None,
    cache: PathLike | None = None,
    scheduler: str | None = None,
    order: Callable[[np.random.Generator], float] | None = None,
    **parameters: object,
) -> Array:
    """Call `task(rng, **parameters)` many times, where repeat i has `default_rng([seed, i])`.

    Args:
        task: A function that returns numbers of the same shape each time. It may be a notebook's.
        repeats: How many.
        seed: With the parameters, all that the result depends on.
        workers: Processes; by default one a core. Each uses one BLAS thread.
        cache: A folder of your own where finished repeats are kept, so that a rerun resumes. They
            are used until the task, the code or values that it names, or oedlib's version change.
        scheduler: The address of a Dask scheduler, to run there.
        order: A key, from a repeat's generator, that runs similar repeats one after another.

    Returns:
        The results, stacked along a first axis.
    """
    indices = list(range(check.count("repeats", repeats)))
    seed = check.count("seed", seed, 0)
    processes = cpu_count() if workers is None else check.count("workers", workers)
    if order:
        indices.sort(key=lambda index: order(np.random.default_rng([seed, index])))
    memory = Memory(as_path(cache) if cache else None, verbose=0)
    kept = memory.cache(_repeat, ignore=["task", "parameters"])
    key = fingerprint([task, parameters]) if cache else ""
    jobs = (delayed(kept)(key, seed, index, task, parameters) for index in indices)
    with _machines(min(processes, len(indices)), scheduler):
        results = Parallel(return_as="list" if scheduler else "generator")(jobs)
        done = list(bar(results, getattr(task, "__name__", "repeats"), total=len(indices)))
    return np.array(done)[np.argsort(indices)]
