"""A folder or a pattern of TIFFs, one a projection, with flats, darks and angles beside them."""

import configparser
import re
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.files import FileProblem
from .arrays import open_array
from .raw import Raw, millimetres
from .stack import Stack, joined, reading
from .tables import decode, read_table

_WORDS = {
    "dark": re.compile(r"darks?|dark(field|frame|current|end|before|after)s?|df|dc|di|black"),
    "flat": re.compile(r"(flat|white|bright)(field|frame|before|after)?s?|ff|refs?|ob|io|open"),
}


def natural_order(file: Path) -> list[str | float]:
    """A key under which view_9 comes before view_10."""
    parts = re.split(r"(\d+(?:\.\d+)?)", str(file.with_suffix("")).lower())
    return [float(part) if i % 2 else part for i, part in enumerate(parts)]


def tiffs_in(paths: list[Path]) -> list[Path]:
    """The TIFF files among some paths, without hidden ones, in natural order."""
    tiffs = [p for p in paths if p.suffix.lower() in (".tif", ".tiff") and p.name[0] != "."]
    return sorted(filter(Path.is_file, tiffs), key=natural_order)


def _kind(file: Path, home: Path) -> str:
    """ "flat", "dark" or "view", by the words in a file's name and its subfolder's."""
    words = re.findall(r"[a-z]+", str(file.relative_to(home).with_suffix("")).lower())
    return next((kind for kind, word in _WORDS.items() if any(map(word.fullmatch, words))), "view")


def _series(files: list[Path]) -> list[list[Path]]:
    """Files whose names differ only in their numbers, the longest series first."""
    series = defaultdict(list)
    for file in files:
        series[file.parent, re.sub(r"\d+(\.\d+)?", "#", file.stem.lower())].append(file)
    return sorted(series.values(), key=len, reverse=True)


def _on_demand(file: Path) -> Stack:
    """A file's frames, opened for each read, since a scan has more files than may be open."""

    def read(*parts: slice) -> NDArray[Any]:
        with ExitStack() as files:
            return open_array(file, files).read(*parts)

    with ExitStack() as files:
        stack = open_array(file, files)
    return Stack(stack.shape, stack.dtype, read)


def stack_of(files: list[Path]) -> Stack:
    """The frames of some files, which must be of one size."""
    stacks = [_on_demand(file) for file in files]
    for file, stack in zip(files, stacks, strict=True):
        if stack.shape[1:] != stacks[0].shape[1:]:
            raise FileProblem(
                f"{file} has images of shape {stack.shape[1:]}, but {files[0].name} has "
                f"{stacks[0].shape[1:]}; move one of them away, or pass a pattern."
            )
    return joined(stacks)


def _names(files: list[Path]) -> str:
    return files[0].name if len(files) == 1 else f"{files[0].name} to {files[-1].name}"


def _views_in(folder: Path, notes: list[str]) -> list[Path]:
    """The one long series of projections, in a folder or one level down."""
    found = tiffs_in([*folder.glob("*"), *folder.glob("*/*")])
    if not found:
        raise FileProblem(f"{folder} is a folder with no TIFF files; pass a scan's file or folder.")
    views = [file for file in found if _kind(file, folder) == "view"]
    longest, *others = _series(views or found)
    if others and len(others[0]) > len(longest) / 5:
        raise FileProblem(
            f"{folder} holds several series, such as {longest[0].relative_to(folder)} and "
            f"{others[0][0].relative_to(folder)}; pass a pattern with * for the projections."
        )
    notes += [f"Left out {_names(files)}, which is not in the series." for files in others]
    return longest


def _heltomo_settings(raw: Raw, file: Path) -> None:
    """Take the geometry from the text file that HelTomo keeps beside the projections."""
    with reading(file, "HelTomo's scan parameters"):
        settings = configparser.ConfigParser(interpolation=None, strict=False)
        settings.read_string(decode(file))
        values = {key: value for section in settings.values() for key, value in section.items()}
        steps = np.arange(int(values["numberimages"]))
        raw.angles = float(values["anglefirst"]) + float(values["angleinterval"]) * steps
        raw.angle_unit = "deg"
        far, near = (millimetres(values.get(k, "")) for k in ("distanceunit", "pixelsizeunit"))
        if far and near:
            raw.pitch = near * float(values["pixelsize"])
            raw.source_origin = far * float(values["distancesourceorigin"])
            raw.source_detector = far * float(values["distancesourcedetector"])
    raw.notes.append(f"Took the geometry from {file.name}.")


def _add_angles(raw: Raw, home: Path) -> None:
    texts = [p for p in sorted(home.glob("[!.]*")) if p.suffix.lower() in (".txt", ".csv", ".dat")]
    lists = [file for file in texts if re.search("angle|theta", file.stem.lower())]
    settings = [f for f in texts if f.stat().st_size < 1e4 and b"AngleInterval" in f.read_bytes()]
    if len(settings) == 1:
        _heltomo_settings(raw, settings[0])
    elif len(lists) == 1:
        try:
            raw.angles, _, raw.angle_unit, *_ = read_table(lists[0])
            raw.notes.append(f"Took the angles from {lists[0].name}.")
        except ValueError as error:
            raw.doubts.append(f"Did not use {lists[0].name}: {error}")


def read_folder(path: Path, matches: list[Path] | None) -> Raw:
    """The projections in a folder, or those that a pattern `matches`."""
    notes: list[str] = []
    if matches is None:
        views = _views_in(path, notes)
    else:
        views = [file for file in matches if _kind(file, file.parent) == "view"] or matches
    raw = Raw(f"{len(views)} TIFF files", stack_of(views), notes=notes)
    raw.notes.insert(0, f"Took the projections from {_names(views)}.")
    # Flats, darks and angles lie with the projections, or beside a folder that is plainly theirs.
    own = views[0].parent.absolute()
    is_plain = re.fullmatch(r"tiffs?|raw|data|tomo|images?|proj\w*", own.name.lower())
    homes = [own, own.parent] if is_plain or (matches is None and own != path.absolute()) else [own]
    taken = {file.absolute() for file in views}
    for home in homes:
        nearby = [f for f in tiffs_in([*home.glob("*"), *home.glob("*/*")]) if f not in taken]
        for kind in "flat", "dark":
            files = [file for file in nearby if _kind(file, home) == kind]
            if files and getattr(raw, kind) is None:
                setattr(raw, kind, stack_of(files))
                raw.notes.append(f"Took the {kind} field from {_names(files)}.")
        if raw.angles is None:
            _add_angles(raw, home)
    return raw
