"""A folder or a pattern of images, one a projection, with flats, darks and settings beside them."""

import re
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np

from ...readers.pictures import open_array
from ...readers.stack import Stack, joined
from ...readers.tables import read_table
from ...support.files import FileProblem
from . import series
from .raw import Raw
from .scanners import Reader, frame_count, named_frames, settings_among
from .settings import Settings


def _on_demand(file: Path) -> Stack:
    """A file's frames, opened for each read, since a scan has more files than may be open."""

    def read(*parts: slice) -> np.ndarray:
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


def _settings_of(home: Path, view: Path) -> tuple[Path, Reader] | None:
    """The settings in a folder. Of several, those that are named most like the views."""
    found = dict(settings_among(sorted(home.glob("[!.]*"))))
    own = [file for file in found if view.name.lower().startswith(file.stem.lower())]
    if len(found) > 1 and not own:
        raise FileProblem(
            f"{home} has the settings {', '.join(file.name for file in found)}; pass the one that "
            "belongs to the projections in place of the folder."
        )
    file = max(own or found, key=lambda one: len(one.name), default=None)
    return (file, found[file]) if file else None


def _could_list(file: Path, views: int) -> bool:
    """Whether a file may hold the angles of so many views."""
    try:
        table = read_table(file)
    except FileProblem:
        raise
    except ValueError:
        return False
    return len(table.angles) == views or (len(table.angles) > views and not table.is_plan)


def _add_listed_angles(raw: Raw, home: Path) -> None:
    visible = sorted(home.glob("[!.]*"))
    texts = [file for file in visible if file.suffix.lower() in (".txt", ".csv", ".dat", ".ang")]
    lists = [file for file in texts if re.search(r"angle|theta|_ctdata|\.ang$", file.name.lower())]
    if len(lists) > 1:  # a plan that was saved here is not the scan's own list
        lists = [file for file in lists if _could_list(file, raw.views.shape[0])] or lists
    if len(lists) > 1:
        raw.doubts.append(f"Used none of the lists {', '.join(file.name for file in lists)}.")
    elif lists:
        try:
            raw.angles, _, raw.angle_unit, *_ = read_table(lists[0])
            raw.notes.append(f"Took the angles from {lists[0].name}.")
        except FileProblem:
            raise
        except ValueError as error:
            raw.doubts.append(f"Did not use {lists[0].name}: {error}")


def _series_in(folder: Path) -> list[list[Path]]:
    return series.series_of([*folder.glob("*"), *folder.glob("*/*")])


def _views(
    path: Path, matches: list[Path] | None, settings: Path | None, notes: list[str]
) -> list[Path]:
    if matches is not None:
        found = series.series_of(matches)
        view = series.likeliest(found, found[0][0].parent)[0]
        kept = [
            one for one in found if one[0] == view or not series.kind(one[0], one[0].parent, view)
        ]
        return list(chain(*kept))
    if not (found := _series_in(path)):
        raise FileProblem(
            f"{path} is a folder with no TIFF or PNG files; pass a scan's file or folder."
        )
    stem = settings.stem.lower() if settings else ""
    own = [one for one in found if one[0].name.lower().startswith(stem)]
    return series.projections(own or found, path, notes)


def _naming_settings(folder: Path) -> tuple[Path, Reader] | None:
    """The settings in a folder that name its projections. There must not be two sets of those."""
    by_frames: dict[Path, tuple[Path, Reader]] = {}
    for file, reader in settings_among(sorted(folder.glob("[!.]*"))):
        frames = named_frames(Settings(file))
        if frames and (frames[0] not in by_frames or frames[0].name.startswith(file.stem)):
            by_frames[frames[0]] = file, reader
    if len(by_frames) > 1:
        listed = ", ".join(file.name for file, _ in by_frames.values())
        raise FileProblem(f"{folder} holds several scans; pass the settings of one: {listed}.")
    return next(iter(by_frames.values()), None)


def _named_views(settings: Settings, doubts: list[str]) -> list[Path]:
    """The frames that some settings name, and no more than they list."""
    frames = named_frames(settings)
    count = frame_count(settings)
    if count is None or len(frames) <= count + 1:  # one more may close the turn
        return frames
    doubts.append(
        f"{settings.file.name} lists {count} projections, so {series.names(frames[count:])} "
        "is left out."
    )
    return frames[:count]


def read_folder(
    path: Path, matches: list[Path] | None, settings: tuple[Path, Reader] | None = None
) -> Raw:
    """The projections in a folder, or those that a pattern `matches`."""
    notes: list[str] = []
    doubts: list[str] = []
    views: list[Path] = []
    if matches is None:
        settings = settings or _naming_settings(path)
        views = _named_views(Settings(settings[0]), doubts) if settings else []
    views = views or _views(path, matches, settings[0] if settings else None, notes)
    kind = "PNG" if views[0].suffix.lower() == ".png" else "TIFF"
    raw = Raw(f"{len(views)} {kind} files", stack_of(views), notes=notes, doubts=doubts)
    raw.notes.insert(0, f"Took the projections from {series.names(views)}.")
    if len(views) == raw.views.shape[0]:
        raw.frame_numbers = series.frame_numbers(views)

    # The rest lies with the projections, or beside a folder that is plainly theirs.
    view = views[0].absolute()
    is_plain = re.fullmatch(r"tiffs?|raw|data|tomo|images?|proj\w*", view.parent.name.lower())
    is_inner = matches is None and view.parent != path.absolute()
    homes = [view.parent, view.parent.parent] if is_plain or is_inner else [view.parent]
    taken = {file.absolute() for file in views}
    for home in homes:
        nearby = [file for file in chain(*_series_in(home)) if file not in taken]
        for name in "flat", "dark":
            files = [file for file in nearby if series.kind(file, home, view) == name]
            files = [file for file in files if file.suffix == view.suffix] or files
            if files and getattr(raw, name) is None:
                setattr(raw, name, stack_of(files))
                raw.notes.append(f"Took the {name} field from {series.names(files)}.")
        settings = settings or _settings_of(home, view)
    if settings:
        file, add_settings = settings
        add_settings(raw, Settings(file))
        raw.notes.append(f"Read the settings in {file.name}.")
    for home in homes:
        if raw.angles is None:
            _add_listed_angles(raw, home)
    return raw
