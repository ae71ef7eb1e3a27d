"""What the HDF5 formats share: links, virtual data, compression, units and axes."""

from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (registers Blosc, bitshuffle, LZ4, Zstandard and others)
import numpy as np

from ...support.checks import Array
from ...support.files import FileProblem, within_limit
from . import raw
from .stack import Stack
from .tables import unit_in

KIND = "a Data Exchange or NXtomo file"


def text(value: Any) -> str:
    """An attribute or a small dataset as text, with a list joined by colons."""
    parts = np.ravel(value).tolist()
    return ":".join(p.decode(errors="replace") if isinstance(p, bytes) else str(p) for p in parts)


def unit(dataset: h5py.Dataset) -> str:
    """The unit that a dataset states, or nothing."""
    return text(dataset.attrs.get("units", dataset.attrs.get("unit", "")))


def find(group: h5py.Group, path: str) -> Any:
    """The item at a path, or None. A link that leads nowhere is refused, not taken for absence."""
    item = group
    for name in path.split("/"):
        link = item.get(name, getlink=True) if isinstance(item, h5py.Group) else None
        if link is None:
            return None
        parent, item = item, item.get(name)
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
    own, source = Path(dataset.file.filename), Path(name.replace("%b", "0").replace("%%", "%"))
    if name == ".":
        return own
    relative = Path(source.name) if source.is_absolute() else source
    places = [own.parent / source, own.parent / relative, relative, own.resolve().parent / relative]
    if not (found := [place for place in places if place.is_file()]):
        raise FileProblem(f"{own} links to {name}, which is missing; restore it.")
    return found[0]


def _require_whole(dataset: h5py.Dataset, depth: int = 0) -> None:
    """HDF5 reads what it cannot find as zeros, so follow every source before reading."""
    home, settings = dataset.file.filename, dataset.id.get_create_plist()
    for code, _, _, name in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise FileProblem(
                f"{home} is compressed with the filter {text(name)!r} ({code}), which is not "
                "installed; add it to HDF5_PLUGIN_PATH, or repack the file with h5repack."
            )
    for name, *_ in dataset.external or ():
        if not Path(name).is_file():
            raise FileProblem(f"{home} keeps data in {name}, which is missing; work in its folder.")
    if not dataset.is_virtual:
        return
    if depth > 16:
        raise FileProblem(f"{home}: the sources of {dataset.name} form a loop; write it again.")
    for source in dataset.virtual_sources():
        with h5py.File(_source_file(dataset, source.file_name), "r") as root:
            part = root.get(source.dset_name.replace("%b", "0"))
            if not isinstance(part, h5py.Dataset) or part.size < _mapped(source):
                raise FileProblem(
                    f"{home} links to {source.dset_name} in {root.filename}, which is missing "
                    "or incomplete; restore it."
                )
            _require_whole(part, depth + 1)


def _mapped(source: Any) -> int:
    """How many values a virtual mapping takes; 0 if it grows with its source."""
    try:
        return max(source.vspace.get_select_npoints(), 0)
    except (RuntimeError, ValueError):
        return 0


def values(dataset: h5py.Dataset) -> Array:
    """A small dataset, flat."""
    within_limit(Path(dataset.file.filename), 8 * dataset.size, raw.SIZE_LIMIT)
    return np.ravel(dataset[()])


def first_number(group: h5py.Group, path: str) -> float | None:
    """A setting, if it is there and is a finite number."""
    dataset = find(group, path)
    if (
        not isinstance(dataset, h5py.Dataset)
        or not dataset.size
        or dataset.dtype.kind not in "biuf"
    ):
        return None
    value = float(values(dataset)[0])
    return value if np.isfinite(value) else None


def angle_unit(dataset: h5py.Dataset) -> str | None:
    """ "deg", "rad", another unit as it is written, or None."""
    return unit_in(unit(dataset)) or unit(dataset) or None


def length(group: h5py.Group, paths: list[str], doubts: list[str]) -> float | None:
    """The first of some settings that is positive, in millimetres."""
    for path in paths:
        if (size := first_number(group, path)) and size > 0:
            if factor := raw.millimetres(unit(group[path])):
                return size * factor
            doubts.append(
                f"{group.file.filename} gives {path} with no known unit, so lengths are in "
                "detector pixels; pass pixel_size in mm."
            )
            break
    return None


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
