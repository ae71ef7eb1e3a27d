"""A scan as a file gives it, before any correction."""

from dataclasses import dataclass, field

from ...readers.stack import Stack
from ...support.checks import Array


@dataclass
class Raw:
    """What a file holds. Lengths are in millimetres, and None stands for what it does not say.

    Attributes:
        format: Its name, for the user.
        views: (angle, row, column) if `oriented`; otherwise the axes may be in any order.
        flat, dark: Frames, or one level for all pixels.
        flat_times: For each flat frame, how many views had been taken before it.
        logged: Whether the views are attenuations already.
        pitch, sample_pitch: The distance between columns on the detector, and at the axis.
        row_aspect: The distance between rows, over that between columns.
        centres: Columns for the axis, the likeliest first, where a format can be read in two ways.
        centre_source: What states them; empty if they only follow from the format's habits.
        level_row: The row that is level with the source.
        clockwise: Whether the format's angles usually count the other way round.
        frame_numbers: The number in the name of each view's file.
        starved: How many readings no photon got through to.
        notes: What the reader chose, turned round or left out.
        doubts: Notes that deserve a warning.
        length_doubts: Those that no longer apply once the user gives the pitch.
        unknown_pitch: Why the user must give it, if the file's cannot be trusted.
    """

    format: str
    views: Stack
    angles: Array | None = None
    angle_unit: str | None = None
    flat: Stack | float | None = None
    dark: Stack | float | None = None
    flat_times: Array | None = None
    oriented: bool = True
    logged: bool | None = None
    pitch: float | None = None
    source_origin: float | None = None
    source_detector: float | None = None
    sample_pitch: float | None = None
    row_aspect: float = 1.0
    centres: list[float] = field(default_factory=list)
    centre_source: str = "the file"
    level_row: float | None = None
    clockwise: bool | None = None
    frame_numbers: Array | None = None
    starved: int = 0
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    length_doubts: list[str] = field(default_factory=list)
    unknown_pitch: str = ""

    @property
    def middle(self) -> float:
        """The middle column."""
        return (self.views.shape[2] - 1) / 2

    @property
    def middle_row(self) -> float:
        """The row that is level with the source, which is the middle one unless the file says."""
        return (self.views.shape[1] - 1) / 2 if self.level_row is None else self.level_row
