"""The memory budget: how large a block of work may be, and which problems are refused."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from . import checks as check

FLOAT = 8  # bytes in a number
BLOCK = 4e6  # bytes in the main array of a block of work: small enough to stay near the cache
_GIGABYTE = 1e9
_BLOCKS_IN_BUDGET = 200  # at least, so that the work arrays of all threads are a small part of it
_SMALL = 1e7  # bytes that always fit, and are not worth asking the system about
_chosen: list[float] = []


@contextmanager
def memory_budget(gigabytes: float) -> Iterator[None]:
    """Keep the work inside this `with` block under a budget, or refuse it up front.

    Outside such a block the budget is `OEDLIB_MEMORY_GB`, or else the memory available.

    Args:
        gigabytes: The budget, in units of 10^9 bytes.

    Returns:
        A context manager.

    Raises:
        MemoryError: From a call inside the block that would need more.

    Example:
        >>> import oedlib as oed
        >>> grid = oed.Grid(16)
        >>> scanner = oed.ParallelBeam(grid, detectors=9, angles=range(0, 180, 15))
        >>> prior = oed.SquaredExponential(grid, length=0.2)
        >>> with oed.memory_budget(1):
        ...     len(oed.plan(scanner, prior, 2))
        2
    """
    _chosen.append(check.positive("gigabytes", gigabytes) * _GIGABYTE)
    try:
        yield
    finally:
        _chosen.pop()


def _explicit() -> float | None:
    if _chosen:
        return _chosen[-1]
    setting = os.environ.get("OEDLIB_MEMORY_GB")
    try:
        return check.positive("it", float(setting)) * _GIGABYTE if setting else None
    except ValueError:
        raise ValueError(f"OEDLIB_MEMORY_GB is {setting!r}; set a positive number.") from None


def _address_space() -> Iterator[float]:
    """What `ulimit -v` leaves, where the system has such a limit."""
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        limit, _ = process.rlimit(psutil.RLIMIT_AS)
        if limit != psutil.RLIM_INFINITY:
            yield limit - process.memory_info().vms


def budget() -> float:
    """Bytes that one call may use."""
    if explicit := _explicit():
        return explicit
    available = float(psutil.virtual_memory().available)
    # A container or a batch job sees the host's memory but is killed at its own limit.
    return max(min([available, *cgroup_limits(), *_address_space()]), 0)


def _in_use(group: Path, usage: str) -> float:
    """What a control group uses, without the cache of files, which gives way."""
    used = 0.0
    with suppress(OSError, ValueError):
        used = float((group / usage).read_text())
        stats = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        for name in "active_file", "inactive_file":
            used -= float(stats.get(f"total_{name}", stats.get(name, 0)))
    return max(used, 0)


def cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")
) -> Iterator[float]:
    """What is left under the limit of this process's control group, and of each above it."""
    groups = ["/"]
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups.append(group)
    for own in (Path(group.lstrip("/")) for group in groups):
        for level in own, *own.parents:
            for folder, limit, usage in (
                (mount / level, "memory.max", "memory.current"),
                (mount / "memory" / level, "memory.limit_in_bytes", "memory.usage_in_bytes"),
            ):
                with suppress(OSError, ValueError):  # no such version, or "max"
                    yield float((folder / limit).read_text()) - _in_use(folder, usage)


def block() -> int:
    """`BLOCK`, or less under a tight budget."""
    budget = _explicit()
    return int(BLOCK if budget is None else min(BLOCK, budget / _BLOCKS_IN_BUDGET))


def of(numbers: float, copies: float = 1) -> float:
    """The bytes of some arrays of so many numbers each."""
    return FLOAT * numbers * copies


def require(size: float, task: str, remedy: str) -> None:
    """Refuse `task` if `size` bytes do not fit."""
    if (size > _SMALL or _explicit()) and size > (limit := budget()):
        more = "raise OEDLIB_MEMORY_GB" if _explicit() else "give the job more memory"
        raise MemoryError(
            f"{task} needs about {size / _GIGABYTE:.3g} GB of memory, but the budget is "
            f"{limit / _GIGABYTE:.3g} GB; {remedy}, or {more}."
        )
