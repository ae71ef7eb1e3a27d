"""One progress bar, shown only when work turns out to be long."""

import os
from collections.abc import Iterable
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")


def bar(items: Iterable[T], label: str, show: bool = True, total: int | None = None) -> Iterable[T]:
    """Wrap a loop. `OEDLIB_PROGRESS=0` silences every bar."""
    if not show or os.environ.get("OEDLIB_PROGRESS") == "0":
        return items
    return tqdm(items, desc=label, total=total, delay=2, mininterval=0.5, leave=False)
