"""Run Monte Carlo repeats on all cores or on a Dask cluster, and resume them."""

import hashlib
import inspect
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import scipy
from joblib import Parallel, cpu_count, delayed
from numpy.typing import ArrayLike

from ..support import checks as check
from ..support.checks import Array
from ..support.files import PathLike, atomic
from ..support.progress import bar
from ..support.threads import one_core

Task = Callable[..., ArrayLike]


@cache
def library_code() -> str:
    """A name that changes with the library's source, and with NumPy and SciPy."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    code = hashlib.sha256(b"".join(file.read_bytes() for file in sources))
    return f"{code.hexdigest()} {np.__version__} {scipy.__version__}"


def _fingerprint(task: Task, seed: int, parameters: dict[str, object]) -> str:
    """A name that changes with the task's file, the library, the seed and the parameters."""
    try:
        source = Path(inspect.getsourcefile(task) or "").read_text(encoding="utf-8")
        described = [library_code(), source, task.__qualname__, seed, parameters]
        if task.__closure__ or "<" in task.__qualname__:
            raise TypeError
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:24]
    except (OSError, TypeError):
        raise ValueError(
            "cache needs a task defined at the top of a module, and parameters that are numbers, "
            "text or lists; move the task to a file, or pass cache=None."
        ) from None


def _repeat(
    task: Task, seed: int, index: int, parameters: dict[str, object], code: str
) -> tuple[int, Array]:
    if code != library_code():
        raise RuntimeError("A worker has another oedlib, NumPy or SciPy; install the same ones.")
    with one_core():  # also what makes the sums, and so the results, the same anywhere
        return index, np.asarray(task(np.random.default_rng([seed, index]), **parameters), float)


def _on_cluster(address: str, jobs: Sequence[tuple[object, ...]]) -> Iterator[tuple[int, Array]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ImportError("scheduler needs Dask; install oedlib[dask].") from None
    with Client(address, timeout=15, set_as_default=False) as client:
        futures = [client.submit(_repeat, *job, pure=False) for job in jobs]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()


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
    """Stack the arrays `task(rng, **parameters)`, where repeat i has `default_rng([seed, i])`.

    Args:
        task: A function that returns numbers of the same shape each time.
        repeats: How many.
        seed: With the parameters, all that the result depends on.
        workers: Processes; by default one a core. Each uses one BLAS thread.
        cache: A folder where finished repeats are kept, so that a rerun resumes.
        scheduler: The address of a Dask scheduler, to run there.
        order: A key, from a repeat's generator, that runs similar repeats one after another.
    """
    total = check.count("repeats", repeats)
    seed = check.count("seed", seed, 0)
    processes = cpu_count() if workers is None else check.count("workers", workers)
    done: dict[int, Array] = {}
    folder = Path(cache, _fingerprint(task, seed, parameters)) if cache else None
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        for i in range(total):
            with suppress(OSError, ValueError, EOFError):
                done[i] = np.load(folder / f"{i}.npy", allow_pickle=False)
    left = [i for i in range(total) if i not in done]
    if order:
        left.sort(key=lambda i: order(np.random.default_rng([seed, i])))
    jobs = [(task, seed, i, parameters, library_code()) for i in left]
    if scheduler:
        results = _on_cluster(scheduler, jobs)
    else:
        pool = Parallel(max(min(processes, len(jobs)), 1), return_as="generator_unordered")
        results = pool(delayed(_repeat)(*job) for job in jobs)
    for i, result in bar(results, getattr(task, "__name__", "repeats"), total=len(jobs)):
        done[i] = result
        if folder:
            with atomic(folder / f"{i}.npy") as stream:
                np.save(stream, result)
    return np.array([done[i] for i in range(total)])
