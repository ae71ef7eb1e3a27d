"""What the HDF5 formats share: links, virtual data, compression, units and axes."""

from collections.abc import Iterator
from pathlib import Path

import h5py
import hdf5plugin  # noqa: F401  (registers Blosc, bitshuffle, LZ4, Zstandard and others)
import numpy as np
from numpy.typing import ArrayLike

from ...readers.stack import Stack
from ...readers.tables import unit_in
from ...readers.units import millimetres
from ...support import limits
from ...support.checks import Array
from ...support.files import FileProblem, noted
from .settings import leading_number

KIND = "a Data Exchange or NXtomo file"
_DEEPEST = 16  # virtual datasets within each other; more can only be a loop


def opened(file: Path) -> h5py.File:
    """A file for reading. One that another program is writing to is not called damaged."""
    try:
        return h5py.File(file, "r")
    except OSError as error:
        if isinstance(error, BlockingIOError) or "already open" in str(error):
            raise FileProblem(
                f"{file} is in use; close it in the program that writes it."
            ) from None
        raise


def text(value: ArrayLike) -> str:
    """An attribute or a small dataset as text, with a list joined by colons."""
    parts = np.ravel(value).tolist()
    return ":".join(p.decode(errors="replace") if isinstance(p, bytes) else str(p) for p in parts)


def unit(dataset: h5py.Dataset) -> str:
    """The unit that a dataset states, or nothing."""
    return text(dataset.attrs.get("units", dataset.attrs.get("unit", "")))


def find(group: h5py.Group, path: str) -> h5py.Group | h5py.Dataset:
    """The item at a path, or None. A link that leads nowhere is refused, not taken for absence."""
    item = group
    for name in path.split("/"):
        link = item.get(name, getlink=True) if isinstance(item, h5py.Group) else None
        if link is None:
            return None
        noted(item.file.filename)
        parent = item
        item = item.get(name)
        if item is None:
            target = f"{getattr(link, 'filename', '')}:{link.path}".lstrip(":")
            raise FileProblem(
                f"{parent.file.filename} links {name} to {target}, which is missing; restore it."
            )
    if isinstance(item, h5py.Dataset):
        _require_whole(item)
    return item


def _source_file(dataset: h5py.Dataset, name: str) -> Path:
    """A virtual dataset's source, looked for where HDF5 itself looks."""
    own = Path(dataset.file.filename)
    source = Path(name.replace("%b", "0").replace("%%", "%"))
    if name == ".":
        return own
    relative = Path(source.name) if source.is_absolute() else source
    places = [own.parent / source, own.parent / relative, relative, own.resolve().parent / relative]
    if not (found := [place for place in places if place.is_file()]):
        raise FileProblem(f"{own} links to {name}, which is missing; restore it.")
    return found[0]


def _require_whole(dataset: h5py.Dataset, depth: int = 0) -> None:
    """HDF5 reads what it cannot find as zeros, so follow every source before reading."""
    home = noted(dataset.file.filename)
    settings = dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise FileProblem(
                f"{home} is compressed with the filter {text(name)!r} ({code}), which is not "
                "installed; add it to HDF5_PLUGIN_PATH, or repack the file with h5repack."
            )
    for name, *_ in dataset.external or ():
        if not noted(name).is_file():
            raise FileProblem(f"{home} keeps data in {name}, which is missing; work in its folder.")
    if not dataset.is_virtual:
        return
    if depth > _DEEPEST:
        raise FileProblem(f"{home}: the sources of {dataset.name} form a loop; write it again.")
    for source in dataset.virtual_sources():
        with opened(_source_file(dataset, source.file_name)) as root:
            part = root.get(source.dset_name.replace("%b", "0"))
            is_there = isinstance(part, h5py.Dataset)
            if not is_there or not _holds(part, source.src_space, source.vspace):
                raise FileProblem(
                    f"{home} links to {source.dset_name} in {root.filename}, which is missing "
                    "or incomplete; restore it."
                )
            _require_whole(part, depth + 1)


