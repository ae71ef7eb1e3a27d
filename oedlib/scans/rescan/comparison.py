"""Is this part different from the one in an earlier scan? The call, and its result."""

from __future__ import annotations

import warnings
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import stats

from ...support import checks as check
from ...support.checks import Array, Mask
from ...support.files import PathLike, atomic, refuse_overwriting
from ...support.progress import showing
from ..export import save_images
from ..scan import Scan
from .changes import Change
from .difference import Difference
from .examination import Examiner
from .pairs import at_one_pitch, doses_of, thinned
from .reference import Mounting, frames_of

UNCHANGED = "unchanged"
CHANGED = "changed"
ANOTHER_PART = "another part"
_NINE_IN_TEN = float(stats.norm.ppf(0.9))  # standard deviations above the threshold
_WORST_SHARE = 0.005  # of the places may be seen worse than `smallest` says; they hug the rim
_LEAST_ROOM = 0.5  # of the places must have room for a void, or else all of them count
_FEWEST_VIEWS = 3  # that fix a turn and a shift, and leave something over to check them
_MANY_TWINS = 5  # turns as good as the best, from which a part is taken for round
_STD_SIZE = 2  # the index of the blob, about four pixels across, whose deviation is saved
_WIDER_PLAY = 1.2  # times the stated play, from which the summary mentions it


def _half_turns(degrees: float) -> float:
    return float((degrees + 180) % 360 - 180)


