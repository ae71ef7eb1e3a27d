"""Tell a folder's projections from its flats, darks and previews, by their names."""

import glob
import re
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from ...support.checks import Array
from ...support.files import FileProblem

_WORDS = {
    "dark": re.compile(r"darks?|dark(field|frame|current|end|before|after)s?|df|dc|di|black"),
    "flat": re.compile(r"(flat|white|bright)(field|frame|before|after)?s?|ff|refs?|ob|io|open"),
}
_NUMBER = r"\d+(?:\.\d+)?"
# A dash is a sign after another mark or at the start, and otherwise it joins words.
_SIGNED = re.compile(rf"((?:(?<![a-z0-9])-|\+)?{_NUMBER})")
_ALWAYS_SIGNED = re.compile(rf"([+-]?{_NUMBER})")
_SHORTEST_SCAN = 1 / 10  # of the longest series; a shorter one is a few flats or previews
_RIVAL = 1 / 5  # of the projections, from which another series may be a second scan


def _parts(file: Path, pattern: re.Pattern[str] = _SIGNED) -> list[str]:
    """The text and the numbers of a name, in turn."""
    return pattern.split(file.stem.lower())


def _numbers(files: list[Path]) -> Array:
    """The numbers in the names of one series. A dash that only some have is a sign too."""
    is_mixed = len({tuple(_parts(file)[::2]) for file in files}) > 1
    pattern = _ALWAYS_SIGNED if is_mixed else _SIGNED
    return np.array([_parts(file, pattern)[1::2] for file in files], float)


def series_of(paths: list[Path]) -> list[list[Path]]:
    """The TIFF and PNG files whose names differ only in their numbers, each series in order."""
    named = defaultdict(list)
    for path in sorted(paths):
        is_image = path.suffix.lower() in (".tif", ".tiff", ".png")
        if is_image and path.name[0] != "." and path.is_file():
            pattern = path.parent, *_parts(path, _ALWAYS_SIGNED)[::2]
            named[pattern, path.suffix.lower() == ".png"].append(path)
    series = []
    for (pattern, is_png), files in named.items():
        if not (is_png and (pattern, False) in named):  # which would be previews of the TIFFs
            numbered = sorted(zip(_numbers(files).tolist(), files, strict=True))
            series.append([file for _, file in numbered])
    return series


def frame_numbers(files: list[Path]) -> Array | None:
    """The number that tells the files of a series apart, if one does."""
    if len({len(_parts(file)) for file in files}) > 1:
        return None
    return next((one for one in _numbers(files).T[::-1] if len(set(one)) == len(files)), None)


def _words(file: Path) -> list[str]:
    return re.findall("[a-z]+", file.stem.lower())


def _kind_of(word: str) -> str | None:
    return next((kind for kind, pattern in _WORDS.items() if pattern.fullmatch(word)), None)


def kind(file: Path, home: Path, view: Path) -> str | None:
    """Whether a file is a "flat" or a "dark", by its subfolder or words that the sample lacks."""
    words = Counter(_words(file))
    sample = Counter(_words(view))
    if any(not _kind_of(word) for word in words & sample):
        words -= sample
    folder = _words(file.parent) if file.parent not in (home, view.parent) else []
    return next(filter(None, map(_kind_of, [*reversed(words), *folder])), None)


def _scans_within(files: list[Path]) -> list[list[Path]]:
    """A series split by one of its numbers, if the rest starts afresh for each, as in scan2_000."""
    numbers = _numbers(files)
    for column in numbers.T[:-1]:
        runs = [np.flatnonzero(column == value) for value in np.unique(column)]
        if 1 < len(runs) <= min(map(len, runs)) and len({numbers[run[0], -1] for run in runs}) == 1:
            return [[files[i] for i in run] for run in runs]
    return [files]


def _pattern(files: list[Path]) -> str:
    """A pattern that matches a series."""
    names = [re.split(f"({_NUMBER})", file.name) for file in files]
    parts = [
        glob.escape(part[0]) if len(set(part)) == 1 else "[0-9]*"
        for part in zip(*names, strict=True)
    ]
    return str(files[0].parent / "".join(parts))


def likeliest(series: list[list[Path]], home: Path) -> list[Path]:
    """The series that looks most like projections: long, and named as no flat or dark is."""
    longest = max(map(len, series))

    def rank(files: list[Path]) -> tuple[bool, int, bool, int]:
        words = _words(files[0]) + (_words(files[0].parent) if files[0].parent != home else [])
        marks = sum(bool(_kind_of(word)) for word in words)
        is_long = len(files) >= min(max(3, _SHORTEST_SCAN * longest), longest)
        return is_long, -marks, 0 < marks < len(words), len(files)

    return max(series, key=rank)


def projections(series: list[list[Path]], home: Path, notes: list[str]) -> list[Path]:
    """The one series of projections in a folder."""
    views = likeliest(series, home)
    others = [one for one in series if one is not views and not kind(one[0], home, views[0])]
    long = [one for one in others if len(one) > max(_RIVAL * len(views), 1)]
    rivals = _scans_within(views) + [one for one in long if not _is_preview(one, views)]
    if len(rivals) > 1:
        listed = " or ".join(f"'{_pattern(one)}'" for one in rivals)
        raise FileProblem(f"{home} holds several series; pass the pattern of one: {listed}.")
    notes += [f"Left out {names(files)}, which is not in the series." for files in others]
    return views


def _is_preview(files: list[Path], views: list[Path]) -> bool:
    """Whether a series is a SkyScan's previews or reconstructed slices of some views."""
    own_words = set(_words(files[0])) - set(_words(views[0]))
    return bool(own_words & {"pp", "rec", "spr"})


def names(files: list[Path]) -> str:
    """A series in a few words."""
    return files[0].name if len(files) == 1 else f"{files[0].name} to {files[-1].name}"
