"""One progress bar, shown only when work turns out to be long."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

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


def _in_notebook() -> bool:
    return "ipykernel" in type(sys.stderr).__module__


def _is_watched() -> bool:
    """Whether bars reach a terminal or a notebook. `OEDLIB_PROGRESS`, 0 or 1, overrules that."""
    if setting := os.environ.get("OEDLIB_PROGRESS"):
        return setting != "0"
    return _in_notebook() or bool(sys.stderr and sys.stderr.isatty())


class _NotebookLine:
    """One line of a cell's output, to be rewritten. What stderr gets is red, and never goes."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self._handle: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        shown = {"text/plain": text.strip()} if text.strip() else {}
        if self._handle:
            self._handle.update(shown, raw=True)
        elif shown:
            self._handle = display(shown, raw=True, display_id=True)

    def flush(self) -> None:
        """Each write is shown at once."""


def bar(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Wrap a loop."""
    if not label or not _wanted.get() or not _is_watched():
        return items
    place: dict[str, Any] = {"file": _NotebookLine(), "position": 0} if _in_notebook() else {}
    return tqdm(items, desc=label, total=total, delay=2, mininterval=0.5, leave=False, **place)


def say(text: str) -> None:
    """Print a line of news wherever a bar would show."""
    if _wanted.get() and _is_watched():
        tqdm.write(text, sys.stdout if _in_notebook() else sys.stderr)