class Comparison:
    """The result of `compare` or of a `Rescan`. Lengths are in the scan's unit.

    Attributes:
        verdict: "unchanged", "changed" or "another part". A tilted part is "another part" too.
        turn: Degrees to add to the reference's angles: the later view at a + turn shows what the
            reference showed at a.
        shift: How far the part was moved after that turn, along the later scan's x1, x2 and any x3.
        other_turns: Turns that explain the views as well, because the part is symmetric.
        changes: The most certain first. Each has a `position`, a `size`, a `contrast`, a `score`
            and a `kind`, which is "missing" or "added".
        threshold: The score from which a change is reported, in standard deviations.
        grid: The pixels of the images, about the rotation axis, as the part lay in the reference.
        unit: The scan's unit of length.

    Example:
        >>> import oedlib as oed
        >>> from oedlib.scans.phantoms import two_parts
        >>> found = oed.compare(*two_parts(void=0.6))
        >>> found.verdict, found.changes[0].kind
        ('changed', 'missing')
    """

    def __init__(self, examiner: Examiner, scan: Scan) -> None:
        self.examiner = examiner
        self.scan = thinned(scan)
        self._left_out = int(np.count_nonzero(doses_of(scan))) - len(self.scan.angles)
        findings = examiner.examine(self.scan)
        self.look = findings.look
        self._mismatch = findings.mismatch
        self.changes: list[Change] = findings.changes
        self.verdict = CHANGED if self.changes else UNCHANGED
        if self._mismatch:
            self.verdict = ANOTHER_PART
        self.grid = examiner.part.grid
        self.unit = scan.unit
        self.threshold = examiner.threshold
        mounting = self.look.mounting
        self.turn = self._own_turn(mounting)
        self.shift = tuple(map(float, (mounting.x1, mounting.x2, mounting.x3)[: self.grid.ndim]))
        self.other_turns = sorted(map(self._own_turn, findings.rivals))

    def _own_turn(self, mounting: Mounting) -> float:
        return _half_turns(self.scan.sense * mounting.turn)

    @property
    def difference(self) -> Difference:
        """The views less their prediction, with the changes still in them."""
        look = self.look
        return look.calibration.difference(frames_of(self.scan), look.prediction)

    @cached_property
    def examined(self) -> Mask:
        """The matter in which a void would count: all but a rim along its edges."""
        return self.examiner.part.as_image(self.examiner.inner, elsewhere=0) > 0

    @cached_property
    def smallest_map(self) -> Array:
        """At each examined place, the diameter of a void that shows nine times in ten.

        It is NaN elsewhere, and infinite where no view shows a void of any size.
        """
        sizes = self.look.evidence.smallest_voids(self.threshold + _NINE_IN_TEN)
        if self.verdict == ANOTHER_PART:
            sizes[:] = np.inf
        return check.frozen(
            self.examiner.part.as_image(np.where(self.examiner.inner, sizes, np.nan))
        )

    @property
    def smallest(self) -> float:
        """The diameter of a void that these views show nine times in ten, wherever it lies.

        That is so at 199 in 200 of the examined places that have room for it. It is infinite if
        the beams miss more.
        """
        return self._nearly_worst(self.smallest_map[self.examined])

    def _nearly_worst(self, sizes: Array) -> float:
        """The least diameter that is enough at nearly all places, of those that are not NaN."""
        depths = self.examiner.part.depth[self.examiner.inner]
        is_counted = ~np.isnan(sizes)
        shares = np.linspace(0.5, 1 - _WORST_SHARE, 100)
        for size in np.quantile(sizes[is_counted], shares, method="higher"):
            has_room = is_counted & (depths >= size / 2)
            is_typical = has_room.sum() >= _LEAST_ROOM * is_counted.sum()
            if is_typical and np.mean(sizes[has_room] > size) <= _WORST_SHARE:
                break
        return float(size)

    @cached_property
    def change(self) -> Array:
        """An image of the changes that were found, in attenuation per unit of length."""
        images = (one.image(self.grid) for one in self.changes)
        return check.frozen(sum(images, np.zeros(self.grid.shape)))

    @property
    def std(self) -> Array:
        """The standard deviation of the contrast of a small blob at each place; 0 if unseen."""
        return self.examiner.part.as_image(self.look.evidence.contrast_std(_STD_SIZE), elsewhere=0)

    def _place(self, position: tuple[float, ...]) -> str:
        return "(" + ", ".join(f"{x:.3g}" for x in position) + f") {self.unit}"

    def _mounting_facts(self) -> list[tuple[str, str]]:
        facts = [
            ("turn", f"{self.turn:.2f}°; add it to the angles of a plan for the reference"),
            ("shift", self._place(tuple(np.round(self.shift, 3) + 0.0))),
        ]
        if len(self.other_turns) >= _MANY_TWINS:
            twins = "nearly any other turn fits"
        else:
            twins = ", ".join(f"{turn:.1f}°" for turn in self.other_turns) + " would fit"
        if self.other_turns:
            open_ = "so the turn is open, and with it the place of any change"
            facts.append(("symmetry", f"in these views {twins} as well, {open_}"))
        return facts

    def _change_facts(self) -> list[tuple[str, str]]:
        facts = []
        for one in self.changes:
            size = f"{one.size:.2g}" + f" x {one.width:.2g}" * (one.size > 2 * one.width)
            text = f"matter {one.kind} at {self._place(one.position)}, {size} {self.unit} across"
            facts.append(("change", f"{text}, score {one.score:.1f}"))
        return facts

    def _blind_facts(self) -> list[tuple[str, str]]:
        sizes = self.smallest_map[self.examined]
        unit = self.unit
        is_seen = np.isfinite(sizes)
        rim = self.examiner.part.rim(self.examiner.play)
        rim = max(rim, self.smallest / 2) if np.isfinite(self.smallest) else rim
        skipped = f"a rim of {rim:.2g} {unit} along edges, and any faint matter"
        if self.examiner.reference.scan.reach > 1:
            skipped += ", and all that reaches out of some view"
        if np.isinf(self.smallest):
            skipped += f", and {1 - is_seen.mean():.0%} of the matter that these views hardly see"
        if not is_seen.any():
            return [("not examined", skipped)]
        worst = np.unravel_index(np.nanargmax(self.smallest_map), self.grid.shape)
        places = zip(self.grid.points, self.grid.sides, strict=True)
        where = self._place(tuple(x[worst] - side / 2 for x, side in places))
        smallest = self._nearly_worst(np.where(is_seen, sizes, np.nan))
        shown = f"{smallest:.2g} {unit} shows nine times in ten"
        usual = f"{np.median(sizes[is_seen]):.2g} {unit} at a usual place"
        return [
            ("smallest", f"where it is examined, a void of {shown} ({usual})"),
            ("seen worst", f"at {where}"),
            ("not examined", skipped),
        ]

    def _notes(self) -> list[str]:
        notes = []
        play = self.look.calibration.play
        stated = self.examiner.play
        if play > _WIDER_PLAY * stated:
            notes.append(f"Edges stray by about {play:.2g} {self.unit}, which was allowed for.")
        if len(self.scan.angles) < _FEWEST_VIEWS:
            notes.append("With under three views, the mounting and any places are guesses.")
        if self._left_out:
            notes.append(f"{self._left_out} more views were left out, to bound the time.")
        return notes

    def summary(self) -> str:
        """The verdict, the mounting, the changes, and what would have been missed.

        Returns:
            Lines of text, one for each fact.
        """
        views = (
            f"{len(self.scan.angles)}, with the dose of {doses_of(self.scan).sum():.3g} whole ones"
        )
        if self._mismatch:
            facts = [
                ("verdict", f"{self.verdict}, or a tilted one: the match is poor"),
                ("cause", self._mismatch),
                ("views", views),
                ("note", "No flaws are listed. If it is the same part, mount it upright, or "
                 "allow its edges more play (--play)."),
            ]  # fmt: skip
        else:
            rule = f"scores from {self.threshold:.1f} count; edges may stray by"
            facts = [
                ("verdict", self.verdict),
                ("views", views),
                *self._mounting_facts(),
                *self._change_facts(),
                *self._blind_facts(),
                ("rule", f"{rule} {self.examiner.play:.2g} {self.unit}"),
                *(("note", note) for note in self._notes()),
            ]
        return "\n".join(f"{name:<12} {text}" for name, text in facts)

    __repr__ = summary

    def to_csv(self) -> str:
        """The changes, one a row. The names of lengths end in their unit.

        Returns:
            A line of names, and then the changes.
        """
        lengths = [*("x1", "x2", "x3")[: self.grid.ndim], "size", "width"]
        names = [f"{name}_{self.unit}".replace(" ", "_") for name in lengths]
        lines = [",".join([*names, "contrast", "score", "kind"])]
        for one in self.changes:
            numbers = *one.position, one.size, one.width, one.contrast, one.score
            lines.append(",".join([*(f"{number:.5g}" for number in numbers), one.kind]))
        return "\n".join([*lines, ""])

    def save(self, path: PathLike) -> None:
        """Write the changes to a .csv file, or their image to a .tif, .npz or .h5 file.

        The image is written as `reconstruct` writes its own: `change` is its `mean`.

        Args:
            path: The file to write. Its suffix chooses the format.

        Raises:
            ValueError: If the suffix is another, or the file is one of the two scans.
        """
        inputs = *self.examiner.reference.scan.files, *self.scan.files
        if Path(path).suffix.lower() != ".csv":
            save_images(path, {"mean": self.change, "std": self.std}, self.grid, self.scan, inputs)
            return
        refuse_overwriting("path", path, inputs)
        with atomic(path) as stream:
            stream.write(self.to_csv().encode())


