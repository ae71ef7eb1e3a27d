"""Data Exchange and NXtomo files, read one detector row at a time."""

import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...support.files import FileProblem, within_limit
from .raw import SIZE_LIMIT, Raw, millimetres, pick_row
from .tables import unit_in


def _text(value: Any) -> str:
    parts = np.ravel(value).tolist()
    return ":".join(p.decode(errors="replace") if isinstance(p, bytes) else str(p) for p in parts)


def _unit(dataset: Any) -> str:
    return _text(dataset.attrs.get("units", dataset.attrs.get("unit", "")))


def _values(dataset: Any, file: Path) -> Any:
    within_limit(file, 8 * dataset.size, SIZE_LIMIT)
    return np.ravel(dataset[()])


def _angles(dataset: Any, file: Path) -> tuple[Any, str | None]:
    if dataset is None:
        return None, None
    unit = _unit(dataset)
    return _values(dataset, file), unit_in(unit) or unit or None


def _pitch(group: Any, names: list[str], file: Path) -> float | None:
    for name in names:
        if name in group and (size := float(_values(group[name], file)[0])) > 0:
            if factor := millimetres(_unit(group[name])):
                return size * factor
            warnings.warn(
                f"{file} gives {name} with no known unit, so lengths are in detector pixels; "
                "pass pixel_size in mm.",
                stacklevel=5,
            )
            break
    return None


def _slice(dataset: Any, row: int | None, file: Path, order: str = "", frame: bool = False) -> Any:
    """(frames, columns) of a dataset, by its own `axes` attribute or else by `order`."""
    if dataset.is_virtual:  # a missing source would read as zeros
        home = Path(dataset.file.filename).parent
        for source in dataset.virtual_sources():
            if source.file_name != "." and not (home / source.file_name).exists():
                raise FileProblem(
                    f"{file} links to {source.file_name}, which is missing; restore it."
                )
    axes = (_text(dataset.attrs.get("axes", "")) or order).lower().replace(",", ":").split(":")
    axes = [name if name in ("x", "y") else "theta" for name in map(str.strip, axes)]
    if len(axes) != dataset.ndim or len(set(axes)) != len(axes) or "x" not in axes:
        if dataset.ndim > 1 and len(axes) == dataset.ndim and "axes" in dataset.attrs and not frame:
            raise FileProblem(
                f"{file}: the axes of {dataset.name} are ambiguous; name them theta, y, x."
            )
        axes = {1: ["x"], 2: ["y" if frame else "theta", "x"], 3: ["theta", "y", "x"]}[dataset.ndim]
    rows = dataset.shape[axes.index("y")] if "y" in axes else 1
    within_limit(file, 8 * dataset.size / rows, SIZE_LIMIT)
    at = pick_row(row if "y" in axes or not frame else None, rows, file)
    plane = np.atleast_2d(dataset[tuple(at if name == "y" else slice(None) for name in axes)])
    return plane.T if "theta" in axes and axes.index("x") < axes.index("theta") else plane


def _data_exchange(root: Any, group: Any, row: int | None, file: Path) -> Raw:
    data = group["data"]
    order = _text(data.attrs.get("axes", ""))
    flat, dark = (
        _slice(group[name], row, file, order, data.ndim == 3)
        if name in group and group[name].size
        else None
        for name in ("data_white", "data_dark")
    )
    sizes = ["actual_pixel_size_x", "x_actual_pixel_size", "pixel_size_x", "x_pixel_size"]
    return Raw(
        plane := _slice(data, row, file),
        *_angles(group.get("theta"), file),
        flat=flat,
        dark=dark,
        oriented=data.ndim == 3 or bool(order),
        logged=False if _unit(data).lower() == "counts" else None,
        pitch=_pitch(root, [f"measurement/instrument/detector/{name}" for name in sizes], file),
        rows=data.size // plane.size,
    )


def _nxtomo(entry: Any, row: int | None, file: Path) -> Raw:
    detector = entry["instrument/detector"]
    frames = _slice(detector["data"], row, file)
    # image_key: 0 projection, 1 flat, 2 dark, 3 invalid. The control key marks alignments as -1.
    keys = _values(detector.get("image_key_control", detector.get("image_key")), file)
    angles, unit = _angles(entry.get("sample/rotation_angle"), file)
    flat, dark = (frames[keys == key] if (keys == key).any() else None for key in (1, 2))
    pitch = _pitch(entry, ["sample/x_pixel_size", "instrument/detector/x_pixel_size"], file)
    return Raw(
        frames[keys == 0],
        None if angles is None else angles[keys == 0],
        unit,
        flat,
        dark,
        pitch=pitch,
        rows=detector["data"].size // frames.size,
    )


def read_hdf5(file: Path, row: int | None, entry: str | None) -> Raw:
    """The one scan in the file, or the one in the group named `entry`."""
    with h5py.File(file, "r") as root:
        groups = {name: item for name in root if isinstance(item := root.get(name), h5py.Group)}
        found = [
            name
            for name, group in groups.items()
            if (name.startswith("exchange") and "data" in group)
            or "instrument/detector/image_key" in group
        ]
        if not found:
            raise FileProblem(
                f"{file} is HDF5, but not Data Exchange or NXtomo; convert it to one of those "
                "(save a MATLAB file with -v7)."
            )
        name = entry or (
            "exchange" if "exchange" in found else found[0] if len(found) == 1 else None
        )
        if name is None or name not in found:
            raise FileProblem(
                f"{file} holds the scans {found}; pass one of them as entry (--entry)."
            )
        if name.startswith("exchange"):
            return _data_exchange(root, groups[name], row, file)
        return _nxtomo(groups[name], row, file)