def _holds(part: h5py.Dataset, taken: h5py.h5s.SpaceID, filled: h5py.h5s.SpaceID) -> bool:
    """Whether a dataset has all that a virtual mapping takes. One that grows with it always has."""
    try:
        if taken.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
            return bool(part.size >= filled.get_select_npoints())
        _, last = taken.get_select_bounds()
    except (RuntimeError, ValueError):
        return True
    return all(
        end < size or end >= h5py.h5s.UNLIMITED - 1
        for end, size in zip(last, part.shape, strict=False)
    )


def values(dataset: h5py.Dataset) -> Array:
    """A dataset with at most one value a view, flat."""
    where = f"{dataset.file.filename}:{dataset.name}"
    limits.within("views", dataset.size, "pass a smaller scan", where)
    return np.ravel(dataset[()])


def _quantity(group: h5py.Group, path: str) -> tuple[float | None, str]:
    """A setting and its unit. Some files store both as text, such as "6.5 um"."""
    dataset = find(group, path)
    if not isinstance(dataset, h5py.Dataset) or not dataset.size:
        return None, ""
    first = values(dataset)[0]
    if dataset.dtype.kind in "biuf":
        return float(first) if np.isfinite(first) else None, unit(dataset)
    number, rest = leading_number({"true": "1", "false": "0"}.get(text(first).lower(), text(first)))
    return number, unit(dataset) or rest


def first_number(group: h5py.Group, *paths: str) -> float | None:
    """The first of some settings that is there and is a finite number."""
    numbers = (_quantity(group, path)[0] for path in paths)
    return next((number for number in numbers if number is not None), None)


def angle_unit(dataset: h5py.Dataset) -> str | None:
    """The unit as "deg" or "rad", another one as it is written, or None."""
    return unit_in(unit(dataset)) or unit(dataset) or None


def length(group: h5py.Group, paths: list[str], doubts: list[str]) -> float | None:
    """The first of some settings that is positive, in millimetres."""
    for path in paths:
        size, stated = _quantity(group, path)
        if size and size > 0:
            if factor := millimetres(stated):
                return size * factor
            doubts.append(
                f"{group.file.filename} gives {path} with no known unit, so lengths are in "
                "detector pixels; pass pixel_size in mm."
            )
            break
    return None


def ratio(group: h5py.Group, above: list[str], below: list[str]) -> float:
    """The first of some lengths over the first of some others; 1 unless both are there."""
    sizes = []
    for paths in above, below:
        found = (_quantity(group, path) for path in paths)
        size, stated = next((pair for pair in found if pair[0]), (None, ""))
        sizes.append(size and size * (millimetres(stated) or 1))
    return sizes[0] / sizes[1] if sizes[0] and sizes[1] else 1.0


def scalars(group: h5py.Group | None) -> Iterator[tuple[str, str]]:
    """The names and values, with units, of a group's single settings that are no lengths."""
    for name in group or ():
        item = group.get(name) if group else None
        is_single = isinstance(item, h5py.Dataset) and item.size == 1
        if is_single and not millimetres(unit(item)):
            yield name, f"{text(values(item))} {unit(item)}".strip()


def stack(dataset: h5py.Dataset, order: str = "", one_image: bool = False) -> Stack:
    """A dataset, by its own `axes` attribute or else by `order`.

    Without either, two axes are (angle, column), or with `one_image` (row, column).
    """
    file = Path(dataset.file.filename)
    names = (text(dataset.attrs.get("axes", "")) or order).lower().replace(",", ":").split(":")
    axes = "".join({"x": "c", "y": "r"}.get(name.strip(), "f") for name in names)
    if not 1 <= dataset.ndim <= 3:
        raise FileProblem(f"{file}: {dataset.name} has shape {dataset.shape}; keep one scan in it.")
    if len(axes) != dataset.ndim or len(set(axes)) != len(axes) or "c" not in axes:
        if 1 < dataset.ndim == len(axes) and "axes" in dataset.attrs and not one_image:
            raise FileProblem(
                f"{file}: the axes of {dataset.name} are ambiguous; name them theta, y, x."
            )
        axes = {1: "c", 2: "rc" if one_image else "fc", 3: "frc"}[dataset.ndim]
    return Stack.of(dataset, axes).guarded(file, KIND)
