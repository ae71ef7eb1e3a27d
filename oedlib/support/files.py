"""Open users' files with clear errors, and write files atomically."""

import os
import shutil
import stat
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, NamedTuple, TypeAlias

from .limits import TooLarge
from .measurements import holds_measurements

PathLike: TypeAlias = str | os.PathLike[str]
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_MOST_LINKS = 8  # that are followed, in case they form a loop

_watches: ContextVar[tuple["Watch", ...]] = ContextVar("watches", default=())


class FileProblem(ValueError):
    """A fault in a file that is already put into words for the user."""


def as_path(path: PathLike) -> Path:
    """A path with its home folder filled in. Any other name that starts with ~ stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111  (`Path.expanduser` fails on those)


def is_same(one: PathLike, other: PathLike) -> bool:
    """Whether two paths name one file, by any spelling or link."""
    first, second = (as_path(path) for path in (one, other))
    if first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def refuse_overwriting(name: str, output: PathLike, inputs: Iterable[PathLike]) -> None:
    """Refuse an output that is one of some inputs."""
    if any(is_same(output, file) for file in inputs):
        raise FileProblem(f"{name} would overwrite {output}, which is in use; name another file.")


class Watch(NamedTuple):
    """The files that are to be written, by the names of their options, and those read so far."""

    outputs: Mapping[str, PathLike]
    read: set[Path]


@contextmanager
def watching(outputs: Mapping[str, PathLike]) -> Iterator[set[Path]]:
    """Collect the files that are read inside the block, and stop at one that is an output."""
    watch = Watch(outputs, set())
    token = _watches.set((*_watches.get(), watch))
    try:
        yield watch.read
    finally:
        _watches.reset(token)


def noted(path: PathLike) -> Path:
    """The path of a file that is about to be read. Every reader passes its files through here."""
    file = Path(path)
    for watch in _watches.get():
        watch.read.add(file.absolute())
        for name, output in watch.outputs.items():
            refuse_overwriting(name, output, [file])
    return file


def existing(path: PathLike, limit: float = float("inf")) -> Path:
    """The path of a non-empty file of at most `limit` bytes."""
    file = as_path(path)
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder; pass a file.")
    if not file.exists():
        raise FileNotFoundError(f"{file} does not exist; check the path.")
    size = file.stat().st_size
    if not size:
        raise ValueError(f"{file} is empty; pass a file with data in it.")
    within_limit(file, size, limit)
    return noted(file)


def within_limit(file: Path, size: float, limit: float) -> None:
    """Refuse to load `size` bytes from a file."""
    if size > limit:
        raise FileProblem(
            f"{file} is too large: it would load {size / 1e6:.4g} MB, past the size limit of "
            f"{limit / 1e6:.4g} MB; pass a smaller file."
        )


def _may(path: Path, mode: int) -> bool:
    return os.access(path, mode, effective_ids=os.access in os.supports_effective_ids)


def _is_stream(file: Path) -> bool:
    """Whether a path is a pipe or a device, or leads to an open file as /dev/stdout does."""
    link = file.absolute()
    for _ in range(_MOST_LINKS):
        if link.parent.resolve().name == "fd" or not link.is_symlink():
            break
        link = link.parent / link.readlink()
    folder = link.parent.resolve()
    is_open_file = folder.name == "fd" and folder.parts[1] in ("dev", "proc")
    return is_open_file or (file.exists() and not file.is_file())


def writable(path: PathLike, *, is_checked: bool = False) -> Path:
    """The path of a file that can be created, checked before the work that fills it.

    It must hold no measurements, unless it `is_checked` already that none would be lost.
    """
    file = as_path(path)
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder; name a file inside it.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"The folder of {file} does not exist; create it first.")
    if _is_stream(file):
        return file
    # The administrator may write to anything, so the file's own mode is asked too.
    if file.exists() and not (file.stat().st_mode & _WRITE_BITS and _may(file, os.W_OK)):
        raise PermissionError(f"{file} is write-protected; name another file, or unprotect it.")
    if not _may(file.resolve().parent, os.W_OK | os.X_OK):
        raise PermissionError(f"The folder of {file} cannot be written to; name another one.")
    if not is_checked and holds_measurements(file):
        raise FileProblem(
            f"{file} may hold measurements, and writing would overwrite them; name another file, "
            "or delete it first."
        )
    return file


@contextmanager
def atomic(path: PathLike, *, is_checked: bool = False) -> Iterator[IO[bytes]]:
    """A stream whose contents replace `path` only once they are complete and on disk."""
    file = writable(path, is_checked=is_checked)
    if _is_stream(file):  # which cannot be replaced, and may already hold something
        with file.open("ab") as stream:
            yield stream
        return
    file = file.resolve()
    # In a folder of its own, the draft gets the permissions that any new file would.
    with TemporaryDirectory(prefix=".oedlib-", dir=file.parent) as folder:
        draft = Path(folder, "draft")
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if file.exists():
            shutil.copymode(file, draft)
        draft.replace(file)


@contextmanager
def parsing(file: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into one message that names the file."""
    try:
        yield
    except (FileProblem, TooLarge, MemoryError, PermissionError, ImportError):
        raise
    except BlockingIOError as error:
        raise FileProblem(f"{file} is in use; close it in the program that has it open.") from error
    except Exception as error:
        raise FileProblem(
            f"{file} is truncated, damaged or not {kind} ({error!s:.90}); pass a complete file."
        ) from error
