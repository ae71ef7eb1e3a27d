"""One progress bar, shown only when work turns out to be long."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")
_wanted = ContextVar("progress", default=True)


@contextmanager
def showing(wanted: bool) -> Iterator[None]:
    """Allow or silence the bars of everything inside."""
    token = _wanted.set(wanted and _wanted.get())
    try:
        yield
    finally:
        _wanted.reset(token)


def bar(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Wrap a loop. `OEDLIB_PROGRESS=0` silences every bar."""
    if not label or not _wanted.get() or os.environ.get("OEDLIB_PROGRESS") == "0":
        return items
    return tqdm(items, desc=label, total=total, delay=2, mininterval=0.5, leave=False)