def checked_rule(play: float | None, false_alarms: float) -> tuple[float | None, float]:
    """The two numbers by which a user sets the rule."""
    rate = check.positive("false_alarms", false_alarms)
    if rate >= 1:
        raise ValueError(f"false_alarms is {rate:g}; pass a share of the sound parts, below 1.")
    return None if play is None else check.positive("play", play, or_zero=True), rate


def compare(
    reference: Scan,
    scan: Scan,
    *,
    play: float | None = None,
    false_alarms: float = 0.05,
    progress: bool = True,
) -> Comparison:
    """Find how a part is mounted, and what has changed since an earlier scan, from a few views.

    The reference predicts each of the later views. All that has not changed cancels in their
    difference, so flaws show that are far smaller than the errors of an image from those views.

    Args:
        reference: A full scan of a sound part, over at least half a turn, from `load_scan`.
        scan: Three or more views of the part to check, from the same scanner. Its dose, level of
            air and binning may differ, and readings outside narrow beams may be NaN.
        play: How far a sound part's edges may stray, in the scans' unit of length. By default it
            is a third of a detector pixel at the axis.
        false_alarms: The largest share of sound parts that may be called changed.
        progress: Show a bar if the work is long.

    Returns:
        A `Comparison`, with the verdict, the mounting, the changes and the smallest void that
        would have shown.

    Raises:
        ValueError: If the geometries differ, or the reference is too sparse to predict a view.

    Example:
        >>> import oedlib as oed
        >>> from oedlib.scans.phantoms import two_parts
        >>> reference, scan = two_parts(turn=25)  # or two calls of oed.load_scan
        >>> found = oed.compare(reference, scan)
        >>> found.verdict, round(found.turn)
        ('unchanged', 25)
    """
    rule = checked_rule(play, false_alarms)
    table, scan = at_one_pitch(reference, scan)
    if len(scan.angles) < _FEWEST_VIEWS:
        warnings.warn("scan has under three views, which cannot fix a mounting.", stacklevel=2)
    with showing(progress):
        return Comparison(Examiner(table, *rule), scan)
