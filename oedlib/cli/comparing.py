"""The command that compares one part, or a tray of them, with a reference."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import oedlib as oed

from ..scans.beams import as_beams, selected
from ..scans.export import SUFFIXES, checked_suffix
from ..support.files import atomic
from ..support.tables import table_text
from .commands import Output
from .inputs import given, say
from .scan_commands import scan_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STATUS = {"unchanged": 0, "error": 1, "changed": 3, "another part": 4, "inconclusive": 5}


def _compared(args: Namespace, reference: oed.Scan, file: str) -> oed.Comparison:
    # A few views cannot show which way a scanner turns, so the reference says.
    clockwise = "yes" if reference.clockwise else "no"
    sense = {"clockwise": clockwise} if reference.source_origin and not args.clockwise else {}
    scan = scan_of(args, args.beams, file=file, **sense)
    if args.beams:
        scan = selected(scan, as_beams(args.beams, scan, args.angle_unit))
    return oed.compare(reference, scan, **given(args, "play", "false_alarms", "other_spectrum"))


def _row(file: str, found: oed.Comparison) -> dict[str, object]:
    unit = found.unit
    row: dict[str, object] = {"part": file, "verdict": found.verdict, "cause": found.cause}
    numbers = {"changes": len(found.changes), "turn_deg": found.turn, "gain": found.gain}
    numbers |= {f"stray_{unit}": found.stray, f"smallest_{unit}": found.smallest}
    for first in found.changes[:1]:
        numbers |= {f"x{axis}_{unit}": x for axis, x in enumerate(first.position, 1)}
        numbers |= {f"size_{unit}": first.size, "score": first.score}
    return row | {name: float(f"{value:.4g}") for name, value in numbers.items()}


def _report(args: Namespace, rows: list[dict[str, object]]) -> None:
    if args.report:
        with atomic(args.report) as stream:
            stream.write(table_text(rows).encode())


def _no_figure() -> "Figure":
    raise ValueError("A tray of parts has no figure; compare one part.")


def _tray(args: Namespace, reference: oed.Scan) -> Output:
    """One row for each part. A part that cannot be read does not stop the others."""
    rows = []
    for file in args.file, *args.more:
        try:
            rows.append(_row(file, _compared(args, reference, file)))
        except (ValueError, OSError) as error:
            rows.append({"part": file, "verdict": "error", "cause": str(error)})
        say(f"{file}: {rows[-1]['verdict']}")
    _report(args, rows)
    statuses = [_STATUS[str(row["verdict"])] for row in rows]
    return Output(table_text(rows), _no_figure, 1 if 1 in statuses else max(statuses))


def compare(args: Namespace) -> Output:
    """Compare parts with an earlier scan."""
    wants_image = Path(args.output or "").suffix.lower() in SUFFIXES
    if args.more and (args.image or args.figure or wants_image):
        raise ValueError("An image or a figure is for one part; with several, pass --report alone.")
    if args.image:
        checked_suffix("--image", args.image)
    reference = scan_of(args, file=args.reference, angles=args.reference_angles)
    if args.more:
        return _tray(args, reference)
    found = _compared(args, reference, args.file)
    say(found.summary())
    _report(args, [_row(args.file, found)])
    for path in filter(None, [args.image, args.output if wants_image else None]):
        found.save(path)

    def figure() -> "Figure":
        from ..scans.figures.changes import changes_figure  # slow to import

        return changes_figure(found)

    return Output("" if wants_image else found.to_csv(), figure, _STATUS[found.verdict])
