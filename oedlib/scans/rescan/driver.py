"""Drive a scanner: take views until the part is cleared, or a flaw is found."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...support import checks as check
from ...support.archive import Format, Keeper
from ...support.checks import Array, Mask
from ...support.files import PathLike, refuse_overwriting
from ...support.ties import rounded
from ..scan import Scan
from .comparison import ANOTHER_PART, CHANGED, Comparison, checked_rule
from .detector import Detector, ScanBeam
from .pairs import MOST_DOSE, checked_reference
from .progress import CLEARED, Progress
from .sound import SoundParts

_NARROWEST_IN_VOIDS = 3  # a narrower beam has no level beside a void for it to stand out from


@dataclass(frozen=True, eq=False)
class Settings:
    """The checked arguments of a `Rescan`, as its file holds them."""

    void: float
    width: float
    play: float | None
    false_alarms: float
    max_dose: float
    flat: Array | None
    dark: Array | None
    other_spectrum: bool = False


FORMAT = Format("oedlib rescan", 2, (Scan, Settings), "Rescan", readings="views")


class Rescan:
    """Check a part against an earlier scan, one beam at a time, until the answer is known.

    Three whole views find the mounting. Later whole views are evenly spread, and a narrow beam
    is the one that removes most variance at the places where a void is not yet ruled out.

    Args:
        reference: A full scan of a sound part, from `load_scan`. It gives the geometry, the noise
            and the angles to choose among.
        void: The diameter of the void to find or rule out, in the scan's unit of length.
        width: The narrowest beam that the collimator makes, as a share of the detector. The
            default of 1 is whole views only, as a volume needs.
        flat: Counts with no part: a number, a frame of the whole detector, or a stack of frames.
            With it, readings are raw counts. Without it, they are attenuations.
        dark: Counts with no beam, in the same forms.
        play, other_spectrum: As in `compare`.
        false_alarms: The largest share of sound parts that may be called changed.
        max_dose: The most dose to spend, in whole views.
        autosave: A new file that is rewritten after each view, so that a crash loses nothing.

    Raises:
        ValueError: If the reference is too sparse, or an argument is out of range.
        FileExistsError: If `autosave` exists. `Rescan.load` resumes it.

    Example:
        >>> import oedlib as oed
        >>> from oedlib.scans.phantoms import StandIn
        >>> scanner = StandIn(turn=25, void=0.6)  # your scanner goes here
        >>> run = oed.Rescan(scanner.reference, void=0.5, width=0.2)
        >>> while (beam := run.suggest()) is not None:
        ...     run.observe(beam, scanner.measure(beam))
        >>> run.stopped
        'changed'
    """

    def __init__(
        self,
        reference: Scan,
        void: float,
        *,
        width: float = 1.0,
        flat: ArrayLike | None = None,
        dark: ArrayLike | None = None,
        play: float | None = None,
        other_spectrum: bool = False,
        false_alarms: float = 0.05,
        max_dose: float = 48.0,
        autosave: PathLike | None = None,
    ) -> None:
        table = checked_reference(reference)
        self._detector = detector = Detector(reference)
        self._settings = Settings(
            check.positive("void", void),
            check.positive("width", width),
            *checked_rule(play, false_alarms),
            check.positive("max_dose", max_dose),
            detector.field("flat", flat),
            detector.field("dark", dark),
            check.choice("other_spectrum", other_spectrum, (True, False)),
        )
        _refuse_impossible(self._settings, reference)
        self._files = Keeper(FORMAT, autosave)
        self._model = SoundParts(table, self._settings.play, other_spectrum)
        self._taken: tuple[tuple[ScanBeam, Array], ...] = ()
        self._kept_progress: Progress | None = None
        self._commit(())

    def _commit(self, taken: tuple[tuple[ScanBeam, Array], ...]) -> None:
        """The only change of state: on disk first, then in one assignment."""
        if self._files.autosave is not None:
            self._write(self._files.autosave, taken)
        self._taken = taken

    def __getstate__(self) -> dict[str, object]:
        """A copy does not save to the original's file."""
        return vars(self) | {"_files": Keeper(FORMAT), "_kept_progress": None}

    @property
    def _progress(self) -> Progress:
        """What follows from the views. If an interrupt breaks it, it is built again from them."""
        progress = self._kept_progress
        self._kept_progress = None
        if progress is None:
            columns = len(self._model.reference.scan.positions)
            settings = self._settings
            useful = _NARROWEST_IN_VOIDS * settings.void / self._model.reference.pixel
            wanted = rounded(max(settings.width * columns, useful))
            narrowest = min(int(np.ceil(wanted)), columns)
            progress = Progress(self._model, settings.false_alarms, settings.void, narrowest)
        for beam, view in self._taken[len(progress.views) :]:
            progress.add(beam.angle, view)
        self._kept_progress = progress
        return progress

    def __len__(self) -> int:
        return len(self._taken)

    def __bool__(self) -> bool:
        return True

    def suggest(self) -> ScanBeam | None:
        """The next beam to take.

        Returns:
            The angle in the scanner's own degrees, and its own first and last column. None means
            that the run has `stopped`.
        """
        progress = self._progress
        if progress.outcome:
            return None
        columns = len(self._model.reference.scan.positions)
        spare = (self._settings.max_dose - self.dose) * columns
        aim = progress.next_beam(int(rounded(spare)))
        return None if aim is None else self._detector.beam(*aim)

    def observe(
        self,
        beam: ArrayLike,
        readings: ArrayLike,
        *,
        flat: ArrayLike | None = None,
        dark: ArrayLike | None = None,
    ) -> None:
        """Add the readings of a beam. A refused call changes nothing.

        Args:
            beam: The beam as it was really taken, which need not be the suggested one, such as
                `beam._replace(angle=encoder)`. An angle alone stands for a whole view.
            readings: One for each of the beam's columns, or the whole detector's, before any
                binning. A volume has (rows, columns). NaN marks a missing one.
            flat: Counts with no part for this beam, in place of those of the run.
            dark: The same, with no beam.

        Raises:
            ValueError: If the readings have another shape, or cannot be a view of a part.
        """
        detector = self._detector
        settings = self._settings
        taken = detector.as_beam(beam)
        white = settings.flat if flat is None else detector.field("flat", flat)
        black = settings.dark if dark is None else detector.field("dark", dark)
        self._commit((*self._taken, (taken, detector.view(taken, readings, white, black))))

    @property
    def beams(self) -> list[ScanBeam]:
        """The beams that were taken, in order."""
        return [beam for beam, _ in self._taken]

    @property
    def dose(self) -> float:
        """The dose so far, in whole views."""
        return float(sum(map(self._detector.share, self.beams)))

    @property
    def stopped(self) -> str | None:
        """Why to stop: "cleared", "changed", "another part" or "max_dose"; or None to go on."""
        if outcome := self._progress.outcome:
            return outcome
        if self.suggest() is not None:
            return None
        return CHANGED if self._taken and self.result.changes else "max_dose"

    @property
    def in_doubt(self) -> Mask:
        """The places on `result.grid` where the void is not yet ruled out."""
        return self._progress.in_doubt()

    @property
    def result(self) -> Comparison:
        """What `compare` finds in the views so far."""
        if not self._taken:
            raise ValueError("There is no view to compare yet; observe a beam first.")
        return self._progress.comparison()

    def _outcome_in_words(self) -> str:
        void = f"a void of {self._settings.void:g} {self._model.reference.scan.unit}"
        cleared = 1 - self._progress.in_doubt().sum() / self._progress.examined.sum()
        per_cent = np.floor(1000 * cleared) / 10  # rounded down, so that 100% means all
        so_far = f"{void} is ruled out in {per_cent:g}% of the examined matter"
        words = {
            CLEARED: f"cleared: {void} is ruled out in all the examined matter",
            CHANGED: "a change is certain",
            ANOTHER_PART: "the views do not match the reference",
            "max_dose": f"NOT settled within max_dose: {so_far}",
            None: f"not yet: {so_far}",
        }
        return words[self.stopped]

    def summary(self) -> str:
        """Why the run stopped, or how far it has got, and then what its `result` has found.

        Returns:
            Lines of text, one for each fact.
        """
        lines = [f"{'stopped':<12} {self._outcome_in_words()}"]
        if self._taken:
            limits = [("not examined", "a rim along edges, and any faint matter")]
            lines.append(self.result.lines(lambda: limits))
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Rescan: {len(self)} beams, with the dose of {self.dose:.3g} whole views>"

    def _write(self, path: PathLike, taken: tuple[tuple[ScanBeam, Array], ...]) -> None:
        reference = self._model.reference.scan
        refuse_overwriting("path", path, reference.files)
        state = {
            "reference": replace(reference, files=()),
            "settings": self._settings,
            "beams": [beam for beam, _ in taken],
            "views": np.array([view for _, view in taken]),
        }
        self._files.write(path, state)

    def save(self, path: PathLike) -> None:
        """Write the whole run, with its reference, to one .npz file.

        Args:
            path: The file to write, in a single step.

        Raises:
            ValueError: If the file holds measurements that are not this run's.
        """
        self._write(path, self._taken)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Resume from a file. One that `autosave` wrote goes on being saved to.

        Args:
            path: A file that `save` or `autosave` wrote.

        Returns:
            The run as it was saved.

        Raises:
            ValueError: If the file is no saved rescan.

        Example:
            >>> import oedlib as oed
            >>> from oedlib.scans.phantoms import StandIn
            >>> scanner = StandIn()
            >>> run = oed.Rescan(scanner.reference, void=0.5)
            >>> run.save("rescan.npz")
            >>> oed.Rescan.load("rescan.npz").suggest() == run.suggest()
            True
        """
        files = Keeper(FORMAT)
        state = files.resume(path)
        stored = state["reference"]
        reference = replace(stored, notes=tuple(stored.notes), files=())
        run = cls(reference, **vars(state["settings"]))
        beams = [ScanBeam(*beam) for beam in state["beams"]]
        run._taken = tuple(zip(beams, state["views"], strict=True))
        run._files = files
        return run


def _refuse_impossible(settings: Settings, reference: Scan) -> None:
    most = MOST_DOSE[reference.sinogram.ndim]
    if settings.width > 1:
        raise ValueError(f"width is {settings.width:g}; pass a share of the detector, up to 1.")
    if settings.width < 1 and reference.is_volume:
        raise ValueError(
            "width is for slices; a volume is scanned in whole views, so leave it out."
        )
    if not 3 <= settings.max_dose <= most:
        raise ValueError(f"max_dose is {settings.max_dose:g}; pass 3 to {most} whole views.")
    if settings.dark is not None and settings.flat is None:
        raise ValueError("dark needs a flat field too; pass flat.")
    if settings.void > reference.radius:
        raise ValueError(
            f"void is {settings.void:g}, as large as the part; pass a diameter in {reference.unit}."
        )
