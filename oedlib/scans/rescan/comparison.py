"""Is this part different from the one in an earlier scan? The call, and its result."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ...geometry.angles import gaps
from ...support import checks as check
from ...support.checks import Array, Mask
from ...support.files import PathLike, atomic, refuse_overwriting
from ...support.progress import showing
from ..export import save_images
from ..scan import Scan
from .changes import Change, ball_measure
from .examination import examine
from .mounting import in_shadow
from .pairs import at_one_pitch, checked_reference, doses_of, thinned
from .reference import Mounting, frames_of
from .scores import diameters_for, threshold_for
from .sound import SoundParts

UNCHANGED = "unchanged"
CHANGED = "changed"
ANOTHER_PART = "another part"
INCONCLUSIVE = "inconclusive"
_REMEDIES = {
    ANOTHER_PART: "if it is the same part, allow more --play, or pass --other-spectrum",
    INCONCLUSIVE: "take more views or more photons, and keep the readings that are starved",
}
FEWEST_VIEWS = 3  # that fix a turn and a shift, and leave something over to check them
_NINE_IN_TEN = float(stats.norm.ppf(0.9))  # standard deviations above the threshold
_WORST_SHARE = 0.005  # of the places may be seen worse than `smallest` says; they hug the rim
_MANY_TWINS = 4  # turns as good as the best, from which a part is taken for round


def directions_in(angles: ArrayLike) -> int:
    """How many different directions some views have. Opposite ones are the same."""
    return max(int(np.sum(gaps(np.asarray(angles, float)) > 2)), 1)


def _half_turns(degrees: float) -> float:
    return float((degrees + 180) % 360 - 180)


class Comparison:
    """The result of `compare` or of a `Rescan`. Lengths are in the scan's unit.

    Attributes:
        verdict: "unchanged", "changed", "another part" or "inconclusive".
        cause: Why it is one of the last two; or nothing.
        turn: Degrees to add to the reference's angles: the later view at a + turn shows what the
            reference showed at a.
        shift: How far the part was moved after that turn, along the later scan's x1, x2 and any x3.
        tilt: The degrees by which a volume's part leans, against the reference.
        stray: The root mean square of how far its edges lie from the reference's.
        gain: How many times as much it attenuates.
        other_turns: Turns that explain the views as well, because the part is symmetric.
        changes: The most certain first. Each has a `position`, a `size`, a `contrast`, a `score`
            and a `kind`, which is "missing" or "added". An edge beyond the play has a `stray`.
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

    def __init__(self, model: SoundParts, scan: Scan, false_alarms: float) -> None:
        self.model = model
        self.scan = thinned(scan)
        self._left_out = int(np.count_nonzero(doses_of(scan))) - len(self.scan.angles)
        self.grid = model.part.grid
        self.unit = scan.unit
        self.threshold = threshold_for(model.part, false_alarms)
        findings = examine(model, self.scan, self.threshold)
        self.scores = findings.scores
        fit = findings.scores.fit.improved
        mounting = fit.mounting
        self.turn = self._own_turn(mounting)
        self.shift = tuple(map(float, (mounting.x1, mounting.x2, mounting.x3)[: self.grid.ndim]))
        self.tilt = mounting.tilt
        self.stray = fit.edges_moved
        self.gain = fit.gain
        self.other_turns = sorted(map(self._own_turn, findings.twins))
        self.changes: list[Change] = findings.changes
        self.cause = findings.mismatch
        self.verdict = ANOTHER_PART if self.cause else CHANGED if self.changes else UNCHANGED
        if directions_in(self.scan.angles) < FEWEST_VIEWS:
            self.verdict = INCONCLUSIVE
            self.cause = "views from under three directions can place neither a part nor a flaw"
            self.changes = []
        elif self.verdict == UNCHANGED and self._is_blind():
            self.verdict = INCONCLUSIVE
            self.cause = "there is matter in which these views would show no void of any size"

    def _is_blind(self) -> bool:
        """Whether views that span the part could not have shown a flaw. Narrow ones need not."""
        is_read = np.isfinite(frames_of(self.scan)).sum(axis=1)
        predicted = self.scores.fit.predicted
        is_needed = in_shadow(predicted, np.isfinite(predicted)).sum(axis=1) > 0
        is_spanned = (is_read.cumsum(axis=1) > 0) & (is_read[:, ::-1].cumsum(axis=1) > 0)[:, ::-1]
        if is_spanned[is_needed].mean() < 0.9:
            return False
        is_unseen = self.scores.void_scores(diameters_for(self.model.part)[0]) == 0
        return bool(np.isinf(self.smallest) or is_unseen[self.examined].any())

    def _own_turn(self, mounting: Mounting) -> float:
        return _half_turns(self.scan.sense * mounting.turn)

    @cached_property
    def examined(self) -> Mask:
        """The matter in which a void would count: all but a rim along its edges."""
        return self.model.part.depth >= self.model.part.rim(self.scores.fit.stray)

    @cached_property
    def smallest_map(self) -> Array:
        """At each examined place, the diameter of a void that shows nine times in ten.

        It is NaN elsewhere, and infinite where no view shows a void of any size.
        """
        sizes = self.scores.smallest_voids(self.threshold + _NINE_IN_TEN)
        if self.cause:
            sizes[:] = np.inf
        return check.frozen(np.where(self.examined, sizes, np.nan))

    @property
    def smallest(self) -> float:
        """The diameter of a void that these views show nine times in ten, wherever it lies.

        That is so at 199 in 200 of the examined places that have room for it. It is infinite if
        the beams miss more.
        """
        return self._nearly_worst(self.smallest_map[self.examined])

    def _nearly_worst(self, sizes: Array) -> float:
        """The least diameter that is enough at nearly all places, of those that are not NaN."""
        depths = self.model.part.depth[self.examined]
        is_counted = ~np.isnan(sizes)
        shares = np.linspace(0.5, 1 - _WORST_SHARE, 100)
        for size in np.quantile(sizes[is_counted], shares, method="higher"):
            has_room = is_counted & (depths >= size / 2)
            is_typical = has_room.sum() >= is_counted.sum() / 2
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
        diameter = diameters_for(self.model.part)[1]
        found = self.scores.of_void(diameter)
        information = self.scores.on_grid(found.information, found.stride)
        measure = ball_measure(np.eye(self.grid.ndim) * diameter / 2)
        return 1 / (measure * np.sqrt(np.where(information > 0, information, np.inf)))

    def _place(self, position: tuple[float, ...]) -> str:
        return "(" + ", ".join(f"{x:.3g}" for x in position) + f") {self.unit}"

    def _mounting_facts(self) -> list[tuple[str, str]]:
        facts = [
            ("turn", f"{self.turn:.2f}°; add it to the angles of a plan for the reference"),
            ("shift", self._place(tuple(np.round(self.shift, 3) + 0.0))),
            *[("tilt", f"{self.tilt:.1f}°")] * self.scan.is_volume,
            ("stray", f"{self.stray:.2g} {self.unit}, of a play of {self.model.play:.2g}"),
            ("gain", f"it attenuates {self.gain:.2f} times as much"),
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
            if one.stray:
                text += f", as an edge {one.stray:.2g} {self.unit} off, beyond the play"
            facts.append(("change", f"{text}, score {one.score:.1f}"))
        return facts

    def _blind_facts(self) -> list[tuple[str, str]]:
        sizes = self.smallest_map[self.examined]
        unit = self.unit
        is_seen = np.isfinite(sizes)
        rim = self.model.part.rim(self.scores.fit.stray)
        rim = max(rim, self.smallest / 2) if np.isfinite(self.smallest) else rim
        skipped = f"a rim of {rim:.2g} {unit} along edges, and any faint matter"
        if self.model.reference.scan.reach > 1:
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

    def summary(self) -> str:
        """The verdict, the mounting, the changes, and what would have been missed.

        Returns:
            Lines of text, one for each fact.
        """
        return self.lines(self._blind_facts)

    def lines(self, limits: Callable[[], list[tuple[str, str]]]) -> str:
        """The summary, with some account of what would have been missed."""
        count = len(self.scan.angles)
        views = f"{count}, with the dose of {doses_of(self.scan).sum():.3g} whole ones"
        views += f"; {self._left_out} more were left out, to bound the time" * bool(self._left_out)
        facts = [("verdict", self.verdict), ("views", views)]
        if self.cause:
            facts += [("cause", self.cause), ("remedy", _REMEDIES[self.verdict])]
        else:
            facts += [*self._mounting_facts(), *self._change_facts(), *limits()]
            facts.append(("rule", f"scores from {self.threshold:.1f} count"))
        return "\n".join(f"{name:<12} {text}" for name, text in facts)

    __repr__ = summary

    def to_csv(self) -> str:
        """The changes, one a row. The names of lengths end in their unit.

        Returns:
            A line of names, and then the changes.
        """
        lengths = [*("x1", "x2", "x3")[: self.grid.ndim], "size", "width"]
        names = [f"{name}_{self.unit}".replace(" ", "_") for name in lengths]
        lines = [",".join([*names, "contrast", "score", "kind", names[0].replace("x1", "stray")])]
        for one in self.changes:
            stray = f"{one.stray:.5g}" if one.stray else ""
            numbers = *one.position, one.size, one.width, one.contrast, one.score
            lines.append(",".join([*(f"{number:.5g}" for number in numbers), one.kind, stray]))
        return "\n".join([*lines, ""])

    def save(self, path: PathLike) -> None:
        """Write the changes to a .csv file, or their image to a .tif, .npz or .h5 file.

        The image is written as `reconstruct` writes its own: `change` is its `mean`.

        Args:
            path: The file to write. Its suffix chooses the format.

        Raises:
            ValueError: If the suffix is another, or the file is one of the two scans.
        """
        inputs = *self.model.reference.scan.files, *self.scan.files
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


@lru_cache(1)
def _prepared(reference: Scan, pitch: float, play: float | None, other: bool) -> SoundParts:
    """The work on a reference, which is kept for the next part."""
    return SoundParts(checked_reference(reference, pitch), play, other)


def compare(
    reference: Scan,
    scan: Scan,
    *,
    play: float | None = None,
    other_spectrum: bool = False,
    false_alarms: float = 0.05,
    progress: bool = True,
) -> Comparison:
    """Find how a part is mounted, and what has changed since an earlier scan, from a few views.

    The reference predicts each of the later views. A Gaussian prior says what else may differ in
    a sound part, and its posterior gives a flaw's score at each place.

    Args:
        reference: A full scan of a sound part, over at least half a turn, from `load_scan`.
        scan: Three or more views of the part to check, from the same scanner. Its dose, level of
            air and binning may differ, and readings outside narrow beams may be NaN.
        play: How far a sound part's edges may stray, in the scans' unit of length. By default
            their stray is estimated, up to 0.8% of the part's width or 2.5 detector pixels.
        other_spectrum: Whether the voltage or the filter differs, so that each material may
            attenuate more or less. Otherwise that means another material.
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
    play, false_alarms = checked_rule(play, false_alarms)
    check.choice("other_spectrum", other_spectrum, (True, False))
    scan = at_one_pitch(reference, scan)
    with showing(progress):
        model = _prepared(reference, scan.pixel_size, play, other_spectrum)
        return Comparison(model, scan, false_alarms)
