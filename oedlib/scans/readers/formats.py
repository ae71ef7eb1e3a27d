"""Tell what a path holds, and hand it to that format's reader."""

import glob
import os
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from ...readers import pictures
from ...readers.stack import Stack
from ...support import checks as check
from ...support.files import FileProblem, PathLike, as_path, existing, parsing
from . import folders, hdf5, matlab
from .exchange import is_exchange, read_exchange
from .nxtomo import is_nxtomo, read_nxtomo
from .raw import Raw
from .scanners import settings_among
from .series import series_of


def _images(paths: list[Path]) -> list[Path]:
    return list(chain(*series_of(paths)))


def _matches(path: Path) -> list[Path] | None:
    """The images that a pattern matches; None if the path is no pattern."""
    if path.exists() or not glob.has_magic(str(path)):
        return None
    # A folder that exists is meant as it is typed, whatever marks its name has.
    home = next(folder for folder in path.parents if folder.is_dir())
    found = _images(list(home.glob(str(path.relative_to(home)))))
    found = [file for file in found if not file.name.startswith(".")]
    if not found:
        raise FileNotFoundError(f"{path} does not exist, and matches no image; check the path.")
    return found


def _groups(parent: h5py.Group) -> dict[str, h5py.Group]:
    items = {name: parent.get(name) for name in parent}
    return {name: item for name, item in items.items() if isinstance(item, h5py.Group)}


def _read_hdf5(root: h5py.File, entry: str | None) -> Raw:
    """The one scan in the file, or the one in the group named `entry`."""
    found = []
    for name, group in _groups(root).items():
        if is_exchange(name, group) or is_nxtomo(group):
            found.append(name)
        else:
            found += [f"{name}/{sub}" for sub, inner in _groups(group).items() if is_nxtomo(inner)]
    if not found:
        for name in root:  # a link that leads nowhere is the likelier cause
            hdf5.find(root, f"{name}/instrument/detector")
        raise FileProblem(
            f"{root.filename} is HDF5, but not Data Exchange or NXtomo; convert it to one of those."
        )
    wanted = (entry or ("exchange" if "exchange" in found else "")).strip("/")
    chosen = [name for name in found if not wanted or f"{name}/".startswith(f"{wanted}/")]
    if len(chosen) != 1:
        raise FileProblem(
            f"{root.filename} holds the scans {found}; pass one of them as entry (--entry)."
        )
    group = root[chosen[0]]
    return read_exchange(root, group) if is_exchange(chosen[0], group) else read_nxtomo(group)


def _read_array(file: Path, files: ExitStack) -> Raw:
    """A sinogram, which is one image, or a stack of projections."""
    stack = pictures.open_array(file, files)
    views = stack.transposed((1, 0, 2)) if stack.shape[0] == 1 else stack
    names = {pictures.NPY[:4]: "NumPy array", pictures.PNG: "PNG"}
    return Raw(names.get(pictures.magic(file)[:4], "TIFF"), views, oriented=False)


def open_scan(path: PathLike, entry: str | None, files: ExitStack) -> Raw:
    """A file, a folder or a pattern. Its frames can be read as long as `files` stays open."""
    given = as_path(path)
    if (matches := _matches(given)) or given.is_dir():
        return folders.read_folder(given, matches)
    start = pictures.magic(file := existing(path))
    if settings := next(settings_among([file]), None):
        return folders.read_folder(file.parent, None, settings)
    if start.startswith((pictures.NPY, pictures.PNG, *pictures.TIFF)):
        return _read_array(file, files)
    if start.startswith(b"MATLAB"):
        with parsing(file, matlab.KIND):
            return matlab.read_matlab(file, entry, files)
    if start.startswith(b"\x89HDF") or h5py.is_hdf5(file):
        with parsing(file, hdf5.KIND):
            return _read_hdf5(files.enter_context(hdf5.opened(file)), entry)
    raise ValueError(f"{file} is not a scan in a known format; pass HDF5, .mat, .npy or TIFF.")


def open_frames(name: str, value: PathLike | ArrayLike, files: ExitStack) -> Stack | float:
    """A user's flats or darks: a number, an array, or files."""
    if isinstance(value, str | os.PathLike):
        path = as_path(value)
        many = _images(list(path.glob("*"))) if path.is_dir() else _matches(path)
        stack = folders.stack_of(many) if many else pictures.open_array(existing(path), files)
    elif not np.ndim(value):
        return check.number(name, value)
    else:
        stack = pictures.as_stack(np.asarray(value), name)
    return stack
